"""How many runs a verdict can afford. That follows from sizes and not from a clock, so that a seed gives one result."""

from typing import NamedTuple

import numpy as np

from ...pareto.settings import SolverSettings
from ...problem import transcription
from .base import ClosedLoop
from .pool import DriverPool

_COPIED_STEP = 40e-6  # s, for an environment that Python steps
_COPIED_SHARE, _FEWEST_RUNS = 0.1, 11  # of the steps, for such an environment; and whatever they cost
_MOST_STARTS = 400  # which leaves 1% between the excess cost and its bound


class Effort(NamedTuple):
    runs: int  # of the agent, each from its own start and at its own preference
    starts: int  # from which the solver drives, at each of a few preferences
    judged_steps: int  # that the solver may take from the starts of doubtful runs
    searches: bool = True


def affordable_runs(loop: ClosedLoop, steps: int, most: int) -> int:
    """Of the agent, within that many steps of a compiled plant."""
    return min(most, max(_FEWEST_RUNS, int(steps * (1 if loop.is_portable else _COPIED_SHARE)) // loop.steps))


def effort_for(pool: DriverPool, runs: int, seconds: float, searches: bool = True) -> Effort:
    """With about that much of a processor's time for the solver's costs, and half as much for doubtful runs."""
    steps = int(seconds / solve_seconds(pool))
    starts = int(np.clip(steps // (6 * pool.loop.steps), 2, min(_MOST_STARTS, max(2, runs // 4))))
    return Effort(runs, starts, max(steps // 2, 16 * pool.loop.steps), searches)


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
