"""The paper's race car as a plant: constant speed, to be steered near the centre line and quickly round."""

import contextlib
import copy
import itertools
import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ..codegen.statements import Values, within
from ..common.checks import as_dataclass, choice, number, positive
from ..common.copies import altered
from ..common.figures import Figure
from ..courses.track.track import Track
from ..environment.declarations import Meter, Sensor, beside_time, clock
from ..environment.episode import Episode, Score
from ..environment.guard.grounds import of_plant
from ..environment.plant import Guarding, Stretches
from ..environment.simulator import Simulator
from ..environment.task import Task
from ..environment.track_plant import TrackPlant
from ..environment.variations import Now
from ..errors import InputError, TrackWarning
from ..explicit.guard.trials import Ground
from ..problem.integrators import runge_kutta
from ..problem.symbols import collected
from . import clearance
from .guard import RaceModel, random_tracks
from .preview import PreviewTask
from .task import PREVIEW_TIMES, RaceTask, short
from .vehicle import MAX_STEERING, TooStiffError, Vehicle, bicycle, side_wind, substeps_for, turned

PROGRESS_BONUS = 2.0
_CRASH_PENALTY = 10.0
_PRESETS = {"default": ("parkland", 15.0), "paper": ("paper-large", 30.0)}  # track and speed
_FASTEST = 340.0  # m/s
_SLIDING = {"v_y": 200.0, "r": 100.0}  # the most; a car that has left the track rolls on, even if it is unstable
_FINE = 0.25  # time constants in a Runge-Kutta step: finer than any prediction
_STRETCH, _DRIFT = 0.8, 0.15  # s


