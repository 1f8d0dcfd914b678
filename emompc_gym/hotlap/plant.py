"""A car with steering and a pedal as a plant: to be driven round quickly, on little wear of its tyres."""

import copy
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..codegen.statements import Values, within
from ..common.checks import Floats, number
from ..common.copies import altered
from ..common.figures import Axes, Figure
from ..courses.track.track import Track
from ..environment.declarations import Meter, Seen, Sensor, beside_time, clock
from ..environment.episode import Episode, Paths
from ..environment.plant import Guarding, Stretches
from ..environment.task import Task
from ..environment.track_plant import TrackPlant
from ..environment.variations import Now, Variations
from ..problem.integrators import runge_kutta
from ..problem.symbols import column
from ..race.vehicle import side_wind, turned
from . import road
from .guard import HotLapModel, invented_roads
from .model import Conditions, governed, motion, share_of_pedal, substeps_for
from .optimum.front import best_races
from .task import HotLapTask
from .vehicle import GRAVITY, Vehicle, VehicleLike, as_vehicle

PROGRESS_BONUS = 3.0  # for each second that the reference car takes
_CRASH_PENALTY = 10.0
_TIME_ALLOWED, _TIME_TO_START = 4.0, 20.0  # times what the reference car takes; and s for the road car
_FASTEST = {"v_x": 400.0, "v_y": 400.0, "r": 200.0}  # a car that has left the track rolls on
_STRETCH = 4.0  # s of the reference road car, for which a schedule's rho holds


def usual_sample_time(car: Vehicle) -> float:
    """0.05 s for the road car, and 0.02 s for the model car."""
    return float(f"{0.05 * car.tempo:.1g}")


def reference_power(car: Vehicle) -> float:
    """Wear at this rate, in W, costs as much reward as time does. A flat-out lap comes near it."""
    return car.mass * GRAVITY * car.tempo * 2


