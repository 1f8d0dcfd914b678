"""The Riccati step: unstable plants, long horizons, and gains."""

import tracemalloc

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import NMPC
from examples import A, B, cart, hypervolume_ratio, linear_quadratic, paraboloids
from long_horizons import QUADROTOR_RANGES, cart_pole, multiple_shooting, quadrotor
from scipy.integrate import solve_ivp

from emompc_gym import InputError, Problem, ProblemEnv, Status, rollout, solve_pareto, solve_pareto_many
from emompc_gym.race import RaceProblem


def fenced_cart_pole():
    statement = cart_pole()
    position = statement["state"][0]
    return statement | {
        "inequality": ca.vertcat(position - 0.9, -position - 0.9),
        "terminal_equality": statement["state"],
    }


@pytest.mark.parametrize(
    ("statement", "ranges"),
    [
        (cart_pole(), [1, 0.4, 1, 1]),
        (cart_pole(25, 0.2), [1, 0.3, 0.5, 0.5]),
        (cart_pole(300), [1, 0.4, 1, 1]),
        (fenced_cart_pole(), [0.5, 0.2, 0.5, 0.5]),
        (quadrotor(), QUADROTOR_RANGES),
    ],
    ids=["cart-pole, 5 s", "in long steps", "15 s", "with constraints", "quadrotor"],
)
@pytest.mark.slow
def test_from_cold_it_reaches_the_optimum_of_multiple_shooting(statement, ranges):
    problem, reference = Problem(**statement), multiple_shooting(statement)
    for start in np.random.default_rng(5).uniform(-1, 1, (2, len(ranges))) * ranges:
        front = solve_pareto(problem, start, epsilon=0, gains=True)
        assert (front.status, len(front)) == (Status.SOLVED, 20)
        for point, weights in ((0, [1, 0]), (9, front.weights[9]), (-1, [0, 1])):
            assert front.objectives[point] @ weights == pytest.approx(reference(start, weights)[0], rel=1e-4)


@pytest.mark.slow
def test_nmpc_keeps_the_pole_up_with_a_horizon_of_five_seconds():
    env = ProblemEnv(Problem(**cart_pole()), start=[0.5, 0.3, 0, 0], max_steps=120)
    for rho in (0.0, 0.6):
        run = rollout(env, agent := NMPC(env, rho))
        assert dict(agent.statuses) == {Status.SOLVED: 120}
        assert np.abs(run.states[-1, 1::2]).max() < 0.03


@pytest.mark.slow
def test_memory_is_linear_in_the_horizon():
    def peak(steps):
        problem = cart(horizon=steps, h=0.01)
        tracemalloc.start()
        assert solve_pareto(problem, [1, 0]).status == Status.SOLVED
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(100)  # compiles
    assert peak(4000) < 4.2 * peak(1000) < 25e6


@pytest.mark.slow
@pytest.mark.parametrize("problem", [RaceProblem(horizon=24), RaceProblem(), cart(horizon=12)])
def test_both_steps_give_the_same_fronts(problem, monkeypatch):
    points = np.random.default_rng(2).uniform(-1, 1, (12, len(problem.coordinates)))
    points *= [1, 1, 0.2, 2, 0.05] if problem.name == "race" else 1
    by_riccati = solve_pareto_many(problem, points, gains=True)
    monkeypatch.setattr("emompc_gym.pareto.workspace.suits_riccati", lambda problem: False)
    for ours, dense in zip(by_riccati, solve_pareto_many(problem, points, max_iterations=151), strict=True):
        assert ours.status == dense.status
        assert not ours.status.feasible or hypervolume_ratio(ours.objectives, dense.objectives) > 0.999


@pytest.mark.slow
def test_a_long_horizon_gives_the_same_on_any_thread_and_after_any_node():
    problem, points = RaceProblem(horizon=30), np.random.default_rng(0).uniform(-1, 1, (16, 5)) * [1, 1, 0.3, 2, 0.1]
    forwards, backwards = (
        solve_pareto_many(problem, points, threads=2),
        solve_pareto_many(problem, points[::-1], threads=1),
    )
    for first, second in zip(forwards, backwards[::-1], strict=True):
        np.testing.assert_array_equal(first.controls, second.controls)


