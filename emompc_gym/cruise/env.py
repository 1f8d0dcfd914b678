"""Cruise control as a Gymnasium environment."""

import math
import os
import zlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import casadi as ca
import numpy as np

from ..codegen.blocks import Pass
from ..common.checks import Floats, as_dataclass, number, positive
from ..courses.route.route import OPTIONS, Route, as_route
from ..environment.base import Paths, Score, VectorReward
from ..environment.batch import BatchedEnv
from ..environment.course_env import CourseEnv
from ..environment.layout import COURSE, COURSES, FIRST_ROW, RECORD_SIZE
from ..environment.routines import Routines
from ..problem.record import differences, value_differences
from . import model, outcome, pedal, road, sample
from . import step as kernel
from .problem import CruiseProblem, situation
from .vehicle import Vehicle

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..evaluation.rollout import Rollout
    from ..explicit.recipe import Recipe

_TIME_ALLOWED = 3.0  # times what the route takes at its limits, or at _AMBLE where they are higher
_AMBLE = 50 / 3.6
_TOLERATED_SPEEDING = 0.5  # km/h, in a comparison
_DERIVED_NODES = 36_000
_STRETCH = 1.5  # s at the limit
_LONGEST_SAMPLE = 1.0  # s


RouteLike = str | os.PathLike[str] | Route