class RacePlant(TrackPlant):
    """`RaceTrackEnv` describes its arguments."""

    states, inputs, parameters = ("p1", "p2", "theta", "v_y", "r"), ("steering",), ("wind", "mass", "tyres")
    score_names = ("integral of d^2 (m^2 s)", "time (s)")
    reward_limit, never_nan = 1e3, True

    def __init__(self, track: Any, *, speed: float | None, vehicle: Any, preset: str, **options: Any) -> None:
        self.preset = choice("preset", preset, _PRESETS)
        usual_track, usual_speed = _PRESETS[preset]
        super().__init__(usual_track if track is None else track, **options)
        speed = positive("speed", usual_speed if speed is None else speed)
        self.speed = self.pace = number("speed", speed, 0, _FASTEST)
        self.vehicle = as_dataclass(Vehicle, "vehicle", vehicle)
        self.wheelbase = self.vehicle.wheelbase
        self.preview = {f"kappa_{time:g}s": time * self.speed for time in PREVIEW_TIMES}
        try:
            self.task, self._with_preview = self._tasks_at(self.speed, self.h)
        except TooStiffError:
            raise InputError(self._too_stiff()) from None
        advice = (clearance.advice(track, self.vehicle, speed, self.h) for track in self.courses)
        if message := next(filter(None, advice), None):
            warnings.warn(message, TrackWarning, stacklevel=5)  # whoever makes the environment

    def _tasks_at(self, speed: float, h: float) -> tuple[RaceTask, PreviewTask]:
        substeps_for(self.vehicle, speed, h, _FINE)
        task = RaceTask(self.courses, self.vehicle, speed, h, self.preset)
        return task, PreviewTask(task, h)

    def _too_stiff(self) -> str:
        """The MOCPs take longer steps than h for a slow car, so each remedy is tried before it is given."""

        def works(speed: float, h: float) -> bool:
            with contextlib.suppress(TooStiffError):
                return bool(self._tasks_at(speed, h))
            return False

        factors = 1.5 ** np.arange(1, 24)
        speeds = (each for each in map(short, self.speed * factors) if each <= _FASTEST and works(each, self.h))
        steps = (each for each in map(short, self.h / factors[:12]) if works(self.speed, each))
        remedies = [f"raise speed to {each:g} m/s" for each in itertools.islice(speeds, 1)]
        remedies += [f"lower h to {each:g} s" for each in itertools.islice(steps, 1)]
        return (
            f"at speed {self.speed:g} m/s and h = {self.h:g} s the tyres respond too fast to integrate; "
            f"{', or '.join(remedies) or 'give softer tyres or a higher speed'}"
        )

    def move(self, now: Now) -> Values:
        car = altered(self.vehicle, **self._scaled(now.mass, now.tyres))
        push, twist = side_wind(car, self.speed, now.wind)
        pushed = ca.vertcat(0, 0, 0, push / car.mass, twist / car.yaw_inertia)
        sliding = ca.vertcat(now.v_y, now.r)
        driven = bicycle(car, self.speed, ca.vertcat(0, 0, 0, sliding), MAX_STEERING * now.steering)
        own = collected(driven + pushed, sliding)  # in the car's own frame

        def rates(x: ca.SX) -> ca.SX:
            """Of the state, then of the heading's cosine and sine, which are cheaper to integrate than to evaluate."""
            body, cos, sin = ca.substitute(own, sliding, x[3:5]), x[5], x[6]
            return ca.vertcat(*turned(cos, sin, body[0], body[1]), body[2:], *turned(cos, sin, 0, body[2]))

        quickest = replace(self.vehicle, **self._scaled(now.range_of("mass")[0], now.range_of("tyres")[1]))
        substeps = substeps_for(quickest, self.speed, self.h, _FINE)
        state = ca.vertcat(now.p1, now.p2, now.theta, sliding, ca.cos(now.theta), ca.sin(now.theta))
        for _ in range(substeps):
            state = runge_kutta(rates, state, self.h / substeps)
        moved = dict(zip(self.states, state.elements(), strict=False))
        return moved | {name: within(moved[name], -most, most) for name, most in _SLIDING.items()}

    def _scaled(self, mass: Any, tyres: Any) -> dict[str, Any]:
        factors = {"mass": mass, "yaw_inertia": mass, "front_stiffness": tyres, "rear_stiffness": tyres}
        return {name: getattr(self.vehicle, name) * factor for name, factor in factors.items()}

    def observe(self, now: Now) -> dict[str, Sensor]:
        noises = {"v_y": 0.05, "r": 0.01}
        return {
            name: Sensor(now[name], -most, most, noises[name]) for name, most in _SLIDING.items()
        } | super().observe(now)

    def rewards(self, now: Now) -> Values:
        # The bonus sums to the same for every finished race, and exceeds both costs except far outside a tight bend.
        bonus, endings = PROGRESS_BONUS / self.speed * now.progress, self.endings(now)
        bonus = ca.if_else(
            ca.logic_or(endings["off_track"], endings["spun"]), ca.fmin(bonus, 0) - _CRASH_PENALTY, bonus
        )
        return {"deviation": bonus - _deviation(now) * now.per_widest_squared, "time": bonus - now.duration}

    def totals(self, now: Now) -> dict[str, Any]:
        return super().totals(now) | {"deviation": now.deviation + _deviation(now)}

    def command(self, now: Now) -> Values:
        return {"steering": MAX_STEERING * now.steering, "acceleration": 0}

    def tasks(self) -> dict[str, Task]:
        return {"race": self.task, "preview": self._with_preview}

    def guarding(self) -> Guarding:
        model = RaceModel(self.vehicle, self.speed, self.h, min(track.narrowest for track in self.courses))
        return Guarding(model, self._on_random_tracks)

    def _on_random_tracks(self) -> Ground:
        with warnings.catch_warnings(action="ignore", category=TrackWarning):  # no user has chosen these
            tracks = random_tracks(self.vehicle, self.speed)
            plant = RacePlant(tracks, speed=self.speed, vehicle=self.vehicle, preset="default", h=self.h)
        return of_plant(Simulator(plant, {}))

    def score(self, episode: Episode) -> Score:
        return Score(
            episode.objectives, {"over d_max (m)": max(0.0, episode.info["max_offset"] - self.task.problem.d_max)}
        )

    def constants(self, course: Track) -> dict[str, float]:
        return super().constants(course) | {"per_widest_squared": course.widest**-2}

    def state_bounds(self, course: Track) -> dict[str, tuple[float, float]]:
        return super().state_bounds(course) | {name: (-most, most) for name, most in _SLIDING.items()}

    def meters(self) -> dict[str, Meter]:
        paid = beside_time(self.courses[0].widest ** 2, self.h)
        deviation = Meter(0, paid, lambda before, _, after: self.h / 2 * (before["d"] ** 2 + after["d"] ** 2))
        return {"deviation": deviation, "time": clock(self.h)}

    def stretches(self, course: Track) -> Stretches:
        one_lap, count = copy.copy(self), math.ceil(course.length / (self.speed * max(_STRETCH, 4 * self.h)))
        one_lap.laps, starts = 1, np.linspace(0, course.length, count, endpoint=False)
        heading_for = {"offset": 1, "v_y": _DRIFT, "xi": _DRIFT * self.speed}
        return Stretches(one_lap, starts, ("arc", "deviation", "time"), heading_for)

    def draw(self, episode: Episode, course: Track, figure: Figure) -> None:
        from .drawing import draw_lap

        draw_lap(course, self.speed, episode, figure)

    def panel(self, values: Mapping[str, float]) -> tuple[float, dict[str, str]]:
        return MAX_STEERING * values["steering"], {"∫d² dt": f"{values['deviation']:.1f} m² s"}


def _deviation(now: Now) -> ca.SX:
    return now.duration / 2 * (now.last_offset**2 + now.final_offset**2)
