"""The MOCP and the library recipe that suit a car, a speed and a track: the shipped ones, scaled."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..courses.track.track import Track
from ..environment.task import Seen, Task
from ..explicit.recipe import Recipe
from ..problem.builtin import shared
from ..problem.comparison import differences, value_differences
from ..problem.forecast import Forecast
from ..problem.integrators import runge_kutta
from ..problem.symbols import column
from .problem import RaceProblem
from .vehicle import MAX_STEERING, Vehicle, along_track, steady_turn, substeps_for

PREVIEW_TIMES = 0.25 * np.arange(1, 9)  # s
CURVATURES = {"kappa": 0.0} | {f"kappa_{time:g}s": time for time in PREVIEW_TIMES.tolist()}  # observed, that far ahead
_MARGIN = 0.5  # m between the usual d_max and the nearest edge
_OVERSHOOT = 0.25  # m, for each rad/s of yaw rate that the sharpest bend asks for
_MAX_STEPS = 20  # a longer horizon is predicted in steps of several samples
_RUNG = 0.8  # derived values lie on a ladder of this ratio, so that similar tracks share a library
_DERIVED_NODES = 14_000


class RaceTask(Task):
    """The track ahead is taken as a circle of the present curvature."""

    problem: RaceProblem

    gains_by_schedules = True

    def __init__(self, tracks: Sequence[Track], vehicle: Vehicle, speed: float, h: float, preset: str) -> None:
        self._tracks, self._h, self._paper = tracks, h, preset == "paper"
        super().__init__(
            RaceProblem.paper(vehicle=vehicle, speed=speed, h=h) if self._paper else _scaled(tracks, vehicle, speed, h)
        )
        # The paper's own library is to be as it is there, faults included.
        self.needs_check = not (self._paper and self.problem == RaceProblem.paper())

    @property
    def scaled(self) -> RaceProblem:
        """The usual problem for this car and track, whatever the preset."""
        own = self.problem
        return _scaled(self._tracks, own.vehicle, own.speed, self._h) if self._paper else own

    @property
    def ranges(self) -> dict[str, float]:
        """How far from zero each coordinate goes."""
        own = self.scaled
        curvature = _curvature_range(self._tracks, own.vehicle, own.speed)
        v_y, r = _peak_response(own.vehicle, own.speed, curvature)
        return {
            "v_y": min(1.3 * v_y, 0.6 * own.speed),
            "r": 1.2 * r,
            "xi": 0.7,
            "d": 1.2 * own.d_max,
            "kappa": curvature,
        }

    def situation(self, seen: Seen) -> tuple[Any, Any]:
        return self.problem.functions["lift"](column([seen[name] for name in self.problem.coordinates]))

    def after(self, seen: Seen, actions: Sequence[ca.SX], h: float) -> Seen:
        """Along the curvature that the observation holds."""
        vehicle, speed, names = self.problem.vehicle, self.problem.speed, ("v_y", "r", "xi", "d")
        road, knots = Forecast(("kappa",), tuple(CURVATURES.values())), column([seen[name] for name in CURVATURES])
        state, count = column([seen[name] for name in names]), substeps_for(vehicle, speed, h, time_constants=1.5)
        for i in range(count * len(actions)):
            steering, kappa = MAX_STEERING * actions[i // count], road.at(knots, (i + 0.5) * h / count)
            state = runge_kutta(functools.partial(_rates, vehicle, speed, steering, kappa), state, h / count)
        later = {name: road.at(knots, time + h * len(actions)) for name, time in CURVATURES.items()}
        return later | dict(zip(names, state.elements(), strict=True))

    @functools.cached_property
    def recipe(self) -> Recipe:
        problem = self.problem
        if self._paper:
            return Recipe.load("race-paper", problem)
        usual = Recipe.load("race")
        if not value_differences(usual.problem.values, problem.values):
            return usual
        usual = Recipe.load("race-small")  # it leaves more to the build
        ranges = self.ranges
        grid = {
            **{name: ranges[name] * np.sign(usual.grid[name]) for name in ("v_y", "r")},
            "xi": usual.grid["xi"],
            "d": usual.grid["d"] * problem.d_max / usual.problem.values["d_max"],
            "kappa": usual.grid["kappa"] * ranges["kappa"] / usual.grid["kappa"][-1],
        }
        rounded = {name: [short(node) for node in axis] for name, axis in grid.items()}
        return usual.replace(problem=problem, grid=rounded, max_nodes=_DERIVED_NODES)

    def misfits(self, recipe: Recipe) -> list[str]:
        """A library fits if it is for this car, speed and sample time, and keeps within this track.

        Its horizon and weights are its maker's choice.
        """
        theirs, problem = recipe.problem, self.problem
        if set(theirs.values) != set(problem.values):
            return super().misfits(recipe)
        found = self.unsuited(theirs.values | ({"h": self._h} if math.isclose(theirs.h, problem.h) else {}))
        return found or differences(theirs, RaceProblem(**theirs.values), recipe.grid.bounds)

    def unsuited(self, values: Mapping[str, Any]) -> list[str]:
        """Why a problem with these values is not for this car, speed, sample time or track."""
        problem, track = self.problem, min(self._tracks, key=lambda track: track.narrowest)
        found = value_differences(values, {"vehicle": problem.values["vehicle"], "speed": problem.speed, "h": self._h})
        if values["d_max"] > max(problem.d_max, track.narrowest - _MARGIN):
            found.append(
                f"d_max is {values['d_max']:g} m in the library, too much for track {track.name!r}, "
                f"whose nearest edge is {track.narrowest:.2f} m from the centre line"
            )
        return found


def _rates(vehicle: Vehicle, speed: float, steering: ca.SX, kappa: ca.SX, state: ca.SX) -> ca.SX:
    return along_track(vehicle, speed, state, steering, kappa, ca.fmax(0.2, 1 - kappa * state[3]))[:4]


def _scaled(tracks: Sequence[Track], vehicle: Vehicle, speed: float, h: float) -> RaceProblem:
    usual = shared(RaceProblem)
    # A slow car looks ahead for longer, though not as far.
    slowness = usual.speed / speed * vehicle.wheelbase / usual.vehicle.wheelbase
    samples = max(3, round(usual.horizon * usual.h * math.sqrt(max(1.0, slowness)) / h))
    block = math.ceil(samples / _MAX_STEPS)

    room, d_max = min(track.narrowest for track in tracks), usual.d_max
    # The car passes d_max where a sharp bend ends unforeseen, by a distance that does not shrink with the track.
    overshoot = min(room / 2, _OVERSHOOT * speed * max(track.sharpest for track in tracks))
    while (
        d_max * (1 + _MARGIN / usual.d_max) > room
        or d_max * _curvature_range(tracks, vehicle, speed) > 0.6
        or (d_max < usual.d_max and d_max + overshoot > room)
    ):
        d_max *= _RUNG
    # Sliding sideways adds to the car's speed, so weaving pays unless steering costs more than it gains.
    pace = speed / usual.speed
    sliding = pace * math.sqrt(_rear_compliance(vehicle) / _rear_compliance(usual.vehicle))
    # A prediction may be coarser than the plant, but the trapezoid rule needs points between long samples.
    substeps = max(substeps_for(vehicle, speed, block * h, time_constants=1.5), min(10, round(block * h / usual.h)))
    return shared(
        RaceProblem,
        vehicle=vehicle,
        speed=speed,
        h=block * h,
        horizon=round(samples / block),
        d_max=short(d_max),
        control_weight=short(usual.control_weight * max(min(1.0, pace), sliding**3)),
        centring_weight=short(usual.centring_weight * pace * usual.d_max / d_max),
        substeps=substeps,
    )


def short(value: float) -> float:
    return float(f"{value:.3g}")


def _rear_compliance(vehicle: Vehicle) -> float:
    """The rear tyres' slip angle for each m/s² of steady lateral acceleration."""
    return vehicle.mass * vehicle.front_length / (vehicle.wheelbase * vehicle.rear_stiffness)


def _curvature_range(tracks: Sequence[Track], vehicle: Vehicle, speed: float) -> float:
    """What the track needs, or a little more than the car can follow: beyond that the steering is at its stop."""
    needed = 0.2
    while needed < max(track.sharpest for track in tracks):
        needed /= _RUNG
    turn = steady_turn(vehicle, speed, MAX_STEERING)
    return needed if turn is None else min(needed, 1.2 * turn[1] / speed)


def _peak_response(vehicle: Vehicle, speed: float, curvature: float) -> tuple[float, float]:
    """The size of v_y and r in a turn of that curvature; v_y is at least what turning in brings."""
    r = speed * curvature
    rear_slip = _rear_compliance(vehicle) * speed * r
    return max(abs(vehicle.rear_length * r - speed * rear_slip), 0.7 * vehicle.rear_length * r), r
