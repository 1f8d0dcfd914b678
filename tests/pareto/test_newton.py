import functools

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import minimize

from emompc_gym import Problem
from emompc_gym.codegen.jit import jit
from emompc_gym.codegen.reference import by_reference
from emompc_gym.pareto.solvers.active_set import make_subproblem, solve_subproblem
from emompc_gym.pareto.solvers.native import NativeModel
from emompc_gym.pareto.solvers.scalar import Point, Scales
from emompc_gym.pareto.solvers.stages import differentiate, move_to, simulate
from emompc_gym.pareto.solvers.step import make_terms, prepare, propose
from emompc_gym.problem import transcription


@jit
def solve_model(model, terms):
    return solve_subproblem(model, terms)


@jit
def take_step(newton, start, parameters, controls, feedback, estimates):
    s = by_reference(newton)
    move_to(s.stages, start, parameters, 0)
    simulate(s.stages, controls, feedback, s.trial.objectives, s.constraints)
    differentiate(s.stages, feedback, s.terms.weights, s.terms.estimates, True)
    prepare(s.step, s.stages, s.terms, True)
    for i in range(len(estimates)):
        s.terms.estimates[i] = estimates[i]
    point = Point(controls, s.multipliers, feedback, s.trial.objectives)
    return propose(s.step, s.stages, s.terms, point, 2.0, False, s.trial)[0]


@functools.cache
def compiled(problem, riccati):
    is_equality = transcription.constraint_rows(problem)[1]
    return NativeModel(problem, is_equality, riccati), is_equality


def workspace(problem, riccati):
    model, is_equality = compiled(problem, riccati)
    return model.workspace(Scales(np.ones(3), np.ones(len(is_equality))), 1)[1], np.zeros(model.feedback_size)


@functools.cache
def tangled(steps, effort=0):
    x, u, p = ca.SX.sym("x", 3), ca.SX.sym("u", 3), ca.SX.sym("p")
    return Problem(
        state=x,
        control=u,
        parameters=p,
        dynamics=[x[1] * u[0], ca.sin(x[2]) + u[1] ** 2, p * x[0] * u[1]],
        running_cost=[ca.sumsqr(x) + effort * ca.sumsqr(u), u[0] * u[1] * x[0], ca.cos(u[0]) * ca.atan(u[2] / p)],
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


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 3, 11])
def test_stage_wise_derivatives_equal_those_of_the_whole_horizon(steps):
    problem, rng, rows, size = tangled(steps), np.random.default_rng(0), 4 * steps + 2, 3 * steps
    controls, w, y = rng.uniform(-1, 1, size), rng.normal(size=3), rng.normal(size=rows)
    newton, feedback = workspace(problem, riccati=False)
    newton.terms.weights[:], newton.terms.estimates[:], newton.terms.penalties[:] = w, y, 1
    take_step(newton, np.array([0.5, -0.3, 0.8]), np.array([1.5]), controls, feedback, y)

    matrices = newton.step.gradients, newton.step.model.jacobian[:rows], newton.step.model.hessian
    found = [newton.trial.objectives, newton.constraints, *(matrix[:, :size] for matrix in matrices)]
    z = ca.SX.sym("z", size)
    objectives, constraints, _ = transcription.horizon(problem)([0.5, -0.3, 0.8], z, 1.5)
    hessian = ca.hessian(ca.dot(w, objectives) + ca.dot(y, constraints), z)[0]
    results = [objectives, constraints, ca.jacobian(objectives, z), ca.jacobian(constraints, z), hessian]
    for ours, expected in zip(found, ca.Function("f", [z], results)(controls), strict=True):
        np.testing.assert_allclose(ours, expected.full().reshape(ours.shape), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 3, 11])
@pytest.mark.parametrize("seed", range(4))
def test_the_riccati_step_is_the_dense_one_where_the_model_is_convex(steps, seed):
    problem, rng, rows = tangled(steps, effort=3), np.random.default_rng(seed), 4 * steps + 2
    controls, y, estimates = rng.uniform(-1, 1, 3 * steps), 0.01 * rng.uniform(size=rows), 10 * rng.normal(size=rows)
    results = []
    for newton, feedback in (workspace(problem, riccati) for riccati in (False, True)):
        terms = newton.terms
        terms.weights[:], terms.curvatures[:], terms.levels[:] = [1, 0.1, 0.1], [0.5, 0, 2], [1, 10]
        terms.estimates[:], terms.penalties[:] = y, 10
        reduction = take_step(newton, np.array([0.5, -0.3, 0.8]), np.array([1.5]), controls.copy(), feedback, estimates)
        results.append(np.hstack([reduction, newton.trial.controls, terms.estimates]))
    assert (np.abs(newton.trial.controls) == 1).any()
    np.testing.assert_allclose(*results, atol=1e-8)


@pytest.mark.parametrize("convex", [True, False])
@pytest.mark.parametrize("seed", range(15))
def test_the_subproblem_ends_in_a_minimum(seed, convex):
    rng, m = np.random.default_rng(seed), make_subproblem(6, 5)
    terms = make_terms(2, np.arange(5) == 4, np.zeros((2, 0)))
    root = rng.normal(size=(6, 6))
    hessian, gradient, jacobian, step = m.hessian[:, :6], m.gradient[:6], m.jacobian[:5, :6], m.step[:6]  # unpadded
    hessian[:], gradient[:] = root @ root.T if convex else root + root.T, 3 * rng.normal(size=6)
    jacobian[:], terms.penalties[:], terms.estimates[:] = rng.normal(size=(5, 6)), 10, 3 * rng.normal(size=5)
    m.lower[:], m.upper[:] = [0, -1, -1, -1, -0.5, -2], [1, 0, 1, 1, 0.5, 2]
    start = terms.estimates.copy()

    def value(p):
        estimates = start + terms.penalties * (jacobian @ p)
        estimates[:4] = estimates[:4].clip(0)
        return gradient @ p + p @ hessian @ p / 2 + np.sum(estimates**2 / terms.penalties) / 2

    reduction = solve_model(m, terms)
    assert reduction == pytest.approx(value(np.zeros(6)) - value(step))
    assert reduction > 0
    assert ((m.lower <= step) & (step <= m.upper)).all()
    reach = 10 if convex else 0.01
    nearby = np.column_stack([np.maximum(m.lower, step - reach), np.minimum(m.upper, step + reach)])
    assert value(step) <= minimize(value, nearby.mean(axis=1), bounds=nearby, tol=1e-12).fun + 1e-7
