"""The online solver in the place of a control law."""

from collections.abc import Sequence

import numpy as np

from ..common.checks import Floats
from ..pareto.online import OnlineSolver, WarmStart
from ..pareto.status import Status
from ..problem.problem import Problem
from .fitted.exact import online_solver
from .pipeline import Pipeline, Sensed
from .recipe import Recipe

_UNSOLVED = Status.UNUSED, Status.NOT_CONVERGED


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
        rows: Sequence[int],
        length: int = 1,
    ) -> tuple[Floats, list[Status]]:
        """The first `length` controls of those rows, and each row's status. Where a solve fails, the last plan goes on.

        `goals` has one row, or one for each. `steps` counts each row's episode, and at 0 its solver starts cold.
        """
        solver, statuses = self.solver, [Status.UNUSED] * len(steps)
        states, parameters = sensed.situations[:, : self._states], sensed.situations[:, self._states :]
        goal_of = {row: goals[min(row, len(goals) - 1)].copy() for row in rows}
        if new := [row for row in rows if steps[row] == 0 or row not in warm_starts]:
            warm_starts.update(zip(new, solver.cold_starts(states[new], parameters[new]), strict=True))
        for row in rows:
            later = row not in new and self._samples > 0 and steps[row] % self._samples == 0
            if not sensed.defined[row]:
                statuses[row] = solver.skip(warm_starts[row], later)
            elif not (row in new and self._guide):
                statuses[row] = solver.solve(states[row], parameters[row], goal_of[row], warm_starts[row], later)

        if self._guide and (stalled := [row for row in rows if statuses[row] in _UNSOLVED]):
            guide = self._guide.solver
            for row, guiding in zip(stalled, guide.cold_starts(states[stalled], parameters[stalled]), strict=True):
                guide.solve(states[row], parameters[row], goal_of[row], guiding)
                warm = warm_starts[row]
                warm.controls[:], warm.feedback[:], warm.streak[:] = guiding.controls, guiding.feedback, 0
                statuses[row] = solver.solve(states[row], parameters[row], goal_of[row], warm)

        plans = np.zeros((len(steps), length, self._inputs))
        for row in rows:
            plans[row] = solver.controls(warm_starts[row], length)
        return plans, statuses
