import casadi as ca
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC
from scipy.integrate import solve_ivp

from emompc_gym import (
    AccuracyWarning,
    InputError,
    Library,
    LibraryError,
    Problem,
    ProblemEnv,
    build_library,
    rollout,
    solve_pareto,
)
from emompc_gym.examples import suspension
from emompc_gym.problem.integrators import rosenbrock

RANGES = {name: [-half, half] for name, half in suspension.HALF_WIDTHS.items()}
BUMP = [0.0, 0.0, 0.01, 0.0]


def passive_costs(steps):
    """The quarter car without a force, written out again."""

    def rates(t, x):
        lift = -18e3 * x[0] - 1000 * (x[1] - x[3])
        shaking, stroke = (lift / 300) ** 2, (100 * x[0]) ** 2
        motion = [x[1] - x[3], lift / 300, x[3], -(lift + 200e3 * x[2]) / 40]
        return [*motion, shaking + 0.01 * stroke, stroke + 0.01 * shaking]

    end = solve_ivp(rates, (0, 0.03 * steps), [*BUMP, 0, 0], rtol=1e-10, atol=1e-13).y[:, -1]
    return end[4:] + 0.05 * (100 * end[0]) ** 2 + 5 * end[1] ** 2


def simulated(problem):
    return rollout(ProblemEnv(problem, RANGES, start=BUMP, max_steps=60), lambda _: [0.0]).objectives


@pytest.mark.slow
def test_a_poor_integration_warns_and_the_number_that_it_names_does():
    with pytest.warns(AccuracyWarning, match=r"off by \d+%.*substeps=\d+") as caught:
        wrong = simulated(suspension.problem(substeps=1))
    assert caught[0].filename == __file__
    assert wrong[0] < 0.7 * passive_costs(60)[0]
    named = int(str(caught[0].message).split("Give it substeps=")[1].split()[0])
    np.testing.assert_allclose(simulated(suspension.problem(named)), passive_costs(60), rtol=0.02)
    with pytest.warns(AccuracyWarning):
        build_library(suspension.problem(substeps=1), RANGES, progress=False)


@pytest.mark.parametrize("integrator", ["runge-kutta", "implicit"])
def test_auto_gives_the_true_cost(integrator):
    np.testing.assert_allclose(simulated(suspension.problem("auto", integrator)), passive_costs(60), rtol=0.02)


@pytest.mark.slow
def test_auto_also_serves_a_single_front():
    point = [0.02, 0.1, 0.01, 0.5]
    found, fine = (solve_pareto(suspension.problem(count), point).objectives[[0, -1]] for count in ("auto", 30))
    np.testing.assert_allclose(found.diagonal(), fine.diagonal(), rtol=0.03)


def test_the_implicit_step_is_of_order_three():
    def error(count):
        x = ca.SX([1.0, 0.0])
        for _ in range(count):
            x = rosenbrock(lambda y: ca.vertcat(y[1], -ca.sin(y[0])), x, 1 / count)
        exact = solve_ivp(lambda t, y: [y[1], -np.sin(y[0])], (0, 1), [1, 0], rtol=1e-12, atol=1e-14).y[:, -1]
        return np.abs(ca.evalf(x).full().ravel() - exact).max()

    assert 7 < error(8) / error(16) < 9


def stiff(**changes):
    """A slow state that is driven through a lag of ten microseconds."""
    slow, fast, u = map(ca.SX.sym, ("slow", "fast", "u"))
    costs = [slow**2 + 0.01 * fast**2, fast**2 + 0.01 * slow**2]
    model = {"state": [slow, fast], "control": u, "dynamics": [fast - slow, 1e5 * (u - fast)], "running_cost": costs}
    return Problem(**model, control_bounds=(-1, 1), horizon=6, h=0.1, **changes)


@pytest.mark.slow
def test_a_stiff_model_is_sent_to_the_implicit_integrator_which_needs_one_step(tmp_path):
    with pytest.warns(AccuracyWarning, match='unstable.*integrator="implicit" with substeps=1'):
        ProblemEnv(stiff())
    with pytest.raises(InputError, match='integrator="implicit"'):
        ProblemEnv(stiff(substeps="auto"))
    env = ProblemEnv(stiff(integrator="implicit"), start=[1, -1], max_steps=10)
    run = rollout(env, lambda _: [0.5])
    np.testing.assert_allclose(run.states[1:, 0], 0.5 + 0.5 * np.exp(-run.times[1:]), atol=1e-4)
    assert run.objectives[1] == pytest.approx(0.25 + 0.0025 * (1 + 2 * (1 - np.e**-1) + (1 - np.e**-2) / 2), rel=1e-3)

    build_library(env.problem, {"slow": [-1, 0, 1], "fast": [-1, 1]}, out=tmp_path / "stiff.npz", progress=False)
    assert Library.load(tmp_path / "stiff.npz").problem.integrator == "implicit"
    assert rollout(env, EMOMPC(env, 0.0, library=tmp_path / "stiff.npz")).objectives[0] < 0.5 * run.objectives[0]


@pytest.mark.slow
def test_a_stored_library_fits_its_problem_and_auto_takes_any_that_is_fine_enough():
    with pytest.warns(AccuracyWarning):
        coarse = build_library(suspension.problem(1), RANGES, progress=False)
    with pytest.warns(AccuracyWarning):
        EMOMPC(ProblemEnv(suspension.problem(1), RANGES), library=coarse)
    EMOMPC(suspension.make(), library=build_library(suspension.problem(6), RANGES, progress=False))
    with pytest.raises(LibraryError, match="substeps is 1 in the library"):
        EMOMPC(suspension.make(), library=coarse)
