"""The preview library imitates its problem's solver, and is then polished on the plant itself.

That is on stretches of random tracks, under noise, wind, another mass and other tyres, and a delay that it is not told.
"""

import warnings
from typing import cast

import casadi as ca
import numpy as np

from ..codegen.statements import Statement, Values
from ..common.checks import Floats
from ..courses.track.track import Track
from ..environment.agent.stages import pipeline_for
from ..environment.loops.compiled import InventedLoop, TotalledRuns, restarted
from ..environment.loops.equations import PlantEquations
from ..environment.simulator import Simulator
from ..environment.stepping import EVENT, RELOCATE
from ..errors import TrackWarning
from ..explicit.loop.base import Equations, Runs, Starts, Training, draw_seeds
from ..explicit.loop.model import ModelLoop
from ..explicit.recipe import Recipe
from .invented import invented_track
from .plant import RacePlant
from .preview import PreviewProblem
from .vehicle import MAX_STEERING

_TRACKS, _KEPT_BACK = 56, 16  # how many; how many of them are for checks alone
# A track's sharpest bend, as a share of the library's range of curvature; and that of one for checks.
_SHARPEST, _USUAL_SHARPEST = (0.05, 0.7), (0.06, 0.5)
_WIDTH = 1.6  # on each side, times d_max
_SAMPLE = 0.05  # s
_RUN, _CHECKED_RUN = 10.0, 60.0  # s. The dial is to be even for laps, and not for each bend
_MISMATCH = {"mass": (0.85, 1.3), "tyres": (0.7, 1.2)}
_NOISE, _WIND, _GUSTS = 0.6, 0.5, 0.15  # for each metre of d_max; and as shares of the speed
_DELAYS = (0.9, 0.04, 0.01, 0.05)  # the chances of 0, 1, ... samples
_OVERSHOOT = 0.04  # of d_max: what is tolerated
_EFFORT = (0.1, 0.01)  # in each objective


def _track(number: int, problem: PreviewProblem, curvature: float) -> Track:
    shares = _USUAL_SHARPEST if number < _KEPT_BACK else _SHARPEST
    share = np.exp(np.random.default_rng(number).uniform(*np.log(shares)))
    return invented_track(number, _WIDTH * problem.d_max, share * curvature)


class RandomTracks(InventedLoop):
    def __init__(self, recipe: Recipe) -> None:
        self.problem = problem = cast(PreviewProblem, recipe.problem)
        h, speed = problem.h / max(1, round(problem.h / _SAMPLE)), problem.speed
        with warnings.catch_warnings(action="ignore", category=TrackWarning):  # no user has chosen these
            tracks = [_track(number, problem, recipe.grid["kappa[0]"][-1]) for number in range(_TRACKS)]
            plant = RacePlant(tracks, speed=speed, vehicle=problem.vehicle, preset="default", h=h)
        wind = {"wind": (-min(40, _WIND * speed), min(40, _WIND * speed)), "gusts": min(40, _GUSTS * speed)}
        simulator = Simulator(plant, {"mismatch": _MISMATCH, "sensor_noise": _NOISE * problem.d_max, **wind})
        task = plant.tasks()["preview"]
        task.problem = problem
        super().__init__(simulator, pipeline_for(task, simulator, recipe))
        self.steps, self.tolerances, self.nominal = round(1.5 * _CHECKED_RUN / h), {}, ModelLoop(recipe)
        self.description = "the disturbed plant, on stretches of random tracks"
        self.training = Training(dial_runs=96, run_length=round(1.5 * _RUN / h))

    def usual_starts(self, count: int, rng: np.random.Generator) -> Starts:
        return self._starts(rng.integers(_KEPT_BACK, size=count), _CHECKED_RUN, rng)

    def wide_starts(self, count: int, rng: np.random.Generator) -> Starts:
        return self._starts(rng.integers(_KEPT_BACK, _TRACKS, count), _RUN, rng)

    def _starts(self, numbers: np.ndarray, duration: float, rng: np.random.Generator) -> Starts:
        """Most are near the centre line."""
        simulator, speed, seeds = self.simulator, self.problem.speed, draw_seeds(len(numbers), rng)
        rows = restarted(simulator, [{"course": each} for each in numbers], seeds)
        for number, track in enumerate(simulator.plant.courses):
            count = int((on_it := numbers == number).sum())
            arcs, (offsets, turns) = rng.uniform(0, track.length, count), rng.uniform(-1, 1, (2, count)) ** 5
            poses = track.position(arcs, self.problem.d_max / 2 * offsets), track.heading(arcs) + 0.05 * turns
            rows[on_it, :5] = np.column_stack([*poses, np.zeros(count), speed * track.curvature(arcs)])
            rows[on_it, simulator.slots["arc"]] = arcs
        rows[:, EVENT] = RELOCATE
        simulator.observe(rows, np.zeros((len(rows), 2)))
        rows[:, simulator.slots["line"]] = rows[:, simulator.slots["arc"]] + duration * speed
        return Starts.of_states(rows, seeds)

    def equations(self) -> Equations:
        return _LateEquations(self)

    def begin(self, starts: Starts, steps: int | None = None) -> Runs:
        return TotalledRuns(self.simulator, starts.states, self.tolerances)


class _LateEquations(PlantEquations):
    """Each run has its own delay, which follows from its seed.

    The objectives are the plant's, with further terms as in `PreviewProblem`. Without the effort, weaving would pay.
    """

    def __init__(self, loop: RandomTracks) -> None:
        super().__init__(loop.simulator, lambda starts: starts.states)
        self._problem, now = loop.problem, self.now
        self.names.append("delay")
        self.objectives, self.in_problems_units = ["first objective", "second objective"], True
        self.violations = [ca.fmax(0, now.max_offset / loop.problem.d_max - 1) / _OVERSHOOT]

    def rows(self, starts: Starts, positions: Floats) -> Floats:
        delays = np.searchsorted(np.cumsum(_DELAYS), starts.seeds % 1000 / 1000, side="right")
        return np.column_stack([starts.states, delays])

    def delayed(self, action: ca.SX) -> Values:
        names = [f"steering {age} samples ago" for age in range(1, len(_DELAYS))]
        actions = [action, *(self.now[name] for name in names)]
        applied = sum(ca.if_else(self.now.delay == age, each, 0) for age, each in enumerate(actions))
        return {"steering": applied, **dict(zip(names, actions, strict=False))}

    def step(self, action: ca.SX) -> list[Statement]:
        now = self.now
        effort = self._problem.control_weight * (MAX_STEERING * now.steering) ** 2
        rates = 2 * now.offset**4 / self._problem.d_max**2 + _EFFORT[0] * effort, _EFFORT[1] * effort
        more = {f"more {i}": now[f"more {i}"] + self.running * self.simulator.h * rate for i, rate in enumerate(rates)}
        totals = now.deviation + more["more 0"], now.time + more["more 1"]
        return [*super().step(action), {**more, **dict(zip(self.objectives, totals, strict=True))}]
