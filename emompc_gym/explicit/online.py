"""The online solver in the place of a control law."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..common.checks import Floats
from ..pareto.online import OnlineSolver, WarmStart
from ..pareto.status import Status
from ..problem.problem import Problem
from .fitted.exact import online_solver
from .pipeline import Pipeline, Sensed
from .recipe import Recipe


class OnlineLaw:
    """It solves a problem for what a pipeline senses. Threads may share a native one, each with its own warm starts.

    Args:
        weighted: as for a fitted library's dial. With None, its goals are preferences as the recipe's grid takes them.
        guide: for a problem with steep penalties, the one that has constraints in their place. Far beyond those the
            solver stalls or leaps to another minimum, so it begins from the guide's plan, and again where it stalls.
    """

    def __init__(
        self,
        problem: Problem,
        pipeline: Pipeline,
        recipe: Recipe,
        weighted: bool | None,
        solver: str,
        guide: "OnlineLaw | None" = None,
    ) -> None:
        self._guide = guide
        if weighted is None:
            self.solver = OnlineSolver(problem, recipe.settings, recipe.dial, solver)
        else:
            self.solver = online_solver(problem, recipe, weighted, solver, pipeline.plans_in_time)
        # How many samples one step of the plan lasts; a plan over distance is not shifted.
        self._samples = round(problem.h / pipeline.h) if pipeline.plans_in_time else 0
        self._states, self._inputs = len(problem.state_names), len(problem.control_names)

    def plans(
        self,
        sensed: Sensed,
        goals: Floats,
        steps: Sequence[int],
        warm_starts: dict[int, WarmStart],
        rows: Iterable[int],
        length: int = 1,
    ) -> tuple[Floats, list[Status]]:
        """The first `length` controls of those rows, and each row's status. Where a solve fails, the last plan goes on.

        `goals` has one row, or one for each. `steps` counts each row's episode, and at 0 its solver starts cold.
        """
        solver, statuses = self.solver, [Status.UNUSED] * len(steps)
        plans = np.zeros((len(steps), length, self._inputs))
        for row in rows:
            state, parameters = sensed.situations[row, : self._states], sensed.situations[row, self._states :]
            is_new, goal = steps[row] == 0 or row not in warm_starts, goals[min(row, len(goals) - 1)].copy()
            if is_new:
                warm_starts[row] = solver.cold_start(state, parameters)
            warm, later = warm_starts[row], not is_new and self._samples > 0 and steps[row] % self._samples == 0
            if not sensed.defined[row]:
                statuses[row] = solver.skip(warm, later)
            elif not (is_new and self._guide):
                statuses[row] = solver.solve(state, parameters, goal, warm, later)
            if self._guide and statuses[row] in (Status.UNUSED, Status.NOT_CONVERGED):
                guiding = self._guide.solver.cold_start(state, parameters)
                self._guide.solver.solve(state, parameters, goal, guiding)
                warm.controls[:], warm.feedback[:], warm.streak[:] = guiding.controls, guiding.feedback, 0
                statuses[row] = solver.solve(state, parameters, goal, warm)
            plans[row] = solver.controls(warm, length)
        return plans, statuses
