"""What the solver gives for a fitted library's meaning of rho."""

from dataclasses import replace

import numpy as np

from ...common.checks import Floats, Integers
from ...pareto.batch import lift
from ...pareto.online import OnlineSolver
from ...pareto.settings import SolverSettings
from ...pareto.status import Status
from ...pareto.stepwise import StepwiseSolver
from ...problem.problem import Problem
from ..exact.solver import Exact, Plans
from ..recipe import Recipe
from .dial import Dial


def whole_fronts(recipe: Recipe) -> SolverSettings:
    """A fitted recipe's weights only bound its dial."""
    return replace(recipe.settings, method="ellipse", weights=None)


def online_solver(problem: Problem, recipe: Recipe, weighted: bool, solver: str, in_time: bool = True) -> OnlineSolver:
    """For the `goals` of a dial. `in_time` is a task's `plans_in_time`."""
    kind = StepwiseSolver if weighted and not in_time else OnlineSolver
    return kind(problem, whole_fronts(recipe), (0, 1), solver, weighted)


class ExactOnDial(Exact):
    def __init__(self, recipe: Recipe, dial: Dial) -> None:
        super().__init__(recipe, threads=1)
        self._goals = dial.goals(self.weights)
        self._online = online_solver(recipe.problem, recipe, dial.weighted, recipe.solver)

    def plans(self, points: Floats, levels: Integers) -> Plans:
        nodes, solver, controls, statuses = lift(self.recipe.problem, points), self._online, [], []
        for state, parameters, defined, level in zip(
            nodes.states, nodes.parameters, nodes.defined, levels, strict=True
        ):
            warm = solver.cold_start(state, parameters)
            statuses.append(solver.solve(state, parameters, self._goals[level], warm) if defined else Status.UNDEFINED)
            controls.append(solver.controls(warm, self.recipe.problem.horizon))
        return Plans(np.array(controls), np.array(statuses))
