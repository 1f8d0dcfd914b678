"""The race MOCP with the curvature ahead, and its task."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import casadi as ca

from ..common.checks import as_dataclass, number, positive, whole
from ..environment.task import Seen, Task
from ..explicit.recipe import Recipe
from ..problem.builtin import BuiltInProblem, shared
from ..problem.comparison import differences, value_differences
from ..problem.symbols import named_symbols
from ..problem.symmetry.groups import Reflection
from .task import CURVATURES, RaceTask, short
from .vehicle import MAX_STEERING, Vehicle, along_track, substeps_for

_STEP = 0.1  # s


class PreviewProblem(BuiltInProblem):
    """J1 = ∫ d² dt, and J2 = the time that is lost against the centre line, over the curvature of the next 2 s.

    Its states are (v_y, r, xi, d), as in `RaceProblem`, and its forecast is `kappa`, every 0.25 s. Both objectives pay
    a little for steering, and much for an offset beyond `d_max`. That limit is soft, so there always is a solution.

    J1 also has 2 d⁴ / d_max². Without it the best offset is the price of time times half the curvature: tight tracks
    would reach d_max at prices that hardly move the car on gentle ones, and no dial would be even on both.

    Args:
        vehicle, speed, h, horizon, d_max, control_weight: as for `RaceProblem`.
    """

    closed_loop = "emompc_gym.race.training:RandomTracks"

    def __init__(
        self,
        *,
        vehicle: Vehicle | Mapping[str, float] | None = None,
        speed: float = 15.0,
        h: float = _STEP,
        horizon: int = 20,
        d_max: float = 2.5,
        control_weight: float = 1.0,
    ) -> None:
        self.vehicle, self.speed = as_dataclass(Vehicle, "vehicle", vehicle), positive("speed", speed)
        self.d_max, self.control_weight = positive("d_max", d_max), number("control_weight", control_weight, low=0)
        h, horizon = positive("h", h), whole("horizon", horizon)
        state, steering, kappa = named_symbols(("v_y", "r", "xi", "d")), ca.SX.sym("steering"), ca.SX.sym("kappa")
        v_y, d = state[0], state[3]
        room = 0.8 - kappa * d
        nearness = 0.2 + (room + ca.sqrt(room**2 + 1e-4)) / 2  # 1 - kappa d, kept clear of the bend's centre
        rates = along_track(self.vehicle, self.speed, state, steering, kappa, nearness)
        # Speed that comes from sliding sideways is not counted, or weaving would pay.
        loss, effort = 1 - rates[4] / ca.sqrt(self.speed**2 + v_y**2), self.control_weight * steering**2
        own = {"speed": self.speed, "h": h, "horizon": horizon, "d_max": self.d_max}
        super().__init__(
            state=state,
            control=steering,
            forecast=kappa,
            forecast_times=list(CURVATURES.values()),
            dynamics=rates[:4],
            running_cost=[d**2 * (1 + 2 * (d / self.d_max) ** 2) + 0.1 * effort, loss + 0.03 * effort],
            soft_inequality=(d / self.d_max) ** 2 - 1,
            soft_price=[[3.2 * self.d_max**2, 1]],
            control_bounds=(-MAX_STEERING, MAX_STEERING),
            horizon=horizon,
            h=h,
            substeps=substeps_for(self.vehicle, self.speed, h, time_constants=1.5),
            symmetries=[Reflection("d", "v_y", "r", "xi", kappa, steering)],
            objective_names=["integral of d² (m² s)", "time lost (s)"],
            name="race-preview",
            values={"vehicle": asdict(self.vehicle), **own, "control_weight": self.control_weight},
        )


class PreviewTask(Task):
    """The track ahead is the curvature that the observation holds. All else is scaled as for the paper's task."""

    gains_by_schedules = True

    def __init__(self, plain: RaceTask, h: float) -> None:
        self._plain, self._h = plain, h  # the problem is made only if it is asked for

    @functools.cached_property
    def problem(self) -> PreviewProblem:  # type: ignore[override]
        plain, step = self._plain.scaled, self._h * max(1, math.floor(_STEP / self._h + 1e-9))
        return shared(
            PreviewProblem,
            vehicle=plain.vehicle,
            speed=plain.speed,
            h=step,
            horizon=max(3, round(max(CURVATURES.values()) / step)),
            d_max=plain.d_max,
            control_weight=plain.control_weight,
        )

    def situation(self, seen: Seen) -> tuple[Any, Any]:
        return [seen[name] for name in self.problem.state_names], [seen[name] for name in CURVATURES]

    def after(self, seen: Seen, actions: Sequence[ca.SX], h: float) -> Seen:
        return self._plain.after(seen, actions, h)

    @functools.cached_property
    def recipe(self) -> Recipe:
        usual, problem = Recipe.load("race-preview"), self.problem
        if not value_differences(usual.problem.values, problem.values):
            return usual
        ranges = self._plain.ranges
        # A price of time is an offset over a curvature.
        factor = problem.d_max / ranges["kappa"] / (usual.problem.values["d_max"] / usual.grid["kappa[0]"][-1])
        prices = [short(factor * weight / (1 - weight)) for weight in usual.settings.weights or ()]
        grid = {name: [-short(size), short(size)] for name, size in ranges.items()}
        return usual.replace(problem=problem, grid=grid, weights=[price / (1 + price) for price in prices])

    def misfits(self, recipe: Recipe) -> list[str]:
        theirs = recipe.problem
        if set(theirs.values) != set(self.problem.values):
            return super().misfits(recipe)
        found = self._plain.unsuited(theirs.values | {"h": self._h if theirs.h >= self._h else theirs.h})
        return found or differences(theirs, PreviewProblem(**theirs.values), recipe.grid.bounds)
