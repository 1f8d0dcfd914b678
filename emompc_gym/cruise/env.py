"""Cruise control as a Gymnasium environment."""

import math
import os
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from .._checks import Floats, Singles, as_dataclass, number, positive
from ..environment.base import CompiledEnv, Layout, Paths, Score, VectorReward
from ..problem.record import differences, value_differences
from . import model, pedal, road
from . import step as kernel
from .problem import CruiseProblem, situation
from .route import Route, as_route
from .vehicle import Vehicle

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..evaluation.rollout import Rollout
    from ..explicit.recipe import Recipe

_TIME_ALLOWED = 3.0  # times what the route takes at its limits, or at _AMBLE where they are higher
_AMBLE = 50 / 3.6
_TOLERATED_SPEEDING = 0.5  # km/h, in a comparison
_LONGEST_SAMPLE = 1.0  # s


class EVCruiseEnv(CompiledEnv):
    """An electric car, to be driven along a route on little charge and in little time. See docs/cruise.md.

    Args:
        route: a built-in name, "random-SEED", the path of a `.vdri` or CSV file, or a `Route`.
        vehicle: a `Vehicle`, or a dict of the fields that differ from the default.
        charge: the state of charge at the start.
        h: sample time in seconds.
        rho: the weight of time in the reward.
        random_start: start each episode at rest at a random place in the route's first half.
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 10}  # noqa: RUF012
    observation_names = tuple(kernel.OBSERVATIONS)
    _advance = staticmethod(kernel.advance)
    _endings: Mapping[int, str] = {kernel.EMPTY: "battery_empty"}
    _reset_options = ("state", "random_start")
    _plans_in_time = False
    problem: CruiseProblem

    def __init__(
        self,
        route: str | os.PathLike[str] | Route = "paper",
        *,
        vehicle: Vehicle | Mapping[str, Any] | None = None,
        charge: float = 0.8,
        h: float = 0.1,
        rho: Any = 0.5,
        random_start: bool = False,
        render_mode: str | None = None,
    ) -> None:
        self.route = route = as_route(route)
        self.vehicle = car = as_dataclass(Vehicle, "vehicle", vehicle)
        self.charge = positive("charge", number("charge", charge, 0, 1))
        self.random_start = bool(random_start)
        h = positive("h", number("h", h, 0, _LONGEST_SAMPLE))

        driving = np.sum(np.diff(route._edges) / np.minimum(route._limits, _AMBLE)) + 10 * (len(route.stop_times) + 1)
        max_steps = math.ceil((_TIME_ALLOWED * driving + 2 * route.stop_times.sum()) / h)
        worths = np.array([car.battery_energy, model.inertia(car) / 2]) / road.REFERENCE_POWER
        low, high = zip(*kernel.OBSERVATIONS.values(), strict=True)
        super().__init__(
            problem=CruiseProblem(vehicle=car),
            h=h,
            rho=rho,
            render_mode=render_mode,
            model=model.plant_step(car, h),
            observation_bounds=(low, high),
            reward_bounds=([-kernel.REWARD_LIMIT] * 2, [kernel.REWARD_LIMIT] * 2),
            memory_size=kernel.MEMORY_SIZE,
            constants=np.array([h, route.length, max_steps, *worths, zlib.crc32(repr(car).encode())]),
            course=road.tabulate(route, car.mass, car.road_load),
        )

    @property
    def current(self) -> float:
        """The pack's current in A at the start of the last step, discharge positive."""
        return float(self._memory[kernel.CURRENT])

    def _check_options(self, options: dict[str, Any]) -> dict[str, Any]:
        options = super()._check_options(options)
        if options.get("state") is not None:
            bounds = {"v": (0, 200), "S": (0, 1), "U_dL": (-2, 2), "U_dS": (-2, 2), "position": (0, self.route.length)}
            for (name, ends), value in zip(bounds.items(), options["state"], strict=True):
                number(f"the state's {name}", value, *ends)
        return options

    def _start(self, state: Floats | None = None, random_start: bool | None = None, **_: Any) -> None:
        if state is None:
            anywhere = self.random_start if random_start is None else random_start
            state = np.array(
                [0, self.charge, 0, 0, self.np_random.uniform(0, self.route.length / 2) if anywhere else 0]
            )
        self._memory[:5] = state
        self._memory[[kernel.ROW, kernel.ROW_AHEAD]] = self.route._stretch(state[kernel.POSITION])
        self._memory[kernel.NEXT_STOP] = np.searchsorted(self.route.stop_positions, state[kernel.POSITION])

    def _observe(self) -> Singles:
        observation = np.empty(self._observation_size, np.float32)
        kernel.observe(observation, self._memory, self._constants, self._course)
        return observation

    def _report(self) -> dict[str, Any]:
        return {"speeding": float(self._memory[kernel.EXCESS]), "ran_stop": bool(self._memory[kernel.RAN_STOP])}

    def _summary(self) -> dict[str, Any]:
        memory = self._memory
        return {
            "objectives": memory[[kernel.CHARGE, kernel.TIME]],
            "energy_kwh": float(memory[kernel.ENERGY] / 3.6e6),
            "max_speeding": float(memory[kernel.MAX_EXCESS]),
            "stops_run": int(memory[kernel.STOPS_RUN]),
            "current_range": (float(memory[kernel.LEAST_CURRENT]), float(memory[kernel.MOST_CURRENT])),
        }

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

    def _layout(self) -> Layout:
        return super()._layout()._replace(position=(self.observation_names.index("route_share"), self.route.length))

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

        return Recipe.load("cruise", self.problem)

    def _misfits(self, recipe: "Recipe") -> list[str]:
        theirs, ours = recipe.problem, self.problem
        if theirs.name == ours.name and theirs.horizon != ours.horizon:  # the horizon is its maker's choice
            ours = CruiseProblem(vehicle=self.vehicle, horizon=theirs.horizon)
        return value_differences(theirs.values, ours.values) or differences(theirs, ours, recipe.grid.sample(64))


class MOEVCruiseEnv(VectorReward, EVCruiseEnv):
    """`EVCruiseEnv` with the vector of rewards."""
