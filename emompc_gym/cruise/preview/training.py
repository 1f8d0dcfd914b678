"""The preview library is fitted and polished on the plant itself, without the safety filter, on invented routes.

A run ends at a stop, or where the road is calm. Its energy counts that of the car's motion and height as a gain.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, cast

import casadi as ca
import numpy as np

from ...codegen.statements import Statement, within
from ...common.checks import Floats, Integers
from ...courses.route.route import Route
from ...environment.agent.stages import Options, pipeline_for
from ...environment.loops.compiled import InventedLoop, TotalledRuns, restarted
from ...environment.loops.equations import PlantEquations
from ...environment.simulator import Simulator
from ...environment.stepping import EVENT, FINISHED, RELOCATE
from ...explicit.loop.base import Equations, Polishing, Runs, Starts, Training, draw_seeds
from ...explicit.recipe import Recipe
from ..corridor import FIRM, STOP_TOLERANCE
from ..model import GRAVITY, full_torque_acceleration, inertia, resistance
from ..plant import TOLERATED_SPEEDING, CruisePlant
from ..vehicle import Vehicle
from .braking import CRAWL, hard_braking, highest_acceleration
from .invented import calm_places, invented_route
from .problem import SAMPLE, CruisePreviewProblem

_ROUTES, _KEPT_BACK = 240, 40  # how many; how many of them are for checks alone
_RUN, _CHECKED_RUN, _RUN_TIME = 400.0, 1000.0, 28.0  # m, and s at the limit; at least, unless a stop comes first
_LONGEST_RUN, _LONGEST_CHECK = 200.0, 600.0  # s
_FROM_STOPS, _SERVED = 0.35, 0.01  # of the runs; and m beyond the stop
_DISTURBED = {"wind": (-3, 3), "mismatch": {"mass": (0.95, 1.1)}}
_LOSSES = 1.15  # energy from the battery for that at the wheels
_MARGIN = 0.04  # m/s², below what the safety filter would allow
_NEARING, _LANDING = 0.5, 0.7  # what is tolerated: the root of the squared excess over time; and m from a stop


def _objectives(car: Vehicle, values: Mapping[str, Any], v: Any, time: Any, energy: Any) -> tuple[Any, Any]:
    """In kJ and s. `energy` is in J, and began as what was stored at the start."""
    return (energy - _stored(car, values, v) - car.auxiliary_power * time) / 1e3, time


def _stored(car: Vehicle, values: Mapping[str, Any], v: Any) -> Any:
    return inertia(car) * v**2 / 2 + car.mass * GRAVITY * (values["level"] + values["sine"] * values["position"])


@functools.lru_cache(maxsize=2)
def _simulator(car: Vehicle, is_disturbed: bool) -> Simulator:
    plant = CruisePlant([invented_route(number, car) for number in range(_ROUTES)], vehicle=car, charge=0.7, h=SAMPLE)
    return Simulator(plant, _DISTURBED if is_disturbed else {})


class InventedRoutes(InventedLoop):
    def __init__(self, recipe: Recipe, is_disturbed: bool = True) -> None:
        self.car = cast(CruisePreviewProblem, recipe.problem).vehicle
        simulator = _simulator(self.car, is_disturbed)
        task = simulator.tasks["preview"]
        task.problem = recipe.problem
        super().__init__(simulator, pipeline_for(task, simulator, recipe, Options(safety_filter=False)))
        self._routes: Sequence[Route] = simulator.plant.courses
        self._calm = [calm_places(route) for route in self._routes]
        self.steps, self.tolerances = round(_LONGEST_CHECK / SAMPLE), {}
        self.description = "the plant without the safety filter, on stretches of invented routes"
        self.nominal = InventedRoutes(recipe, is_disturbed=False) if is_disturbed else None
        self.training = Training(
            dial_runs=0,  # routes differ too much for one to be even, so each step of rho is one factor on the price
            control_noise=0.1,
            run_length=round(_LONGEST_RUN / SAMPLE),
            stride=4,
            width=64,
            polishing=Polishing(12_000, 3000),
        )

    def usual_starts(self, count: int, rng: np.random.Generator) -> Starts:
        """From stops."""
        numbers = rng.integers(_KEPT_BACK, size=count)
        places = [rng.choice(self._routes[each].stop_positions[:-1]) + _SERVED for each in numbers]
        ends = [self._end(each, place, _CHECKED_RUN) for each, place in zip(numbers, places, strict=True)]
        return self._starts(numbers, places, ends, np.zeros(count), rng)

    def wide_starts(self, count: int, rng: np.random.Generator) -> Starts:
        """Most are under way. They end where the limit rises, since no derivative sees when the car gets there."""
        numbers, is_at_rest = rng.integers(_KEPT_BACK, _ROUTES, count), rng.random(count) < _FROM_STOPS
        places, ends = [], []
        for number, rests in zip(numbers, is_at_rest, strict=True):
            route = self._routes[number]
            place = rng.choice(route.stop_positions[:-1]) + _SERVED if rests else rng.uniform(0, route.length)
            places.append(min(place, _next(route.stop_positions, place) - 1.5 * STOP_TOLERANCE))
            end = self._end(number, places[-1], max(_RUN, _RUN_TIME * float(route.limit(places[-1]))))
            ends.append(min(end, _next(route.starts[1:][np.diff(route.limits) > 0], places[-1] + 3)))
        paces = np.where(is_at_rest, 0, rng.uniform(0.1, 1.3, count).clip(max=0.998))
        return self._starts(numbers, places, ends, paces, rng)

    def _end(self, number: int, place: float, length: float) -> float:
        return min(_next(self._routes[number].stop_positions, place), _next(self._calm[number], place + length))

    def _starts(
        self, numbers: Integers, places: list[float], ends: list[float], paces: Floats, rng: np.random.Generator
    ) -> Starts:
        """A pace is a share of the speed that is safe there."""
        simulator, seeds, count = self.simulator, draw_seeds(len(numbers), rng), len(numbers)
        rows, slots = restarted(simulator, [{"course": each} for each in numbers], seeds), simulator.slots
        rows[:, slots["position"]], rows[:, EVENT] = places, RELOCATE
        seen = dict(zip(simulator.legend.names, simulator.observe(rows, np.zeros((count, 2))).T, strict=True))
        curve = np.sqrt(seen["brake_speed"] ** 2 + 2 * FIRM * (seen["brake_distance"] - seen["limit"] / 2).clip(0))
        rows[:, slots["v"]] = v = paces * np.minimum(seen["limit"], curve)
        rows[:, slots["energy_kwh"]] = _stored(self.car, _by_name(rows, slots), v) / 3.6e6
        stretches = zip((self._routes[each] for each in numbers), places, ends, strict=True)
        known = [(end, end in route.stop_positions, _least_time(route, place, end)) for route, place, end in stretches]
        return Starts(rows, np.array(known, float), np.zeros((count, 0, 0)), seeds)

    def with_ends(self, rows: Floats, ends: Floats) -> Floats:
        """The route is cut off there. `ends` has that place, whether it is a stop, and the least time to it."""
        slots = self.simulator.slots
        rows[:, [slots["length"], slots["ends_with_stop"]]] = ends[:, :2]
        rows[:, slots["finish_at"]] = np.where(ends[:, 1], 1e30, ends[:, 0])
        return rows

    def equations(self) -> Equations:
        return _StretchEquations(self)

    def begin(self, starts: Starts, steps: int | None = None) -> Runs:
        runs = _StretchRuns(self.simulator, starts.states, self.tolerances)
        self.with_ends(runs.rows, starts.parameters)
        return runs


def _next(places: Floats, start: float) -> float:
    return float(places[places >= start].min(initial=np.inf))


def _least_time(route: Route, start: float, end: float) -> float:
    clock = np.append(0, np.cumsum(np.diff(route.edges) / route.limits))
    return float(np.interp(end, route.edges, clock) - np.interp(start, route.edges, clock))


def _by_name(rows: Floats, slots: Mapping[str, int]) -> dict[str, Floats]:
    return {name: rows[:, slot] for name, slot in slots.items()}


class _StretchRuns(TotalledRuns):
    def outcomes(self) -> tuple[Floats, Sequence[str]]:
        """A run that has broken a rule has failed."""
        now = _by_name(self.rows, self.simulator.slots)
        found = _objectives(self.simulator.plant.vehicle, now, now["v"], now["time"], 3.6e6 * now["energy_kwh"])
        faults = [self.failed, now["stops_run"] > 0, 3.6 * now["max_speeding"] > TOLERATED_SPEEDING]
        failures = np.select(faults, [np.array(self.endings()), "ran a stop", "speeding"], "")
        return np.where(failures[:, np.newaxis] != "", np.nan, np.column_stack(found)), failures.tolist()


class _StretchEquations(PlantEquations):
    """The plant's time moves in whole samples at a stop, which has no derivative. So here a run ends within its step,
    at the moment of slowing to a crawl. Its time counts from the least that the limits allow, so that the little
    which is at stake at a high price weighs enough.
    """

    def __init__(self, loop: InventedRoutes) -> None:
        super().__init__(loop.simulator, lambda starts: loop.with_ends(starts.states.copy(), starts.parameters))
        self._car, now = loop.car, self.now
        self.names.append("least_time")
        self.objectives, self.in_problems_units = ["first objective", "second objective"], True
        overshoot = now.position + now.v**2 / (2 * hard_braking(loop.car)) - now.length
        lands = ca.logic_and(now.ends_with_stop, now.ending == FINISHED)
        self.violations = [ca.sqrt(now.nearing + 1e-9) / _NEARING, ca.if_else(lands, ca.fabs(overshoot), 0) / _LANDING]

    def rows(self, starts: Starts, positions: Floats) -> Floats:
        return np.column_stack([super().rows(starts, positions), starts.parameters[:, 2]])

    def step(self, action: ca.SX) -> list[Statement]:
        now, car = self.now, self._car
        seen = dict(zip(self.simulator.legend.names, self.observations.elements(), strict=True))
        asked = full_torque_acceleration(car) * action - resistance(car, now.v, now.grade) / inertia(car)
        excess = ca.fmax(0, asked + _MARGIN - highest_acceleration(seen, hard_braking(car), SAMPLE))
        before = {"moves": self.running, "asked": asked, "nearing": now.nearing + self.running * SAMPLE * excess**2}

        is_there = ca.logic_and(now.ends_with_stop, now.position >= now.length - STOP_TOLERANCE)
        arrives = ca.logic_and(is_there, now.v <= CRAWL)
        slowing = within((now.last_v - CRAWL) / ca.fmax(-now.asked * SAMPLE, 1e-3), 0, 1)
        unused = ca.if_else(arrives, 1 - slowing, 0)  # of the step
        v = ca.if_else(arrives, 0, now.last_v + now.counted * (now.v - now.last_v))
        place = {"level": now.level, "sine": now.sine, "position": ca.fmin(now.position, now.length)}
        energy, time = _objectives(
            car, place, v, now.time - unused * SAMPLE, 3.6e6 * now.energy_kwh - unused * now.drawn
        )
        # A run that is out of time pays for the rest at its last speed, or else standing still would be cheapest.
        left = ca.if_else(arrives, 0, ca.fmax(0, now.length - now.position))
        totals = energy + left * _LOSSES * resistance(car, v, 0) / 1e3, time + left / (v + CRAWL) - now.least_time
        after = {
            name: ca.if_else(now.moves, each, now[name]) for name, each in zip(self.objectives, totals, strict=True)
        }
        after |= {"ending": ca.if_else(arrives, FINISHED, now.ending), "grade": self._smooth_grade()}
        return [before, *super().step(action), after]

    def _smooth_grade(self) -> ca.SX:
        """With the plant's steps, the derivatives would not see that a faster car reaches a hill sooner."""
        here, there = self.now.table_rows("stretch")
        return here.grade + (there.grade - here.grade) * (self.now.position - here.start) / (there.start - here.start)
