import casadi as ca
import numpy as np
import pytest

from emompc_gym import Problem
from emompc_gym.pareto.online import OnlineSolver
from emompc_gym.pareto.settings import SolverSettings
from emompc_gym.pareto.stepwise import StepwiseSolver


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "wells_away"), [(OnlineSolver, 1), (StepwiseSolver, 0)])
def test_small_steps_keep_the_plan_in_its_well(kind, wells_away):
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    wells = 2 - ca.cos(u - x) + 0.01 * (u - x) ** 2  # the deepest is at u = x
    problem = Problem(
        state=x, control=u, dynamics=0, running_cost=[wells, 2 * wells], control_bounds=(-9, 9), horizon=1, h=1
    )
    solver, none, weights = kind(problem, SolverSettings(), (0, 1), "native", True), np.zeros(0), np.full(2, 0.5)
    warm = solver.cold_start(np.zeros(1), none)
    for state in (0.0, 5.0):
        solver.solve(np.array([state]), none, weights, warm)
    assert solver.objectives[0] == pytest.approx(1 + wells_away * 0.01 * (2 * np.pi) ** 2 / 1.02, rel=1e-3)
