"""Problems that are badly scaled, or unstable."""

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.special import expit

from emompc_gym import Problem, ProblemEnv, rollout, solve_pareto

pytestmark = pytest.mark.parametrize("solver", ["native", "ipopt"])
x, u = ca.SX.sym("x", 2), ca.SX.sym("u")


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


def regulator(**changes):
    statement = {
        "state": x,
        "control": u,
        "dynamics": [x[1], u],
        "running_cost": [u**2, x[0] ** 2 + 0.01 * u**2],
        "terminal_cost": [ca.sumsqr(x)] * 2,
        "control_bounds": (-5, 5),
        "horizon": 9,
        "h": 0.2,
    }
    return Problem(**statement | changes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "steep",
    [{"running_cost": [u**2, x[0] ** 2 + 0.01 * u**2 + ca.exp(10 * (x[0] - 2))]}, {"dynamics": [x[1], u - x[0] ** 3]}],
)
@pytest.mark.parametrize("bound", [50, 1000])
def test_bounds_that_are_never_reached_do_not_change_the_front(solver, steep, bound):
    narrow = solve_pareto(regulator(**steep, control_bounds=(-8, 8)), [0.5, 0], "ipopt")
    wide = solve_pareto(regulator(**steep, control_bounds=(-bound, bound)), [0.5, 0], solver)
    assert np.abs(narrow.controls).max() < 7
    np.testing.assert_allclose(wide.objectives[[0, -1]], narrow.objectives[[0, -1]], rtol=5e-3)


@pytest.mark.slow
def test_a_sharp_knee_is_found_between_long_tails(solver):
    push = ca.SX.sym("push", 2)
    effort = 1e-4 * ca.sumsqr(push)
    costs = [(x[0] - 1) ** 2 + effort, (x[1] - 1) ** 2 + effort]
    problem = regulator(control=push, dynamics=push - x, running_cost=costs, terminal_cost=None)
    front = solve_pareto(problem, [0, 0], solver)
    knee = solve_pareto(problem, [0, 0], "ipopt", method="weighted-sum", weights=[0.5, 0.5]).objectives[0]
    assert len(front) >= 10
    assert (front.objectives / knee).max(axis=1).min() < 1.03


@pytest.mark.slow
def test_an_unstable_plant_is_also_tried_without_any_control(solver):
    costs = [u**2, 10 * (1 - ca.cos(x[0])) + 0.1 * x[1] ** 2 + 0.01 * u**2]
    pendulum = regulator(
        dynamics=[x[1], 9.81 * ca.sin(x[0]) - 0.1 * x[1] + u],
        running_cost=costs,
        terminal_cost=[20 * (1 - ca.cos(x[0])) + x[1] ** 2] * 2,
        control_bounds=(-6, 6),
        horizon=20,
        h=0.1,
    )
    swing = rollout(ProblemEnv(pendulum, start=[0.26, 2.5], max_steps=20), lambda observation: [0.0])
    assert solve_pareto(pendulum, [0.26, 2.5], solver).objectives[0, 0] < swing.objectives[0]


@pytest.mark.slow
def test_a_reactor_that_runs_away_in_the_middle_of_the_bounds_keeps_its_front(solver):
    inputs = ca.SX.sym("inputs", 2)
    (concentration, temperature), (coolant, flow) = x.elements(), inputs.elements()
    reaction = 1.2e9 * ca.exp(-8750 / temperature) * concentration
    effort = 1e-6 * (coolant - 300) ** 2 + 100 * (flow - 1 / 600) ** 2
    problem = Problem(
        state=x,
        control=inputs,
        dynamics=[
            10 * flow * (1000 - concentration) - reaction,
            10 * flow * (350 - temperature) + 0.209 * reaction + 0.0349 * (coolant - temperature),
        ],
        running_cost=[(concentration - 500) ** 2 + 1e4 * effort, effort],
        inequality=temperature - 365,
        control_bounds=([280, 1e-3], [320, 2.5e-3]),
        horizon=17,
        h=3,
        substeps=2,
    )
    front = solve_pareto(problem, [617, 351.3], solver)
    assert (front.status.name, len(front) > 10) == ("SOLVED", True)
    assert front.objectives[-1, 1] < front.objectives[0, 1] / 2


@pytest.mark.parametrize("effort", [1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
@pytest.mark.slow
def test_no_point_beside_a_knee_is_dominated(solver, effort):
    push, steps, bounds = ca.SX.sym("push", 2), 12, (-8, 8)
    costs = [(x[i] - 1) ** 2 + effort * ca.sumsqr(push) for i in range(2)]
    problem = Problem(
        state=x,
        control=push,
        next_state=0.9 * x + 0.1 * push,
        running_cost=costs,
        control_bounds=(-8, 8),
        horizon=steps,
    )
    response = 0.1 * np.tril(0.9 ** (np.subtract.outer(range(steps), range(steps)) - 1.0), -1)

    def minimum(first, start):
        """Each state's own weighted sum is a least-squares problem within bounds."""
        misses, spent = [], 0.0
        for weight, miss in zip((first, 1 - first), 1 - np.outer(start, 0.9 ** np.arange(steps)), strict=True):
            rows = np.vstack([np.sqrt(weight) * response, np.sqrt(effort) * np.eye(steps)])
            best = lsq_linear(rows, np.pad(np.sqrt(weight) * miss, (0, steps)), bounds, "bvls", tol=1e-14).x
            misses, spent = [*misses, np.sum((response @ best - miss) ** 2)], spent + effort * best @ best
        return np.array(misses) + spent

    for start in ([0, 0], [0.5, -1]):
        found = solve_pareto(problem, start, solver).objectives
        exact = np.array([minimum(share, start) for share in expit(np.linspace(-20, 20, 400))])
        gains = (found[:, np.newaxis] - exact) / np.ptp(found, axis=0)
        assert gains.max(axis=2)[(gains >= 0).all(axis=2)].max(initial=0) < 0.02