class HotLapPlant(TrackPlant):
    """`HotLapEnv` describes its arguments."""

    states = ("p1", "p2", "theta", "v_x", "v_y", "r", "sliding_power")
    inputs, parameters = ("steering", "pedal"), ("wind", "mass", "tyres", "grip")
    slider_traces: Mapping[str, Sequence[str]] = {"speed (m/s)": ["v_x"], "offset (m)": ["d"]}
    score_names = ("sliding energy (J)", "time (s)")
    position_share, comparison_inches = "laps_driven", (5.0, 9.5, 7.5)
    reward_limit, never_nan, given_states = 1e3, True, 6

    def __init__(
        self, track: Any, *, vehicle: VehicleLike, h: float | None, speed_limit: float | None = None, **options: Any
    ) -> None:
        self.vehicle = car = as_vehicle(vehicle)
        super().__init__(track, h=usual_sample_time(car) if h is None else h, **options)
        self.wheelbase, self.half_width = car.wheelbase, car.width / 2
        self.pace = car.crawl
        self.speed_limit = None if speed_limit is None else number("speed_limit", speed_limit, low=car.crawl / 2)
        self.task = HotLapTask(car, self.speed_limit)

    @property
    def limited_vehicle(self) -> Vehicle:
        """For the reference car and the optimum."""
        return altered(self.vehicle, max_speed=min(self.vehicle.max_speed, self.speed_limit or math.inf))

    def _share(self, v_x: Any, pedal: Any, given: Conditions) -> Any:
        return governed(self.vehicle, v_x, share_of_pedal(self.vehicle, v_x, pedal, given), self.speed_limit)

    def command(self, now: Now) -> Values:
        """The acceleration is that of driving straight. A car at rest gets that of a crawl, since it may only be this
        environment that stands still.
        """
        car, given, v_x = (
            self.vehicle,
            Conditions(now.mass, now.tyres, now.grip),
            ca.fmax(now.v_x, self.vehicle.crawl / 2),
        )
        moving = motion(car, ca.vertcat(v_x, 0, 0), 0, self._share(v_x, now.pedal, given), given)
        return {"steering": car.max_steering * now.steering, "acceleration": moving.accelerations[0]}

    def move(self, now: Now) -> Values:
        stiffest = Conditions(tyres=now.range_of("tyres")[1], grip=now.range_of("grip")[1])
        return self.moved(now, Conditions(now.mass, now.tyres, now.grip), substeps_for(self.vehicle, stiffest, self.h))

    def moved(self, now: Now, given: Conditions, substeps: int) -> Values:
        car = self.vehicle

        def rates(x: ca.SX) -> ca.SX:
            """Of the state, with the wear for its last entry; then of the heading's cosine and sine."""
            (v_x, v_y, r), (cos, sin) = x[3:6].elements(), x[7:].elements()
            moving = motion(car, x[3:6], car.max_steering * now.steering, self._share(v_x, now.pedal, given), given)
            push, twist = side_wind(car, v_x, now.wind, car.size**2)
            pushed = ca.vertcat(0, push / car.mass, twist / car.yaw_inertia) / now.mass
            return ca.vertcat(
                *turned(cos, sin, v_x, v_y), r, moving.rates + pushed, moving.wear, *turned(cos, sin, 0, r)
            )

        state = ca.vertcat(*(now[name] for name in self.states[:6]), 0, ca.cos(now.theta), ca.sin(now.theta))
        for _ in range(substeps):
            state = runge_kutta(rates, state, self.h / substeps)
        moved = dict(zip(self.states, state.elements(), strict=False))
        bounded = {name: within(moved[name], -most, most) for name, most in _FASTEST.items()}
        return moved | bounded | {"sliding_power": moved["sliding_power"] * (1 / self.h)}

    def observe(self, now: Now) -> dict[str, Sensor]:
        car, (here, there), share = self.vehicle, now.table_rows("entry"), within(now.share, 0, 1)
        noises = {"v_x": 0.05 * car.tempo, "v_y": 0.05 * car.tempo, "r": 0.01}
        moving = {name: Sensor(now[name], -most, most, noises[name]) for name, most in _FASTEST.items()}
        bounds = {"turn": (-1e3, 1e3), "pace": (0, 400), "left": (-1e3, 1e3), "right": (-1e3, 1e3)}  # known from a map
        ahead = {
            name: Sensor(here[name] + share * (there[name] - here[name]), *bounds[kind])
            for kind in road.KNOTS
            for name in road.names(kind)
        }
        placed = super().observe(now)
        for name in ("d", "room_left", "room_right"):
            placed[name] = placed[name]._replace(noise=placed[name].noise * car.size)
        last = {
            "lap_share": placed.pop("lap_share"),
            "laps_driven": Sensor(now.arc * now.per_length, -1, self.laps + 2),
        }
        return moving | placed | ahead | last

    def rewards(self, now: Now) -> Values:
        # The bonus sums to the same for every finished race. It exceeds both costs at any sensible pace.
        bonus, endings = now.bonus_a_metre * now.progress, self.endings(now)
        crashed = ca.logic_or(endings["off_track"], endings["spun"])
        bonus = ca.if_else(crashed, ca.fmin(bonus, 0) - _CRASH_PENALTY, bonus)
        wear = now.duration * now.sliding_power * (1 / reference_power(self.vehicle))
        return {"wear": bonus - wear, "time": bonus - now.duration}

    def totals(self, now: Now) -> dict[str, Any]:
        return super().totals(now) | {"wear": now.wear + now.duration * now.sliding_power}

    def tasks(self) -> dict[str, Task]:
        return {"hotlap": self.task}

    def guarding(self) -> Guarding:
        return Guarding(HotLapModel(self.vehicle, self.h), functools.partial(invented_roads, self.task, self.h))

    def constants(self, course: Track) -> dict[str, float]:
        car, usual = self.vehicle, float(road.reference(course, self.limited_vehicle).time[-1])
        steps = math.ceil((_TIME_ALLOWED * self.laps * usual + _TIME_TO_START * car.tempo) / self.h)
        return super().constants(course) | {"max_steps": steps, "bonus_a_metre": PROGRESS_BONUS * usual / course.length}

    def table(self, course: Track) -> dict[str, Floats]:
        return super().table(course) | road.table(course, self.limited_vehicle)

    def state_bounds(self, course: Track) -> dict[str, tuple[float, float]]:
        return super().state_bounds(course) | {name: (-most, most) for name, most in _FASTEST.items()}

    def meters(self) -> dict[str, Meter]:
        car = self.vehicle

        def wear(before: Seen, action: ca.SX, after: Seen) -> ca.SX:
            moving, given = column([(before[name] + after[name]) / 2 for name in _FASTEST]), Conditions()
            share = self._share(moving[0], action[1], given)
            return self.h * motion(car, moving, car.max_steering * action[0], share, given).wear

        return {"wear": Meter(0, beside_time(reference_power(car), self.h), wear), "time": clock(self.h)}

    def best_scores(self, course: Track) -> Floats:
        front = best_races(course, self.limited_vehicle, self.laps, 1.0, None)
        return np.column_stack([front.energies, front.times])

    def stretches(self, course: Track) -> Stretches:
        """Over all laps, since a stint's budget is spent across them."""
        arc, _, time = road.reference(course, self.limited_vehicle)
        count = math.ceil(time[-1] / (_STRETCH * self.vehicle.tempo))
        lap = np.interp(np.linspace(0, time[-1], count, endpoint=False), time, arc)
        starts = (lap + course.length * np.arange(self.laps)[:, np.newaxis]).ravel()
        return Stretches(copy.copy(self), starts, ("arc", "wear", "time"), {"v_x": 1})

    def draw(self, episode: Episode, course: Track, figure: Figure) -> None:
        from .drawing import Setting, draw_lap

        draw_lap(Setting(course, self.limited_vehicle, self.laps), episode, figure)

    def draw_comparison(self, fronts: Axes, lines: Axes, paths: Paths, course: Track, varied: Variations) -> None:
        from .drawing import Setting, draw_comparison

        draw_comparison(Setting(course, self.limited_vehicle, self.laps), fronts, lines, paths, varied)

    def panel(self, values: Mapping[str, float]) -> tuple[float, dict[str, str]]:
        readings = {"speed": f"{3.6 * values['v_x']:.0f} km/h", "pedal": f"{values['pedal']:+.0%}"}
        return self.vehicle.max_steering * values["steering"], readings | {"wear": f"{values['wear'] / 1e3:.3g} kJ"}