@pytest.mark.parametrize(("solver", "kappa"), [("native", 0.06), ("native", -0.1), ("native", 0.12), ("ipopt", -0.1)])
@pytest.mark.slow
def test_progress_counts_on_past_half_a_turn(kappa, solver):
    problem = RaceProblem(
        horizon=80 if solver == "native" else 12, h=0.05 if solver == "native" else 0.3, substeps=None
    )
    point = [0, 15 * kappa, 0, 0, kappa]
    front = solve_pareto(problem, point, solver, targets=1, starts=1)
    state, parameters = (part.full().ravel() for part in problem.functions["lift"](point))
    places, squares = [], 0.0

    def rates(_, x, u):
        return problem.functions["dynamics"](x, u, parameters).full().ravel()

    for steering in front.controls[0]:
        state = solve_ivp(rates, (0, problem.h), state, args=(steering,), rtol=1e-8).y[:, -1]
        places.append(kappa * state[0] * 1j + 1 - kappa * state[1])
        squares += problem.h * (steering[0] ** 2 + 0.025 * ((1 - abs(places[-1])) / kappa) ** 2)
    progress = np.unwrap(np.angle(places))[-1] / kappa
    assert front.status == Status.SOLVED
    assert progress * abs(kappa) > np.pi
    assert front.objectives[0, 1] == pytest.approx(squares - progress, abs=0.1)


@pytest.mark.slow
def test_the_gains_of_a_linear_quadratic_problem_are_riccatis():
    front = solve_pareto(linear_quadratic(), [1, 0], gains=True)
    for (first, second), gains, states, controls in zip(
        front.weights, front.gains, front.states, front.controls, strict=True
    ):
        q = p = first * np.eye(2)
        for k in reversed(range(8)):
            gain = -np.linalg.solve(0.01 * first + second + B.T @ p @ B, B.T @ p @ A)
            p = q + A.T @ p @ (A + B @ gain)
            np.testing.assert_allclose(gains[k], gain, atol=1e-7)
            np.testing.assert_allclose(controls[k], gain @ states[k], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    ("statement", "start"),
    [(fenced_cart_pole(), [0.6, 0.05, 0.5, 0]), (cart_pole(), [0, 0.6, 0, 0]), (quadrotor(20), 0.3 * QUADROTOR_RANGES)],
    ids=["on a constraint", "on a bound", "quadrotor"],
)
@pytest.mark.slow
def test_gains_match_finite_differences_of_multiple_shooting(statement, start):
    weights, later = [0.4, 0.6], 3
    front = solve_pareto(Problem(**statement), start, gains=True, method="weighted-sum", weights=[0.6, 0.6])
    np.testing.assert_allclose(front.weights[0], weights)
    for k in (0, later):
        solve, x = multiple_shooting(statement | {"horizon": statement["horizon"] - k}), front.states[0, k]
        nudges = 1e-4 * np.eye(len(x))[:: 1 + len(x) // 6]
        slopes = [np.ravel(solve(x + dx, weights)[1][0] - solve(x - dx, weights)[1][0]) / 2e-4 for dx in nudges]
        np.testing.assert_allclose(front.gains[0, k] @ nudges.T / 1e-4, np.transpose(slopes), rtol=2e-3, atol=2e-3)


def test_gains_are_only_there_if_asked_for_and_possible():
    assert solve_pareto(cart(), [1, 0]).gains is None
    with pytest.raises(InputError, match="native solver"):
        solve_pareto(cart(), [1, 0], "ipopt", gains=True)
    with pytest.raises(InputError, match="with a state"):
        solve_pareto(paraboloids(), [1, 0], gains=True)


@pytest.mark.slow
def test_nmpc_solves_a_longer_horizon_than_the_librarys():
    env = gym.make("emompc_gym/RaceTrack-v0", track="harbour")
    longer = RaceProblem(horizon=40)
    run = rollout(env, agent := NMPC(env, 1.0, problem=longer))
    assert run.finished
    assert agent.problem is longer
    assert agent.failures == 0
    for step in (50, 300):
        front = solve_pareto(longer, run.observations[step, :5].astype(float), epsilon=0)
        assert 0.5 * run.actions[step] == pytest.approx(front.controls[-1, 0], abs=1e-3)


@pytest.mark.slow
def test_nmpc_keeps_the_plants_units_and_refuses_a_problem_that_cannot_serve():
    env = ProblemEnv(cart(), start=[1.5, 0], max_steps=3)
    gentle = NMPC(env, 0, problem=cart(control_bounds=(-0.25, 0.25), horizon=20))
    assert rollout(env, gentle).actions[0] == pytest.approx(-0.25)
    with pytest.raises(InputError, match="needs 1 controls"):
        NMPC(env, problem=Problem(**quadrotor()))
    with pytest.raises(InputError, match="unknown observation 'x_0'"):
        NMPC(env, problem=linear_quadratic())
