"""Problems that are badly scaled, or unstable."""

import casadi as ca
import numpy as np
import pytest

from emompc_gym import Problem, solve_pareto

pytestmark = pytest.mark.parametrize("solver", ["native", "ipopt"])
x, u = ca.SX.sym("x", 2), ca.SX.sym("u")


@pytest.mark.parametrize("horizon", [10, 25, 35])
def test_an_unstable_linear_plant_keeps_its_front(solver, horizon):
    a, b = np.array([[1, 0.1], [1, 1]]), np.array([[0], [0.1]])
    problem = Problem(
        state=x,
        control=u,
        next_state=ca.DM(a) @ x + ca.DM(b) @ u,
        running_cost=[x[0] ** 2 + 0.001 * u**2, 0.05 * u**2],
        terminal_cost=[ca.sumsqr(x)] * 2,
        control_bounds=(-5, 5),
        horizon=horizon,
    )
    least = []
    for q, r in ((np.diag([1, 0]), 0.001), (np.zeros((2, 2)), 0.05)):
        p = np.eye(2)
        for _ in range(horizon):
            p = q + a.T @ p @ (a - b @ np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a))
        least.append(1e-4 * p[0, 0])
    front = solve_pareto(problem, [0.01, 0], solver, targets=4)
    assert len(front) == 6
    np.testing.assert_allclose(front.objectives.min(axis=0), least, rtol=1e-4)


@pytest.mark.parametrize("angle", [0.01, -0.05, 0.3])
def test_a_pendulum_near_the_top_is_balanced_and_not_swung_round(solver, angle):
    problem = Problem(
        state=x,
        control=u,
        dynamics=[x[1], 9.81 * ca.sin(x[0]) + u],
        running_cost=[1 - ca.cos(x[0]) + 0.001 * u**2, 0.05 * u**2],
        terminal_cost=[10 * (1 - ca.cos(x[0])) + 0.3 * x[1] ** 2] * 2,
        control_bounds=(-5, 5),
        horizon=20,
        h=0.1,
    )
    front = solve_pareto(problem, [angle, 0], solver, targets=2)
    assert front.objectives[0, 0] < 0.4 * angle**2  # a full turn costs about 1
    assert front.controls[0, 0, 0] * angle < 0


@pytest.mark.parametrize("unit", [1e5, 1e-7])
def test_the_units_of_a_constrained_state_do_not_matter(solver, unit):
    def front(size):
        problem = Problem(
            state=x,
            control=u,
            dynamics=[x[1], size * u - x[0]],
            running_cost=[(x[0] / size) ** 2 + 0.01 * u**2, u**2],
            inequality=x[1] >= -1.2 * size,
            terminal_equality=x == 0,
            control_bounds=(-3, 3),
            horizon=10,
            h=0.3,
        )
        return solve_pareto(problem, [size, 0], solver, targets=3)

    np.testing.assert_allclose(front(unit).objectives, front(1).objectives, rtol=1e-3)
