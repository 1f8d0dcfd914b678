"""The electric car as a plant: to be driven along a route on little charge and in little time."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..codegen.statements import If, Values
from ..common.checks import Floats, as_dataclass, number, positive
from ..common.copies import altered
from ..common.figures import Axes, Figure
from ..courses.route.route import ROUTES, Route
from ..environment.declarations import Meter, Seen, Sensor, clock
from ..environment.episode import Episode, Paths, Score
from ..environment.plant import Plant, Routines, Stretches
from ..environment.simulator import while_running
from ..environment.variations import Now, Variations
from ..errors import InputError
from ..problem.integrators import runge_kutta
from . import road
from .corridor import STOP_TOLERANCE
from .model import Battery, Kink, check_sample_time, drive, inertia, nearest_kink, resistance
from .optimum.front import best_trips
from .preview.task import PreviewTask
from .task import CruiseTask, RouteTask
from .vehicle import Vehicle

_KINK = [f"kink_{name}" for name in Kink._fields]
_FAR = 5000.0  # m: the distance that stands for "none in sight"
_NOTICEABLE = 0.01  # m/s of speeding
TOLERATED_SPEEDING = 0.5  # km/h, in a comparison
_TIME_ALLOWED = 3.0  # times what the route takes at its limits, or at _AMBLE where they are higher
_AMBLE = 50 / 3.6
_RECOVERED = 0.95  # of the kinetic energy, by coasting and by the motor
_STRETCH = 1.5  # s at the limit
_LONGEST_SAMPLE, _LONGEST_SUBSTEP = 1.0, 0.25  # s


class CruisePlant(Plant):
    """`EVCruiseEnv` describes its arguments."""

    course_kind, position_share, never_nan = ROUTES, "route_share", True
    states = ("v", "S", "U_dL", "U_dS", "position")
    inputs = ("torque",)
    parameters = ("wind", "mass", "tyres", "battery")
    slider_traces: Mapping[str, Sequence[str]] = {"speed (m/s)": ["speed", "limit"], "charge": ["S"]}
    score_names = ("energy (kWh)", "time (s)")
    news: Mapping[str, type] = {"speeding": float, "ran_stop": bool}
    report: Mapping[str, type] = {"energy_kwh": float, "max_speeding": float, "stops_run": int, "current_range": tuple}

    def __init__(self, route: Any, *, vehicle: Any, charge: float, h: float, **reading: Any) -> None:
        self.courses = ROUTES.all_of("paper" if route is None else route, reading)
        self.vehicle = car = as_dataclass(Vehicle, "vehicle", vehicle)
        self.charge = positive("charge", number("charge", charge, 0, 1))
        self.h = positive("h", number("h", h, 0, _LONGEST_SAMPLE))
        check_sample_time(car, self.h)
        self.task, self.with_preview = CruiseTask(car, self.h), PreviewTask(car, self.h, self.courses)
        self._kinetic_worth = inertia(car) / 2 / road.REFERENCE_POWER  # it turns v² into the reward's seconds

    def start(self, now: Now) -> Values:
        return {"S": now.first_charge, "position": now.uniform(0) * now.length / 2 * now.random_start}

    def move(self, now: Now) -> Values:
        """Also the energy that is `drawn` in J, and the pack's `current` at the start."""
        rolling, viscous, air = self.vehicle.road_load
        car = altered(
            self.vehicle,
            mass=now.mass * self.vehicle.mass,
            road_load=(now.mass * now.tyres * rolling, now.mass * now.tyres * viscous, air),
            cells_in_parallel=now.battery * self.vehicle.cells_in_parallel,
        )

        kink = Kink._make(now[name] for name in _KINK) if self._passes_one_knot(now) else None

        def rates(x: ca.SX) -> ca.SX:
            """Of the state, then of the energy."""
            battery = Battery(car, x, kink)
            force, power = drive(car, battery, x[0], now.torque * car.wheel_torque / car.wheel_radius)
            acceleration = (force - resistance(car, x[0], now.grade, now.wind)) / inertia(car)
            return ca.vertcat(acceleration, battery.rates(battery.current(power)), x[0], power)

        substeps = math.ceil(self.h / _LONGEST_SUBSTEP)
        x, dt = ca.vertcat(*(now[name] for name in self.states), 0), self.h / substeps
        current = -rates(x)[1] * 3600 * car.cell_capacity * car.cells_in_parallel
        for _ in range(substeps):
            # A car that would roll backwards stops within the step, and stands for the rest of it.
            acceleration, standing = rates(x)[0], rates(ca.vertcat(0, x[1:]))
            stops = x[0] + dt * acceleration < 0
            moving = ca.if_else(stops, x[0] / ca.fmax(-acceleration, 1e-300), dt)
            x = runge_kutta(rates, x, moving)
            x[0] = ca.if_else(stops, 0, ca.fmax(x[0], 0))
            x[1:] += (dt - moving) * standing[1:]
        return dict(zip((*self.states, "drawn"), x.elements(), strict=True)) | {"current": current}

    def _passes_one_knot(self, now: Now) -> bool:
        """Whether a step needs no more of the voltage's table than its nearest kink, which is far faster to read."""
        car, cells = self.vehicle, now.range_of("battery")[0] * self.vehicle.cells_in_parallel
        most = max(car.charge_current, car.discharge_current) * self.h / (3600 * car.cell_capacity * cells)
        return bool(4 * most < np.diff(car.open_circuit_voltage[0]).min(initial=np.inf))

    def routines(self, now: Now) -> Routines:
        moved = while_running(now, {**self.move(now), "ran_stop": 0})
        moved |= {f"last_{name}": now[name] for name in ("v", "S", "position")}
        moved |= {"entered": now.position, "earned": 0, "over": 0, "over_limit": 1}
        locate = road.locate(now)
        kink = dict(zip(_KINK, nearest_kink(*self.vehicle.open_circuit_voltage, now.S), strict=True))
        seek = If(ca.logic_or(now.kink_low > now.S, now.kink_high <= now.S), [kink])
        return Routines(
            [self.start(now), *locate], [seek, moved, *road.follow(now, self.h, self._kinetic_worth)], locate
        )

    def derived(self, now: Now) -> Values:
        finished, excess = now.position >= now.finish_at, ca.fmax(now.v - now.limit, now.over)
        crossing = ca.logic_and(finished, now.last_position < now.finish_at)
        counted = ca.if_else(crossing, (now.finish_at - now.last_position) / (now.position - now.last_position), 1)
        return {
            "finished": finished,
            "empty": ca.logic_and(now.position < now.finish_at, now.S <= 0),
            "counted": counted,  # the share of the step that belongs to the trip
            "used": counted * (now.last_S - now.S),
            "excess": excess,
            "has_news": ca.logic_or(excess > _NOTICEABLE, now.ran_stop),
        }

    def observe(self, now: Now) -> Mapping[str, Sensor]:
        position, window = now.position, road.window(now)
        rise = now.ahead_level - now.level + now.ahead_sine * (position + window) - now.sine * position
        seen = {"speed": Sensor(now.v, 0, 200, 0.05), "limit": Sensor(now.limit, 0, 200)}
        seen["grade"] = Sensor(now.grade, -1, 1, 0.002)
        seen["grade_ahead"] = Sensor(rise / ca.sqrt(window**2 - rise**2), -1, 1, 0.002)
        for name in ("target", "brake"):
            distance = now[f"{name}_at"] - position
            seen[f"{name}_distance"] = Sensor(distance, 0, _FAR, 0.1)
            seen[f"{name}_speed"] = Sensor(ca.if_else(distance < _FAR, now[f"{name}_speed"], now.limit), 0, 200)
        return seen | {
            "stop_distance": Sensor(now.stop_at - position, -STOP_TOLERANCE, _FAR, 0.1),
            "wait": Sensor(now.stop_for - now.waited, 0, 1e6),
            "route_share": Sensor(position * now.per_length, 0, 1),
            "S": Sensor(now.S, 0, 1, 0.002),
        }

    def rewards(self, now: Now) -> Values:
        # A last stop may be served a little short of the end.
        paid_to = ca.if_else(now.finished, now.length, ca.fmin(now.position, now.length))
        bonus = now.earned + now.pay * ca.fmax(0, paid_to - now.entered)
        limit = ca.if_else(now.v - now.limit > now.over, now.limit, now.over_limit)
        # A fine for every second over the limit, and one for getting there: a short slow zone takes few seconds.
        bonus -= self.h * now.excess * (1 + 4 / limit)
        fined = limit + ca.fmin(now.excess, now.speeding)  # the speed that earlier steps have paid for
        bonus -= road.cost_of_slowing(self._kinetic_worth, fined, limit + now.excess)
        bonus = ca.if_else(now.empty, ca.fmin(bonus, 0) - road.FAILURE_PENALTY, bonus)
        charge_worth = self.vehicle.battery_energy / road.REFERENCE_POWER
        return {"charge": bonus - now.used * charge_worth, "time": bonus - now.counted * self.h}

    def endings(self, now: Now) -> Values:
        return {"finished": now.finished, "battery_empty": now.empty}

    def totals(self, now: Now) -> Values:
        return {
            "S": ca.fmax(0, now.S),
            "charge": now.charge + now.used,
            "time": (now.steps + now.counted) * self.h,
            "energy_kwh": now.energy_kwh + now.counted * now.drawn / 3.6e6,
            "speeding": now.excess,
            "max_speeding": ca.fmax(now.max_speeding, now.excess),
            "current_range_0": ca.fmin(now.current_range_0, now.current),
            "current_range_1": ca.fmax(now.current_range_1, now.current),
        }

    def command(self, now: Now) -> Values:
        """The acceleration is that of the model, on the level."""
        car, torque = self.vehicle, now.torque * self.vehicle.wheel_torque
        battery = Battery(car, ca.vertcat(*(now[name] for name in self.states)))
        force = drive(car, battery, now.v, torque / car.wheel_radius).force
        return {"torque": torque, "acceleration": (force - resistance(car, now.v, 0)) / inertia(car)}

    def tasks(self) -> dict[str, RouteTask]:
        return {"cruise": self.task, "preview": self.with_preview}

    def score(self, episode: Episode) -> Score:
        speeding, stops_run = 3.6 * episode.info["max_speeding"], episode.info["stops_run"]
        violations = {"speeding (km/h)": speeding, "stops run": stops_run}
        objectives = np.array([episode.info["energy_kwh"], episode.objectives[1]])
        return Score(objectives, violations, kept_rules=speeding < TOLERATED_SPEEDING and not stops_run)

    def best_scores(self, course: Route) -> Floats:
        _, times, energies, *_ = best_trips(course, self.vehicle, self.charge, 1.0, None, None)
        return np.column_stack([energies, times])

    def constants(self, course: Route) -> Mapping[str, float]:
        driving = np.sum(np.diff(course.edges) / np.minimum(course.limits, _AMBLE)) + 10 * (len(course.stop_times) + 1)
        steps = math.ceil((_TIME_ALLOWED * driving + 2 * course.stop_times.sum()) / self.h)
        own = {"first_charge": self.charge, "ends_with_stop": course.length in course.stop_positions}
        return {"max_steps": steps, "length": course.length, "per_length": 1 / course.length, **own}

    def table(self, course: Route) -> Values:
        return road.table(course, self.vehicle)

    def state_bounds(self, course: Route) -> Mapping[str, tuple[float, float]]:
        return {"v": (0, 200), "S": (0, 1), "U_dL": (-2, 2), "U_dS": (-2, 2), "position": (0, course.length)}

    def meters(self) -> dict[str, Meter]:
        """The power follows from torque and speed, whatever the wind and the load. The reward tells only charge."""
        car = self.vehicle

        def energy(before: Seen, action: ca.SX, after: Seen) -> ca.SX:
            battery, force = (
                Battery(car, ca.vertcat(0, before["S"], 0, 0)),
                action * car.wheel_torque / car.wheel_radius,
            )
            return self.h * drive(car, battery, (before["speed"] + after["speed"]) / 2, force).power / 3.6e6

        def kinetic(seen: Seen) -> ca.SX:
            return _RECOVERED * inertia(car) * seen["speed"] ** 2 / 2 / 3.6e6

        return {"energy_kwh": Meter(0, predicted=energy, stored=kinetic), "time": clock(self.h)}

    def stretches(self, route: Route) -> Stretches:
        at_the_limits = np.append(0, np.cumsum(np.diff(route.edges) / route.limits))
        starts = np.interp(np.arange(0, at_the_limits[-1], max(_STRETCH, 4 * self.h)), at_the_limits, route.edges)
        starts = np.union1d(starts, route.starts[1:][np.diff(route.limits) != 0])
        # Near a stop, whether the wait is over would matter more than the speed.
        stops = np.append(route.stop_positions, route.length)
        before, after = (np.searchsorted(stops, starts + side * STOP_TOLERANCE) for side in (-2, 2))
        return Stretches(self, starts[(before == after) | (starts == 0)], ("position", "energy_kwh", "time"), {"v": 1})

    def draw(self, episode: Episode, course: Route, figure: Figure) -> None:
        from .drawing import draw_trip

        draw_trip(course, self.vehicle, episode, figure)

    def draw_comparison(self, fronts: Axes, lines: Axes, paths: Paths, course: Route, varied: Variations) -> None:
        from .drawing import draw_speeds

        if not varied.random_start:  # the optimum is of the whole route
            with contextlib.suppress(InputError):  # no trip is possible
                _, times, energies, *_ = best_trips(course, self.vehicle, self.charge)
                label = "global optimum, undisturbed" if varied.change_the_plant else "global optimum"
                fronts.plot(times, energies, "--", color="black", linewidth=1, label=label)
        draw_speeds(course, lines, paths)

    def frame(self, values: Mapping[str, float], course: Route, rho: Any) -> np.ndarray:
        from .drawing import draw_frame

        return draw_frame(course, values, rho)
