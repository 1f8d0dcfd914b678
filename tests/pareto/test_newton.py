import casadi as ca
import numpy as np
import pytest
from scipy.optimize import minimize

from emompc_gym import Problem
from emompc_gym.codegen.jit import jit
from emompc_gym.codegen.wide import padded
from emompc_gym.pareto.solvers.active_set import make_model, minimise_model
from emompc_gym.pareto.solvers.shooting import linearise, make_shooting, simulate
from emompc_gym.problem import transcription


@jit
def solve_model(model):
    return minimise_model(model)


@jit
def derivatives(shooting, controls, objectives, constraints, w, y, gradients, jacobian, hessian):
    simulate(shooting, controls, objectives, constraints)
    linearise(shooting, controls, w, y, gradients, jacobian, hessian, True)


@pytest.mark.parametrize("steps", [1, 3, 11])
def test_stage_wise_derivatives_equal_those_of_the_whole_horizon(steps):
    x, u, p = ca.SX.sym("x", 3), ca.SX.sym("u", 3), ca.SX.sym("p")
    problem = Problem(
        state=x,
        control=u,
        parameters=p,
        dynamics=[x[1] * u[0], ca.sin(x[2]) + u[1] ** 2, p * x[0] * u[1]],
        running_cost=[ca.sumsqr(x), u[0] * u[1] * x[0], ca.cos(u[0]) * ca.atan(u[2] / p)],
        terminal_cost=[x[0] * x[1], 0, x[2] ** 3],
        inequality=[x[0] * u[0], x[1] ** 2],
        equality=x[2] * u[1],
        terminal_inequality=x[0] ** 2,
        terminal_equality=x[1] * x[2],
        control_bounds=(-1, 1),
        horizon=steps,
        h=0.1,
        substeps=2,
    )
    rng, shooting, rows = np.random.default_rng(0), make_shooting(problem), 4 * steps + 2
    size = 3 * steps
    controls, w, y = rng.uniform(-1, 1, size), rng.normal(size=3), rng.normal(size=rows)
    shooting.states[0], shooting.parameters[0] = [0.5, -0.3, 0.8], 1.5
    found = [np.zeros(shape) for shape in (3, rows, (3, padded(size)), (rows, padded(size)), (size, padded(size)))]
    derivatives(shooting, controls, *found[:2], w, y, *found[2:])

    found[2:] = [matrix[:, :size] for matrix in found[2:]]
    z = ca.SX.sym("z", size)
    objectives, constraints, _ = transcription.horizon(problem)([0.5, -0.3, 0.8], z, 1.5)
    hessian = ca.hessian(ca.dot(w, objectives) + ca.dot(y, constraints), z)[0]
    results = [objectives, constraints, ca.jacobian(objectives, z), ca.jacobian(constraints, z), hessian]
    for ours, expected in zip(found, ca.Function("f", [z], results)(controls), strict=True):
        np.testing.assert_allclose(ours, expected.full().reshape(ours.shape), atol=1e-12)


@pytest.mark.parametrize("convex", [True, False])
@pytest.mark.parametrize("seed", range(15))
def test_the_subproblem_ends_in_a_minimum(seed, convex):
    rng, m = np.random.default_rng(seed), make_model(6, np.arange(5) == 4)
    root = rng.normal(size=(6, 6))
    hessian, gradient, jacobian, step = m.hessian[:, :6], m.gradient[:6], m.jacobian[:5, :6], m.step[:6]  # unpadded
    hessian[:], gradient[:] = root @ root.T if convex else root + root.T, 3 * rng.normal(size=6)
    jacobian[:], m.penalties[:], m.estimates[:] = rng.normal(size=(5, 6)), 10, 3 * rng.normal(size=5)
    m.lower[:], m.upper[:] = [0, -1, -1, -1, -0.5, -2], [1, 0, 1, 1, 0.5, 2]
    start = m.estimates.copy()

    def value(p):
        estimates = start + m.penalties * (jacobian @ p)
        estimates[:4] = estimates[:4].clip(0)
        return gradient @ p + p @ hessian @ p / 2 + np.sum(estimates**2 / m.penalties) / 2

    fall = solve_model(m)
    assert fall == pytest.approx(value(np.zeros(6)) - value(step))
    assert fall > 0
    assert ((m.lower <= step) & (step <= m.upper)).all()
    reach = 10 if convex else 0.01
    nearby = np.column_stack([np.maximum(m.lower, step - reach), np.minimum(m.upper, step + reach)])
    assert value(step) <= minimize(value, nearby.mean(axis=1), bounds=nearby, tol=1e-12).fun + 1e-7