class EVCruiseEnv(CourseEnv[Route]):
    """An electric car, to be driven along a route on little charge and in little time. See docs/cruise.md.

    Args:
        route: a built-in name, "random-SEED", the path of a file, or a `Route`; or a list of those.
        vehicle: a `Vehicle`, or a dict of the fields that differ from the default.
        charge: the state of charge at the start.
        h: sample time in seconds.
        rho: the weight of time in the reward.
        options: limit_kmh and ride, for the route (docs/files.md); random_start, random_course, random_rho,
            observe_rho, sensor_noise, action_delay, wind, gusts and mismatch (docs/training.md).
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 10}  # noqa: RUF012
    _noun, _share, _parts = "route", "route_share", ("mass", "tyres", "battery")
    _course_options, _target_names = OPTIONS, ("energy_kwh", "time")
    _sensors: ClassVar = dict.fromkeys(outcome.OBSERVATIONS, 0.0) | {
        **{"speed": 0.05, "grade": 0.002, "grade_ahead": 0.002, "S": 0.002},
        **{"target_distance": 0.1, "brake_distance": 0.1, "stop_distance": 0.1},
    }
    _advance, _refresh = staticmethod(kernel.advance), staticmethod(kernel.refresh)
    _advance_batch = staticmethod(kernel.advance_batch)
    _endings: ClassVar = {kernel.EMPTY: "battery_empty"}
    _plans_in_time = False
    problem: CruiseProblem

    def __init__(
        self,
        route: RouteLike | Sequence[RouteLike] | None = None,
        *,
        vehicle: Vehicle | Mapping[str, Any] | None = None,
        charge: float = 0.8,
        h: float = 0.1,
        rho: Any = 0.5,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self._read_options(route, "paper", as_route, options)
        self.vehicle = car = as_dataclass(Vehicle, "vehicle", vehicle)
        self.charge = positive("charge", number("charge", charge, 0, 1))
        h = positive("h", number("h", h, 0, _LONGEST_SAMPLE))
        model.check_sample_time(car, h)
        worths = car.battery_energy / road.REFERENCE_POWER, model.inertia(car) / 2 / road.REFERENCE_POWER
        low, high = zip(*outcome.OBSERVATIONS.values(), strict=True)
        self._assemble(
            problem=CruiseProblem(vehicle=car),
            h=h,
            rho=rho,
            render_mode=render_mode,
            routines=lambda row: Routines(
                [Pass(sample.updates(row, car, h, self._variations)), outcome.straying(row)],
                outcome.settle(row, h, *worths),
                outcome.observe(row),
            ),
            observation_bounds=(low, high),
            reward_limit=outcome.REWARD_LIMIT,
            reported=range(kernel.EXCESS, kernel.MOST_CURRENT + 1),
            settings=(self.charge, worths[1], zlib.crc32(repr(car).encode())),  # the last tells snapshots apart
            tabulate=(road.tabulate, car.mass, car.road_load),
            records=[(each.length, math.ceil(_time_allowed(each) / h), 1 / each.length) for each in self.courses],
        )

    @property
    def route(self) -> Route:
        """The one that is being driven."""
        return self.course

    @property
    def current(self) -> float:
        """The pack's current in A at the start of the last step, discharge positive."""
        return float(self._memory[kernel.CURRENT])

    def _check_options(self, options: dict[str, Any]) -> dict[str, Any]:
        options = super()._check_options(options)
        if options.get("state") is not None:
            possible = [self.courses[options["course"]]] if "course" in options else self.courses
            length = min(route.length for route in possible)
            bounds = {"v": (0, 200), "S": (0, 1), "U_dL": (-2, 2), "U_dS": (-2, 2), "position": (0, length)}
            for (name, ends), value in zip(bounds.items(), options["state"], strict=True):
                number(f"the state's {name}", value, *ends)
        return options

    def _put(self, row: Floats, state: Floats, course: Route) -> None:
        first, position = self._constants[COURSES + RECORD_SIZE * int(row[COURSE]) + FIRST_ROW], state[kernel.POSITION]
        row[:5], row[[kernel.ROW, kernel.ROW_AHEAD]] = state, first + course.stretch(position)
        row[kernel.NEXT_STOP] = first + np.searchsorted(course.stop_positions, position)

    def _news(self, reports: Floats) -> dict[str, np.ndarray]:
        return {"speeding": reports[:, 0], "ran_stop": reports[:, 1] > 0}

    def _totals(self, reports: Floats) -> dict[str, np.ndarray]:
        return {
            "objectives": reports[:, 2:4],
            "energy_kwh": reports[:, 4] / 3.6e6,
            "max_speeding": reports[:, 5],
            "stops_run": reports[:, 6].astype(np.int64),
            "current_range": reports[:, 7:],
        }

    def _nominal(self, user: str) -> "EVCruiseEnv":
        return EVCruiseEnv(self._only_course(user), vehicle=self.vehicle, charge=self.charge, h=self.h)

    def _stretches(self) -> tuple[Floats, Floats]:
        route, reading = self.route, np.zeros((4, len(self._memory)))
        reading[range(4), [kernel.POSITION, kernel.ENERGY, kernel.TIME, kernel.V]] = 1, 1 / 3.6e6, 1, 1
        at_the_limits = np.append(0, np.cumsum(np.diff(route.edges) / route.limits))
        starts = np.interp(np.arange(0, at_the_limits[-1], max(_STRETCH, 4 * self.h)), at_the_limits, route.edges)
        starts = np.union1d(starts, route.starts[1:][np.diff(route.limits) != 0])
        # Near a stop, whether the wait is over would matter more than the speed.
        stops = np.append(route.stop_positions, route.length)
        clear = np.searchsorted(stops, starts - 2 * kernel.STOP_TOLERANCE) == np.searchsorted(
            stops, starts + 2 * kernel.STOP_TOLERANCE
        )
        return starts[clear | (starts == 0)], reading

    def _frame(self) -> np.ndarray:
        from .scene import draw_frame

        return draw_frame(self)

    def _course_name(self) -> str:
        return self.route.name

    def _score_names(self) -> tuple[str, ...]:
        return "energy (kWh)", "time (s)"

    def _score(self, run: "Rollout") -> Score:
        speeding, stops_run = 3.6 * run.info["max_speeding"], run.info["stops_run"]
        violations = {"speeding (km/h)": speeding, "stops run": stops_run}
        objectives = np.array([run.info["energy_kwh"], run.objectives[1]])
        return Score(objectives, violations, kept_rules=speeding < _TOLERATED_SPEEDING and not stops_run)

    def _draw_comparison(self, fronts: "Axes", lines: "Axes", paths: Paths) -> None:
        from .drawing import draw_speeds

        draw_speeds(self, fronts, lines, paths)

    def _draw(self, run: "Rollout", figure: "Figure") -> None:
        from .drawing import draw_trip

        draw_trip(self.route, self.vehicle, run, figure)

    def _by_name(self, observation: ca.SX) -> pedal.Seen:
        return dict(zip(self.observation_names, observation.elements(), strict=True))

    def _situation(self, observation: ca.SX) -> tuple[Any, Any]:
        seen = self._by_name(observation)
        return situation(
            *(seen[name] for name in ("speed", "limit", "target_speed", "target_distance", "grade_ahead", "S"))
        )

    def _action(self, observation: ca.SX, control: ca.SX) -> ca.SX:
        seen = self._by_name(observation)
        return pedal.guarded_action(self.vehicle, seen, pedal.with_preview(self.vehicle, seen, control, self.h), self.h)

    def _recipe(self) -> "Recipe":
        from ..explicit.recipe import Recipe

        usual = Recipe.load("cruise")
        if usual.problem.values == self.problem.values:
            return usual
        # The grid suits the default car. Another one gets more nodes wherever it turns out to need them.
        return usual.replace(problem=self.problem, max_nodes=_DERIVED_NODES)

    def _misfits(self, recipe: "Recipe") -> list[str]:
        theirs, ours = recipe.problem, self.problem
        if theirs.name == ours.name and theirs.horizon != ours.horizon:  # the horizon is its maker's choice
            ours = CruiseProblem(vehicle=self.vehicle, horizon=theirs.horizon)
        return value_differences(theirs.values, ours.values) or differences(theirs, ours, recipe.grid.sample(64))


def _time_allowed(route: Route) -> float:
    driving = np.sum(np.diff(route.edges) / np.minimum(route.limits, _AMBLE)) + 10 * (len(route.stop_times) + 1)
    return float(_TIME_ALLOWED * driving + 2 * route.stop_times.sum())


class MOEVCruiseEnv(VectorReward, EVCruiseEnv):
    """`EVCruiseEnv` with the vector of rewards."""


class BatchedEVCruiseEnv(BatchedEnv):
    _single = EVCruiseEnv


class BatchedMOEVCruiseEnv(BatchedEnv):
    _single = MOEVCruiseEnv
