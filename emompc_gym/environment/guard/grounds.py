"""Where the guard of an environment is trained, and where it is tried."""

from typing import Any

import numpy as np

from ...common.copies import joined
from ...explicit.guard.trials import Ground
from ...explicit.loop.base import Runs, draw_seeds
from ...explicit.loop.starts import StartSource
from ..agent.stages import pipeline_for
from ..loops.compiled import TotalledRuns, restarted
from ..loops.recorded import digest
from ..problems.env import ProblemEnv
from ..simulator import Simulator
from ..task import Task

_LONGEST = 400  # steps of a run


def training_ground(env: Any) -> Ground:
    """Undisturbed, and from wide starts."""
    if isinstance(env, ProblemEnv):
        return _of_problem(env, is_disturbed=False)
    return of_plant(Simulator(env.plant, {}))


def trial_ground(env: Any, task: Task | None) -> Ground | None:
    """The environment as it is. None if that would need copies, and it allows none."""
    if env.is_compiled:
        return _of_problem(env, is_disturbed=True) if isinstance(env, ProblemEnv) else of_plant(env._simulator)
    loop = task and env.exact_loop(pipeline_for(task, env._simulator, task.recipe), task.recipe)
    if not loop:
        return None

    def begin(count: int, rng: np.random.Generator) -> Runs:
        return loop.begin(loop.usual_starts(count, rng))

    return Ground(begin, min(loop.steps, _LONGEST), loop.identity, is_slow=True)


def of_plant(simulator: Simulator) -> Ground:
    def begin(count: int, rng: np.random.Generator) -> Runs:
        courses, options = rng.integers(len(simulator.world.constants), size=count), [{"random_start": True}] * count
        return TotalledRuns(simulator, restarted(simulator, options, draw_seeds(count, rng), courses), ())

    return Ground(begin, min(simulator.most_steps, _LONGEST), digest(simulator.identity))


def _of_problem(env: ProblemEnv, is_disturbed: bool) -> Ground:
    """From its own starts, and from the whole ranges whatever starts it has."""
    task = env.plant.task
    pipeline = pipeline_for(task, env._simulator, task.recipe)
    loop = env._simulated(pipeline, task.recipe, is_disturbed)
    whole = StartSource(task.recipe.problem, task.recipe.grid, {}, loop.region.choices, loop.steps, is_disturbed)

    def begin(count: int, rng: np.random.Generator) -> Runs:
        own = count // 8
        others = whole.anywhere(count - own, rng) if is_disturbed else whole.wide(count - own, rng)
        return loop.begin(joined([loop.usual_starts(own, rng), others]))

    ranges = task.recipe.grid.bounds.tobytes()
    return Ground(begin, min(loop.steps, _LONGEST), digest(loop.identity, ranges))
