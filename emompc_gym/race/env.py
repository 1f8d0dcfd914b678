"""The race track as a Gymnasium environment."""

import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from .._checks import Floats, Singles, as_dataclass, choice, positive, whole
from ..environment.base import CompiledEnv, Layout, Paths, Score, VectorReward
from ..errors import InputError
from ..problem import transcription
from . import step as kernel
from . import tuning
from .centre_line import LEFT, RIGHT, X, Y
from .problem import RaceProblem
from .track import Track, as_track
from .vehicle import MAX_STEERING, Vehicle, substeps_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..evaluation.rollout import Rollout
    from ..explicit.recipe import Recipe

_PRESETS = {"default": ("parkland", 15.0), "paper": ("paper-large", 30.0)}  # track and speed
_TIME_ALLOWED = 3.0  # times what the centre line takes


class RaceTrackEnv(CompiledEnv):
    """A car at constant speed, to be steered near the centre line and quickly round. See docs/race.md.

    Args:
        track: a built-in name, "random-SEED", the path of a centre-line file, or a `Track`.
        speed: forward speed in m/s; 15 by default, 30 in the paper's preset.
        h: sample time in seconds.
        vehicle: a `Vehicle`, or a dict of the fields that differ from the paper's car.
        laps: how many laps make the race.
        rho: the weight of lap time in the reward.
        preset: "default", or "paper" for the paper's speed, track and MOCP.
        random_start: start each episode at a random place, a little off the centre line.
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 20}  # noqa: RUF012
    observation_names = (
        *("v_y", "r", "xi", "d", "kappa", "room_left", "room_right"),
        *(f"kappa_{(i + 1) * kernel.PREVIEW_INTERVAL:g}s" for i in range(kernel.PREVIEW_POINTS)),
        "lap_share",
    )
    _advance = staticmethod(kernel.advance)
    _endings: Mapping[int, str] = {kernel.OFF_TRACK: "off_track", kernel.SPUN: "spun"}
    _reset_options = ("state", "random_start")
    problem: RaceProblem

    def __init__(
        self,
        track: str | os.PathLike[str] | Track | None = None,
        *,
        speed: float | None = None,
        h: float = 0.05,
        vehicle: Vehicle | Mapping[str, float] | None = None,
        laps: int = 1,
        rho: Any = 0.5,
        preset: str = "default",
        random_start: bool = False,
        render_mode: str | None = None,
    ) -> None:
        self.preset = choice("preset", preset, _PRESETS)
        usual_track, usual_speed = _PRESETS[preset]
        self.track = as_track(usual_track if track is None else track)
        self.speed = positive("speed", usual_speed if speed is None else speed)
        self.vehicle = as_dataclass(Vehicle, "vehicle", vehicle)
        self.laps = whole("laps", laps, high=10**6)
        self.random_start = bool(random_start)
        h = positive("h", h)
        if self.laps > 1 and not self.track.closed:
            raise InputError(f"track {self.track.name!r} is open, so laps must be 1, not {laps}")
        if self.speed * h > self.track.length / 4:
            raise InputError(
                f"the track is {self.track.length:.3g} m long and one step covers {self.speed * h:.3g} m. "
                "Check that its points are in metres, or lower speed or h"
            )

        substeps = substeps_for(self.vehicle, self.speed, h, time_constants=0.25)  # finer than any prediction
        plant = RaceProblem(vehicle=self.vehicle, speed=self.speed, h=h, substeps=substeps)
        x, action, p = transcription.symbols(plant)
        moved, _ = transcription.step(plant)(x, MAX_STEERING * action, ca.DM.zeros(p.numel()))
        max_steps = math.ceil(_TIME_ALLOWED * self.laps * self.track.length / (self.speed * h))
        widest = self.track._table[:, [LEFT, RIGHT]].max()
        super().__init__(
            problem=tuning.problem_for(self.track, self.vehicle, self.speed, h, preset),
            h=h,
            rho=rho,
            render_mode=render_mode,
            model=ca.Function("model", [x, action], [moved]),
            observation_bounds=([*-kernel.OBSERVATION_LIMITS, 0], [*kernel.OBSERVATION_LIMITS, 1]),
            reward_bounds=([-kernel.REWARD_LIMIT] * 2, [kernel.REWARD_LIMIT] * 2),
            memory_size=kernel.LAP_ENDS + self.laps,
            constants=np.array([h, self.speed, self.track.length, self.track.closed, self.laps, max_steps, widest]),
            course=self.track._table,
        )

    def _check_options(self, options: dict[str, Any]) -> dict[str, Any]:
        options = super()._check_options(options)
        if options.get("state") is not None and np.abs(options["state"]).max() > 1e9:
            raise InputError(f"state must be (p1, p2, theta, v_y, r) in SI units, not {options['state']}")
        return options

    def _start(self, state: Floats | None = None, random_start: bool | None = None, **_: Any) -> None:
        if state is not None:
            arc = self._nearest_arc(state)
        else:
            arc = offset = xi = 0.0
            if self.random_start if random_start is None else random_start:
                arc = self.np_random.uniform(0, self.track.length * (1 if self.track.closed else 0.5))
                left, right = map(float, self.track.widths(arc))
                offset, xi = 0.3 * self.np_random.uniform(-right, left), self.np_random.uniform(-0.1, 0.1)
            state = np.array([*self.track.position(arc, offset), self.track.heading(arc) + xi, 0, 0])
        self._memory[:5], self._memory[kernel.ARC] = state, arc
        kernel.place(self._memory, self._constants, self._course)
        self._memory[kernel.START] = self._memory[kernel.ARC]

    def _nearest_arc(self, state: Floats) -> float:
        """The arc length nearest to the car; where several parts of the track hold it, the best aligned."""
        table = self._course[:-1]
        distance = np.hypot(table[:, X] - state[0], table[:, Y] - state[1])
        nearest = (distance <= np.roll(distance, 1)) & (distance <= np.roll(distance, -1))
        holding = nearest & (distance <= table[:, [LEFT, RIGHT]].max(axis=1))
        alignment = table[:, X + 1] * math.cos(state[2]) + table[:, Y + 1] * math.sin(state[2])
        spacing = self.track.length / len(table)
        score = np.where(holding, alignment / spacing - 0.1 * distance / self._constants[kernel.WIDEST], -np.inf)
        return float(score.argmax() if holding.any() else distance.argmin()) * spacing

    def _observe(self) -> Singles:
        observation = np.empty(self._observation_size, np.float32)
        kernel.observe(observation, self._memory, self._constants, self._course)
        return observation

    def _summary(self) -> dict[str, Any]:
        lap_ends = self._memory[kernel.LAP_ENDS :][: int(self._memory[kernel.LAPS_DONE])]
        return {
            "objectives": self._memory[[kernel.DEVIATION, kernel.TIME]],
            "lap_times": tuple(np.diff(lap_ends, prepend=0).tolist()),
        }

    def _frame(self) -> np.ndarray:
        from .scene import draw_frame

        return draw_frame(self)

    def _course_name(self) -> str:
        return self.track.name

    def _score_names(self) -> tuple[str, ...]:
        return "integral of d^2 (m^2 s)", "time (s)"

    def _score(self, run: "Rollout") -> Score:
        beyond = max(0.0, float(np.abs(run.observations[:, 3]).max()) - self.problem.d_max)
        return Score(run.objectives, {"over d_max (m)": beyond})

    def _draw_comparison(self, fronts: "Axes", lines: "Axes", paths: Paths) -> None:
        from .drawing import draw_lines

        draw_lines(self.track, lines, paths)

    def _draw(self, run: "Rollout", figure: "Figure") -> None:
        from .drawing import draw_lap

        draw_lap(self.track, self.speed, run, figure)

    def _layout(self) -> Layout:
        return super()._layout()._replace(position=(self.observation_names.index("lap_share"), self.track.length))

    def _situation(self, observation: ca.SX) -> tuple[Any, Any]:
        return self.problem._functions["lift"](observation[:5])

    def _recipe(self) -> "Recipe":
        return tuning.recipe_for(self.problem, self.track, self.preset)

    def _misfits(self, recipe: "Recipe") -> list[str]:
        return tuning.misfits(recipe, self.problem, self.track, self.h)


class MORaceTrackEnv(VectorReward, RaceTrackEnv):
    """`RaceTrackEnv` with the vector of rewards."""
