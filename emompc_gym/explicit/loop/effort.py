"""How many runs a verdict can afford. That follows from sizes and not from a clock, so that a seed gives one result."""

from typing import NamedTuple

import numpy as np

from ...pareto.settings import SolverSettings
from ...problem import transcription
from .base import ClosedLoop
from .pool import DriverPool

_COPIED_STEP = 40e-6  # s, for an environment that Python steps
_COPIED_SHARE, _MOST_COPIED_STEPS = 0.1, 300_000  # of the steps, for such an environment
_FEWEST_RUNS = 11  # whatever they cost
_BEST_STARTS, _BEST_STEPS, _STARTS_A_BEST = 6, 800, 16  # at most; of all together; of the solver's for each


class Length(NamedTuple):
    """What a verdict may take."""

    steps: int  # of the agent, in a compiled plant
    runs: int  # at most
    seconds: float  # of a processor's time, for the solver's costs; and half as much for doubtful runs
    starts: int = 400  # at most, which leaves 1% between the excess cost and its bound
    best_episodes: bool = False  # whether it looks for some


USUAL_RUNS = 20_000
UNASKED, OF_A_ROUND = Length(400_000, 2000, 2.0), Length(600_000, 4000, 5.0, starts=48)
OF_A_BUILD = Length(3_000_000, USUAL_RUNS, 25.0, best_episodes=True)
ASKED = OF_A_BUILD._replace(steps=10_000_000)


class Effort(NamedTuple):
    runs: int  # of the agent, each from its own start and at its own preference
    starts: int  # from which the solver drives, at each of a few preferences
    judged_steps: int  # that the solver may take from the starts of doubtful runs
    best_starts: int = 0  # from which IPOPT finds the best whole episode, at each of a few preferences


def affordable_runs(loop: ClosedLoop, length: Length) -> int:
    steps = length.steps if loop.is_portable else min(int(_COPIED_SHARE * length.steps), _MOST_COPIED_STEPS)
    return min(length.runs, max(_FEWEST_RUNS, steps // loop.steps))


def effort_for(pool: DriverPool, length: Length, runs: int | None = None) -> Effort:
    runs, steps = runs or affordable_runs(pool.loop, length), int(length.seconds / solve_seconds(pool))
    starts = int(np.clip(steps // (6 * pool.loop.steps), 2, min(length.starts, max(2, runs // 4))))
    best_starts = min(_BEST_STARTS, starts // _STARTS_A_BEST, _BEST_STEPS // pool.loop.steps)
    return Effort(runs, starts, max(steps // 2, 16 * pool.loop.steps), max(1, best_starts) * length.best_episodes)


def solve_seconds(pool: DriverPool) -> float:
    """Roughly, for one step of one run."""
    recipe, problem = pool.recipe, pool.recipe.problem
    size = len(problem.state_names) + len(problem.control_names)
    seconds = 30e-6 + 2e-9 * problem.horizon * size * (transcription.stage(problem).n_instructions() + 5 * size**2)
    if not (pool.weighted or recipe.settings.weights):
        seconds *= 2.5  # for each objective's minimum too
    if recipe.settings.starts > SolverSettings.starts:
        seconds *= 6
    return seconds * (1 if recipe.solver == "native" else 50) + (0 if pool.loop.is_portable else _COPIED_STEP)
