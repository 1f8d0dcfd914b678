"""The check that a derived library gets: on the environment itself, beside the online solver."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..common.checks import Floats, Integers
from ..environment.memory import LONGEST_DELAY
from ..environment.problems.env import ProblemEnv
from ..environment.single import name_of, simulator_of, unwrap
from ..environment.task import Task, task_functions
from ..evaluation.rollout import rollout
from ..explicit.axes import unfolded_bounds
from ..explicit.library import Library
from ..explicit.validation import closed_loop
from ..explicit.validation.closed_loop import Effort, Outcomes
from ..pareto.settings import SolverSettings
from ..problem.symbols import evaluate_rows
from .nmpc import NMPC

_OWN_STEPS, _SOLVED_STEPS = 100_000, 20_000  # about what the library and the solver drive
_FEW = 0.05  # of the runs may break a limit without a warning, as a grid keeps constraints only at its nodes


def check_on_plant(explicit: Callable[..., Any], env: Any, task: Task, library: Library, progress: bool) -> bool:
    """Add the figures to the library's verification, unless they are there. Says whether it did."""
    known, plant = library.verification, unwrap(env)
    is_model = isinstance(plant, ProblemEnv)
    if not task.needs_check or (known is not None and (not library.recipe.fit or is_model or "plant" in known)):
        return False
    plant, unchecked = plant.for_checks(), Library(library.law)
    if isinstance(plant, ProblemEnv) and not is_model:  # the model stands in for someone else's environment
        if known is not None:
            return False
        task = plant.plant.task
    predicts = task.plans_in_time and not task.problem.discrete
    delay = min(simulator_of(plant).variations.delay, LONGEST_DELAY) if predicts else 0
    agents = (
        explicit(plant, library=unchecked, task=task, delay=delay),
        NMPC(plant, library=unchecked, task=task, solver=library.recipe.solver, delay=delay),
    )
    situation = task_functions(task, plant.observation_names, len(plant.plant.inputs))[0]
    bounds, reduce = unfolded_bounds(library.problem, library.grid), library.problem.functions["reduce"]

    def run(solver: bool, seed: int, weights: Floats) -> tuple[Floats, float, Floats]:
        agents[solver].rho = plant.rho = weights
        episode = rollout(plant, agents[solver], seed=seed)
        score = plant.plant.score(episode)
        (points,) = evaluate_rows(reduce, *evaluate_rows(situation, episode.observations.astype(float)))
        objectives = score.objectives if episode.finished and score.kept_rules else np.nan * weights
        return (
            objectives,
            max(score.violations.values(), default=0.0),
            np.nanmax(closed_loop.reach_of(points, bounds), axis=0),
        )

    def runs(solver: bool, seeds: Integers, weights: Floats) -> Outcomes:
        found = [run(solver, seed, row) for seed, row in zip(seeds.tolist(), weights, strict=True)]
        return Outcomes._make(map(np.array, zip(*found, strict=True)))

    first, second = (rollout(plant, agents[0], seed=seed).observations for seed in (0, 1))
    effort = Effort(11, 1, random=False)
    if len(plant.courses) > 1 or not np.array_equal(first, second):
        solved = _SOLVED_STEPS * SolverSettings.starts // max(SolverSettings.starts, library.recipe.settings.starts)
        counts = np.clip([_OWN_STEPS // len(first), solved // (5 * len(first))], [11, 1], [300, 24])
        effort = Effort(*counts.tolist())
    # A plant of its own says by its endings and its score which violations are too much.
    tolerance = closed_loop.tolerated_violation(library.recipe) if plant.plant.ruled_by_problem else np.inf
    risk, rng = 1 - closed_loop.CONFIDENCE, np.random.default_rng(0)
    figures = closed_loop.verify(runs, plant.reward_dim, effort, tolerance, risk, rng)[0]
    figures |= {"source": name_of(plant), "missed": closed_loop.shortfall(figures)}
    if not figures["failed"] and figures["lost"] <= _FEW * figures["runs"]:
        figures["missed"] = ""
    library.verification = figures if known is None else known | {"plant": figures}
    if progress or figures["lost"]:
        print(closed_loop.describe_verification(figures), file=sys.stderr)
    return True
