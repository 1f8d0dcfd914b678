"""The race track as a Gymnasium environment."""

import math
import os
import warnings
import zlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import casadi as ca
import numpy as np

from ..common.checks import Floats, as_dataclass, choice, number, positive, whole
from ..courses.track.centre_line import LEFT, RIGHT, X, Y
from ..courses.track.track import OPTIONS, Track, as_track
from ..environment.base import Paths, Score, VectorReward
from ..environment.batch import BatchedEnv
from ..environment.course_env import CourseEnv
from ..environment.routines import Routines
from ..errors import InputError, TrackWarning
from . import clearance, course, model, outcome, tuning
from . import step as kernel
from .problem import RaceProblem
from .vehicle import Vehicle

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..evaluation.rollout import Rollout
    from ..explicit.recipe import Recipe

_PRESETS = {"default": ("parkland", 15.0), "paper": ("paper-large", 30.0)}  # track and speed
_STRETCH, _DRIFT = 0.8, 0.15  # s
_FASTEST = 340.0  # m/s
_TIME_ALLOWED = 3.0  # times what the centre line takes


TrackLike = str | os.PathLike[str] | Track | np.ndarray


class RaceTrackEnv(CourseEnv[Track]):
    """A car at constant speed, to be steered near the centre line and quickly round. See docs/race.md.

    Args:
        track: a built-in name, "random-SEED", the path of a file, an array of points or a `Track`; or a list of those.
        speed: forward speed in m/s; 15 by default, 30 in the paper's preset.
        h: sample time in seconds.
        vehicle: a `Vehicle`, or a dict of the fields that differ from the paper's car.
        laps: how many laps make the race.
        rho: the weight of lap time in the reward.
        preset: "default", or "paper" for the paper's speed, track and MOCP.
        options: scale, width, reverse, closed, tolerance and circuit, for the track (docs/files.md); random_start,
            random_course, random_rho, observe_rho, sensor_noise, action_delay, wind, gusts and mismatch
            (docs/training.md).
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 20}  # noqa: RUF012
    _noun, _share, _parts = "track", "lap_share", ("mass", "tyres")
    _course_options, _target_names = OPTIONS, ("deviation", "time")
    _sensors: ClassVar = {
        **{"v_y": 0.05, "r": 0.01, "xi": 0.005, "d": 0.05, "kappa": 0.001, "room_left": 0.05, "room_right": 0.05},
        **{f"kappa_{(i + 1) * course.PREVIEW_INTERVAL:g}s": 0.001 for i in range(course.PREVIEW_POINTS)},
        "lap_share": 0.0,
    }
    _advance, _refresh = staticmethod(kernel.advance), staticmethod(kernel.refresh)
    _advance_batch = staticmethod(kernel.advance_batch)
    _endings: ClassVar = {kernel.OFF_TRACK: "off_track", kernel.SPUN: "spun"}
    problem: RaceProblem

    def __init__(
        self,
        track: TrackLike | Sequence[TrackLike] | None = None,
        *,
        speed: float | None = None,
        h: float = 0.05,
        vehicle: Vehicle | Mapping[str, float] | None = None,
        laps: int = 1,
        rho: Any = 0.5,
        preset: str = "default",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.preset = choice("preset", preset, _PRESETS)
        usual_track, usual_speed = _PRESETS[preset]
        self._read_options(track, usual_track, as_track, options)
        self.speed = number("speed", positive("speed", usual_speed if speed is None else speed), 0, _FASTEST)
        self.vehicle = as_dataclass(Vehicle, "vehicle", vehicle)
        self.laps = whole("laps", laps, high=10**4)
        h = positive("h", h)
        for each in self.courses:
            if message := clearance.advice(each, self.vehicle, self.speed):
                warnings.warn(message, TrackWarning, stacklevel=2)
                break
        records = [self._record(each, h) for each in self.courses]
        self._assemble(
            problem=tuning.problem_for(self.courses, self.vehicle, self.speed, h, preset),
            h=h,
            rho=rho,
            render_mode=render_mode,
            routines=lambda row: Routines(
                model.passes(row, self.vehicle, self.speed, h, self._variations),
                outcome.settle(row, self.speed, h, self.laps),
                outcome.observe(row),
            ),
            observation_bounds=([*np.negative(outcome.OBSERVATION_LIMITS), 0], [*outcome.OBSERVATION_LIMITS, 1]),
            reward_limit=outcome.REWARD_LIMIT,
            reported=range(kernel.DEVIATION, kernel.LAP_TIMES + self.laps),
            settings=(self.laps, self.speed, zlib.crc32(repr(self.vehicle).encode())),  # to tell snapshots apart
            tabulate=(course.tabulate, self.speed),
            records=records,
        )

    @property
    def track(self) -> Track:
        """The one that is being driven."""
        return self.course

    def _record(self, track: Track, h: float) -> tuple[float, ...]:
        if self.laps > 1 and not track.closed:
            raise InputError(f"track {track.name!r} is open, so laps must be 1, not {self.laps}")
        if self.speed * h > track.length / 4:
            raise InputError(
                f"the track is {track.length:.3g} m long and one step covers {self.speed * h:.3g} m. "
                "Check that its points are in metres, or lower speed or h"
            )
        max_steps = math.ceil(_TIME_ALLOWED * self.laps * track.length / (self.speed * h))
        return track.length, max_steps, len(track.table) - 1, track.closed, 1 / track.length, track.widest**-2

    def _check_options(self, options: dict[str, Any]) -> dict[str, Any]:
        options = super()._check_options(options)
        if options.get("state") is not None:
            limits = (1e9, 1e9, 1e9, *outcome.OBSERVATION_LIMITS[:2])
            for name, value, limit in zip(self.problem.state_names, options["state"], limits, strict=True):
                number(f"the state's {name}", value, -limit, limit)
        return options

    def _put(self, row: Floats, state: Floats, course: Track) -> None:
        row[:5], row[kernel.ARC] = state, _nearest_arc(course, state)

    def _totals(self, reports: Floats) -> dict[str, np.ndarray]:
        return {"objectives": reports[:, :2], "max_offset": reports[:, 2], "lap_times": reports[:, 3:]}

    def _summary(self) -> dict[str, Any]:
        summary = super()._summary()
        return summary | {"lap_times": summary["lap_times"][: int(self._memory[kernel.LAPS_DONE])]}

    def _nominal(self, user: str) -> "RaceTrackEnv":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TrackWarning)  # said already
            track = self._only_course(user)
            return RaceTrackEnv(track, speed=self.speed, h=self.h, vehicle=self.vehicle, preset=self.preset)

    def _stretches(self) -> tuple[Floats, Floats]:
        reading = np.zeros((4, len(self._memory)))
        reading[range(4), [kernel.ARC, kernel.DEVIATION, kernel.TIME, kernel.OFFSET]] = 1
        reading[3, [3, kernel.XI]] = _DRIFT, _DRIFT * self.speed  # the offset that the car is heading for
        count = math.ceil(self.track.length / (self.speed * max(_STRETCH, 4 * self.h)))
        return np.linspace(0, self.track.length, count, endpoint=False), reading

    def _frame(self) -> np.ndarray:
        from .scene import draw_frame

        return draw_frame(self)

    def _course_name(self) -> str:
        return self.track.name

    def _score_names(self) -> tuple[str, ...]:
        return "integral of d^2 (m^2 s)", "time (s)"

    def _score(self, run: "Rollout") -> Score:
        beyond = max(0.0, run.info["max_offset"] - self.problem.d_max)
        return Score(run.objectives, {"over d_max (m)": beyond})

    def _draw_comparison(self, fronts: "Axes", lines: "Axes", paths: Paths) -> None:
        from .drawing import draw_lines

        draw_lines(self.track, lines, paths)

    def _draw(self, run: "Rollout", figure: "Figure") -> None:
        from .drawing import draw_lap

        draw_lap(self.track, self.speed, run, figure)

    def _situation(self, observation: ca.SX) -> tuple[Any, Any]:
        return self.problem.functions["lift"](observation[:5])

    def _recipe(self) -> "Recipe":
        return tuning.recipe_for(self.problem, self.courses, self.preset)

    def _misfits(self, recipe: "Recipe") -> list[str]:
        return tuning.misfits(recipe, self.problem, self.courses, self.h)


def _nearest_arc(track: Track, state: Floats) -> float:
    """The arc length nearest to the car; where several parts of the track hold it, the best aligned."""
    table = track.table[:-1]
    distance = np.hypot(table[:, X] - state[0], table[:, Y] - state[1])
    nearest = (distance <= np.roll(distance, 1)) & (distance <= np.roll(distance, -1))
    holding = nearest & (distance <= table[:, [LEFT, RIGHT]].max(axis=1))
    alignment = table[:, X + 1] * math.cos(state[2]) + table[:, Y + 1] * math.sin(state[2])
    spacing = track.length / len(table)
    score = np.where(holding, alignment / spacing - 0.1 * distance / track.widest, -np.inf)
    return float(score.argmax() if holding.any() else distance.argmin()) * spacing


class MORaceTrackEnv(VectorReward, RaceTrackEnv):
    """`RaceTrackEnv` with the vector of rewards."""


class BatchedRaceTrackEnv(BatchedEnv):
    _single = RaceTrackEnv


class BatchedMORaceTrackEnv(BatchedEnv):
    _single = MORaceTrackEnv
