"""`casadi.interpolant` in a model. CasADi's own evaluation is the right answer."""

from pathlib import Path

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC
from firmware import assert_same_in_c, needs_compiler
from scipy.optimize import minimize

from emompc_gym import InputError, Library, Problem, ProblemEnv, rollout, solve_pareto

STORED = Path(__file__).parents[1] / "data" / "library-v5.npz"
SPEEDS, THROTTLES = np.array([-1, 0, 0.3, 1, 1.6, 2.5, 4]), np.linspace(-0.5, 1.5, 6)
KINDS = ["linear", "bspline"]


def motor_map(kind, strength=1.0):
    speeds, throttles = np.meshgrid(SPEEDS, THROTTLES, indexing="ij")
    torques = strength * throttles * (2 - 0.2 * speeds) + 0.2 * np.sin(2 * throttles)
    return ca.interpolant("motor", kind, [SPEEDS, THROTTLES], torques.ravel(order="F"))


def curve(kind):
    return ca.interpolant("curve", kind, [SPEEDS], 0.3 * SPEEDS + 0.1 * SPEEDS**3)


def parts(kind, speed, throttle, strength=1.0):
    """The next speed, both costs, and an inequality."""
    torque, loss = motor_map(kind, strength)(ca.vertcat(speed, throttle)), curve(kind)(speed)
    costs = [torque**2 + 0.5 * (speed - 2) ** 2, (speed - 2) ** 2 + 0.1 * throttle**2 + 0.1 * loss]
    return speed + 0.3 * (torque - loss), costs, torque - 1.5


def drive(kind, symbol=ca.SX, strength=1.0):
    speed, throttle = symbol.sym("speed"), symbol.sym("throttle")
    moved, costs, limit = parts(kind, speed, throttle, strength)
    return Problem(
        state=speed,
        control=throttle,
        next_state=moved,
        running_cost=costs,
        inequality=limit,
        control_bounds=(0, 1),
        horizon=4,
    )


@pytest.mark.parametrize("symbol", [ca.SX, ca.MX])
@pytest.mark.parametrize("kind", KINDS)
def test_an_environment_steps_as_casadi_does(kind, symbol):
    env = ProblemEnv(drive(kind, symbol), {"speed": [0, 1, 2]}, start=[0.1], max_steps=8)
    env.reset(seed=0)
    speed, worst = 0.1, 0
    for throttle in [1, 0.9, 0.25, 0.5, 1, 0.75, 0, 0.125]:
        speed, costs, limit = parts(kind, speed, throttle)
        worst = max(worst, float(limit))
        info = env.step([2 * throttle - 1])[4]
        assert env.state[0] == pytest.approx(float(speed), rel=1e-9)
        np.testing.assert_allclose(-info["vector_reward"], np.ravel(costs), rtol=1e-6)
    assert info["violation"] == pytest.approx(worst)
    assert worst > 0


@pytest.mark.parametrize("solver", ["native", pytest.param("ipopt", marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_ends_of_a_front_are_scipys_minima(kind, solver):
    speed, throttles = 0.4, ca.MX.sym("throttles", 4)
    totals, limits = 0, []
    for step in range(4):
        speed, costs, limit = parts(kind, speed, throttles[step])
        totals, limits = totals + ca.vertcat(*costs), [*limits, -limit]
    cost, room = (ca.Function("f", [throttles], [each]) for each in (totals, ca.vertcat(*limits)))
    kept = {"type": "ineq", "fun": lambda u: room(u).full().ravel()}
    right = [
        minimize(
            lambda u, i=i: float(cost(u)[i]), np.full(4, 0.3), bounds=[(0, 1)] * 4, constraints=kept, tol=1e-10
        ).fun
        for i in range(2)
    ]
    np.testing.assert_allclose(solve_pareto(drive(kind), [0.4], solver).objectives.min(axis=0), right, rtol=2e-3)


@pytest.mark.parametrize("integrator", ["runge-kutta", "implicit"])
@pytest.mark.slow
def test_a_large_table_is_integrated(integrator):
    """x' = -x, from a table of 200 by 150 values."""
    x, u, first, second = ca.SX.sym("x"), ca.SX.sym("u"), np.linspace(-3, 3, 200), np.linspace(-1, 1, 150)
    table = ca.interpolant("rate", "linear", [first, second], (second - first[:, np.newaxis]).ravel(order="F"))
    problem = Problem(
        state=x,
        control=u,
        dynamics=table(ca.vertcat(x, u)),
        running_cost=[x**2, u**2],
        control_bounds=(-1, 1),
        h=0.25,
        substeps=4,
        integrator=integrator,
    )
    run = rollout(ProblemEnv(problem, start=[2], max_steps=4), lambda _: [0.5])
    assert run.states[-1, 0] == pytest.approx(0.5 + 1.5 / np.e, rel=1e-3)


@pytest.mark.slow
def test_a_batch_steps_as_a_single_environment_does():
    env = ProblemEnv(drive("bspline"), {"speed": [0, 1, 2]}, start=[0.1])
    batch = gym.make_vec(env.spec, 9)
    batch.reset(seed=0)
    actions = np.linspace(-1, 1, 9, dtype=np.float32)[:, np.newaxis]
    right = [float(parts("bspline", 0.1, (1 + float(each)) / 2)[0]) for each in actions[:, 0]]
    np.testing.assert_allclose(batch.step(actions)[0][:, 0], right, rtol=1e-6)


@needs_compiler
def test_format_5_opens_and_drives_as_nmpc_does_in_python_and_in_c(tmp_path):
    """The file is `build_library(drive("bspline"), {"speed": np.linspace(0, 2.5, 21)})`."""
    env = ProblemEnv(drive("bspline"), {"speed": np.linspace(0, 2.5, 21)}, start=[0.1], max_steps=15)
    run = assert_same_in_c(env, EMOMPC(env, 0.7, library=STORED, delay=1), tmp_path)  # a delay needs the model
    assert run.finished
    ours, exact = (rollout(env, agent).objectives for agent in (EMOMPC(env, 0.7, library=STORED), NMPC(env, 0.7)))
    np.testing.assert_allclose(ours, exact, rtol=0.01)
    assert Library.load(STORED).problem.identity != drive("bspline", strength=1.001).identity


def test_what_cannot_be_read_is_refused_by_name():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    gappy = ca.interpolant("gappy", "linear", [[0, 1, 2]], [0, np.nan, 1])
    with pytest.raises(InputError, match=r"dynamics.*the table gappy holds NaN"):
        Problem(state=x, control=u, dynamics=gappy(x) + u, running_cost=[x**2, u**2], control_bounds=(-1, 1))
