"""How the MOCP of the hot lap sees the plant."""

import functools
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import casadi as ca
import numpy as np

from ..common.checks import number
from ..environment.task import Seen, Task
from ..explicit.pipeline import Stage
from ..explicit.recipe import Recipe
from ..problem.builtin import shared
from ..problem.comparison import differences, value_differences
from ..problem.symbols import column
from ..race.task import short
from . import road
from .grip import LEAST_GRIP, MOST_GRIP, GivenGrip, GripEstimator
from .model import Conditions, governed, pedal_of_share
from .prediction import RoadView, along_road
from .problem import SLOWEST, STATES, HotLapProblem, price_scale, share_of_effort
from .vehicle import CARS, Vehicle, as_vehicle

SHIPPED = {CARS["road"]: "hotlap", CARS["model"]: "hotlap-model"}
_BRIEFER = {"budget": None, "losses": 0.01, "tolerance": 0.02}  # for a library that its user waits for


class HotLapTask(Task):
    """The forecasts come from the observation's road ahead. One library serves a car on every track.

    It also serves any grip. With g times the grip, the same line is driven at √g times the speeds, since inertia, drag
    and the tyres' forces then all scale by g. Downforce and rolling resistance do not, but are small.
    """

    problem: HotLapProblem
    plans_in_time = False

    def __init__(self, vehicle: Vehicle, speed_limit: float | None = None) -> None:
        self._car, self._speed_limit = vehicle, speed_limit
        super().__init__(shared(HotLapProblem, vehicle=vehicle))

    def situation(self, seen: Seen) -> tuple[Any, Any]:
        def at_steps(kind: str, timed: bool = False) -> ca.SX:
            factors = road.span(self._car, np.array(road.KNOTS[kind])) if timed else 1
            weights = ca.sparsify(ca.DM(road.hats(kind, np.array(road.KNOTS["turn"])).T * factors))
            return weights @ column([seen[name] for name in road.names(kind)])

        left, right, slower = at_steps("left"), at_steps("right"), seen.get("grip", 1) ** 0.5
        state = [self._speed(seen), seen["v_y"] / slower, seen["r"] / slower, seen["xi"], seen["d"], 0]
        return state, [at_steps("pace", True), at_steps("turn", True), (left - right) / 2, (left + right) / 2]

    def _speed(self, seen: Seen) -> ca.SX:
        """That of the car with full grip."""
        return ca.fmax(seen["v_x"] / seen.get("grip", 1) ** 0.5, SLOWEST * self._car.crawl)

    def action(self, seen: Seen, control: ca.SX) -> Any:
        car, speed, grip = self._car, self._speed(seen), seen.get("grip", 1)
        # The plan does not know how slow a crawling car is, and would brake it to a halt for good.
        least = 0.2 - 2.5 * ca.fmax(0, seen["v_x"] / car.crawl - 0.6)
        share = ca.fmax(share_of_effort(car, speed, control[1]), least)
        share = governed(car, seen["v_x"], share, self._speed_limit)  # also here, for another simulator's sake
        return [control[0] / car.max_steering, pedal_of_share(car, speed * grip**0.5, share, Conditions(grip=grip))]

    def grip_stage(self, grip: float | None, is_estimated: bool, delay: int, h: float) -> Stage:
        given = 1.0 if grip is None else number("grip", grip, LEAST_GRIP, MOST_GRIP)
        return GripEstimator(self._car, h, delay, given) if is_estimated else GivenGrip(given)

    def after(self, seen: Seen, actions: Sequence[ca.SX], h: float) -> Seen:
        """By the plant's model. The road ahead moves closer by the time that the reference car takes to get there."""
        view, state = RoadView(self._car, seen), column([*map(seen.get, STATES), 0])
        for action in actions:
            state = along_road(self._car, state, action, h, view.bend, seen.get("grip", 1))
        later = dict(zip(STATES, state.elements(), strict=False))
        for kind in road.KNOTS:
            times = road.times(self._car, kind).tolist()
            later |= zip(road.names(kind), (view.at(kind, state[5] + time) for time in times), strict=True)
        return later

    @functools.cached_property
    def recipe(self) -> Recipe:
        """For another car than ours, the road car's, scaled."""
        car = self._car
        usual = Recipe.load(SHIPPED.get(car, "hotlap"))
        if car in SHIPPED:
            return usual
        faster = car.top_speed / CARS["road"].top_speed
        factors = {"v_x": faster, "v_y": faster, "r": 1 / car.tempo, "stride": faster * car.tempo}
        factors |= dict.fromkeys(("d", "middle", "half"), car.size)
        grid = {
            name: [short(factors.get(name.split("[")[0], 1) * end) for end in axis] for name, axis in usual.grid.items()
        }
        prices = [short((1 / weight - 1) * price_scale(car)) for weight in usual.settings.weights or ()]
        return usual.replace(problem=self.problem, grid=grid, weights=[1 / (1 + price) for price in prices], **_BRIEFER)

    def misfits(self, recipe: Recipe) -> list[str]:
        """A library fits if it is for this car. Its margin is its maker's choice."""
        theirs = recipe.problem
        if set(theirs.values) != set(self.problem.values):
            return super().misfits(recipe)
        found = value_differences(asdict(as_vehicle(theirs.values["vehicle"])), asdict(self._car), "vehicle.")
        return found or differences(theirs, HotLapProblem(**theirs.values), recipe.grid.bounds)
