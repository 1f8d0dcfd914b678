import casadi as ca
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC
from scipy.optimize import LinearConstraint, minimize

from emompc_gym import InputError, Library, Problem, ProblemEnv, build_library, check_symmetry, rollout, solve_pareto
from emompc_gym.problem import Reflection

H, STEPS = 0.5, 6
GRID = {"speed": np.linspace(-10, 10, 5)}


def braking(discrete=False, **changes):
    speed, push, jerk = map(ca.SX.sym, ("speed", "push", "jerk"))
    arguments = {
        "state": speed,
        "control": push,
        "control_rate": jerk,
        "rate_bounds": (-2, 1),
        **({"next_state": speed + H * push} if discrete else {"dynamics": push}),
        "running_cost": [jerk**2 + 0.1 * push**2, 0.01 * jerk**2],
        "terminal_cost": [0.1 * speed**2, speed**2],
        "control_bounds": (-3, 2),
        "horizon": STEPS,
        "h": H,
    }
    return Problem(**arguments | changes)


@pytest.mark.parametrize("solver", ["native", "ipopt"])
@pytest.mark.parametrize("discrete", [False, True])
def test_the_ends_of_the_front_are_scipys(solver, discrete):
    speed, last, differences = 9.0, 1.0, (np.eye(STEPS) - np.eye(STEPS, k=-1)) / H
    first, step = last / H * np.eye(STEPS)[0], 1 if discrete else H

    def objectives(u):
        jerks, end = np.sum((differences @ u - first) ** 2), (speed + H * u.sum()) ** 2
        return step * (jerks + 0.1 * u @ u) + 0.1 * end, 0.01 * step * jerks + end

    limits = {"bounds": [(-3, 2)] * STEPS, "constraints": LinearConstraint(differences, first - 2, first + 1)}
    least = [minimize(lambda u, i=i: objectives(u)[i], np.ones(STEPS), tol=1e-12, **limits).fun for i in range(2)]
    front = solve_pareto(braking(discrete), [speed, last], solver, epsilon=0)
    np.testing.assert_allclose(front.objectives.min(axis=0), least, rtol=1e-4)
    np.testing.assert_allclose(front.controls[-1, :4, 0], [0, -1, -2, -3], atol=1e-3)


@pytest.mark.parametrize("kind", [EMOMPC, NMPC])
@pytest.mark.filterwarnings("ignore:.*missed its check")  # with so few nodes
def test_agents_keep_both_the_bound_and_the_rate_though_the_grid_is_coarse(kind, tmp_path):
    env = ProblemEnv(braking(), {"speed": [-20, 0, 1, 10, 20]}, start=[20.0], max_steps=20)
    build_library(env, out=tmp_path / "braking.npz", progress=False)
    library = Library.load(tmp_path / "braking.npz")
    run = rollout(env, kind(env, 1.0, library=library))
    pushes = run.states[:, 1]
    np.testing.assert_allclose(pushes[1:], -0.5 + 2.5 * run.actions[:, 0])
    assert pushes[0] == 0
    assert pushes.min() == pytest.approx(-3, abs=1e-4)
    assert pushes.min() >= -3
    assert np.diff(pushes).min() / H == pytest.approx(-2, abs=1e-4)
    assert np.diff(pushes).max() / H < 1 + 1e-5
    assert run.info["violation"] < 1e-5
    assert library.problem.rate_bounds.tolist() == [[-2], [1]]


def test_the_environment_counts_the_rates_cost_and_its_violation():
    run = rollout(ProblemEnv(braking(), GRID, start=[0, 1], max_steps=2), lambda _: [-1.0])
    assert run.info["violation"] == pytest.approx(4 / H - 2)
    assert run.objectives[1] == pytest.approx(0.01 * H * (4 / H) ** 2 + 9)


def test_a_mirror_moves_the_last_control_and_must_keep_the_rates_bounds():
    even = {"control_bounds": (-2, 2), "symmetries": [Reflection("speed", "push")]}
    problem = braking(rate_bounds=(-1, 1), **even)
    assert not check_symmetry(problem).failures
    np.testing.assert_array_equal(problem.functions["reduce"]([-3, 1], []).full().ravel(), [3, -1])
    assert check_symmetry(braking(**even)).failures


def test_mistakes_are_named():
    with pytest.raises(InputError, match="lower < 0 < upper"):
        braking(rate_bounds=(1, 2))
    with pytest.raises(InputError, match="a symbol for each of the 1 controls"):
        braking(control_rate=ca.SX.sym("two", 2))
    x, u, rate = map(ca.SX.sym, ("x", "u", "rate"))
    with pytest.raises(InputError, match="terminal_cost may depend on state and parameters only"):
        Problem(state=x, control=u, control_rate=rate, dynamics=u, terminal_cost=[x, rate], control_bounds=(0, 1))
    with pytest.raises(InputError, match="control_horizon must be 1"):
        EMOMPC(ProblemEnv(braking(), GRID), control_horizon=2)


def test_under_a_delay_the_last_control_holds_until_the_first_action_arrives():
    env = ProblemEnv(braking(), GRID, start=[9.0, 1.5], action_delay=2, max_steps=12)
    run = rollout(env, NMPC(env, 1.0, delay=2))
    assert run.states[:5, 1].tolist() == pytest.approx([1.5, 1.5, 1.5, 0.5, -0.5], abs=1e-4)
    assert run.info["violation"] < 1e-5
