"""Threads, large problems, long-lived programs, and names that are also ours."""

import csv
import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import NMPC, Controller, Learned
from examples import CART_GRID, cart
from threadpoolctl import threadpool_info, threadpool_limits

from emompc_gym import InputError, Problem, ProblemEnv, ProblemWrapper, compare, fit_parameters, solve_pareto
from emompc_gym.codegen import kernel
from emompc_gym.common.blas import one_blas_thread
from emompc_gym.common.interrupts import in_background
from emompc_gym.common.storage import try_writing
from emompc_gym.pareto.solvers.first_start import first_starts

X, U = ca.SX.sym("x"), ca.SX.sym("u")


def test_threads_may_share_an_nmpc():
    agent = NMPC(ProblemEnv(cart(), CART_GRID), 0.5)
    points = np.random.default_rng(0).uniform(-1, 1, (40, 2))
    alone = [agent(point) for point in points]
    with ThreadPoolExecutor(4) as pool:
        shared = list(pool.map(agent, np.tile(points, (10, 1))))
    np.testing.assert_allclose(shared, np.tile(alone, (10, 1)), atol=0.01)


def threads():
    return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")


def test_the_search_for_instability_uses_one_blas_thread_and_gives_the_others_back(monkeypatch):
    during, eigvals = [], np.linalg.eigvals
    monkeypatch.setattr("numpy.linalg.eigvals", lambda a: during.append(threads()) or eigvals(a))
    problem = Problem(
        state=X, control=U, next_state=0.4321 * X + U, running_cost=[X**2, U**2], control_bounds=(-1, 1), horizon=3
    )
    with threadpool_limits(2, "blas"):
        first_starts(problem, np.zeros((1, 1)), np.zeros((1, 0)))
        assert (during, threads()) == ([1], 2)


def test_so_does_a_fit_even_if_it_is_interrupted(monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt(threads())

    monkeypatch.setattr("emompc_gym.identification.search.Search.best", interrupted)
    gain = ca.SX.sym("gain")
    problem = Problem(
        state=X, control=U, parameters=gain, dynamics=gain * U, running_cost=[X**2, U**2], control_bounds=(0, 1), h=0.1
    )
    with threadpool_limits(2, "blas"):
        with pytest.raises(KeyboardInterrupt, match="1"):
            fit_parameters(problem, dict.fromkeys(("time", "x", "u"), np.arange(20) / 20), {"gain": (0, 1)})
        assert threads() == 2


def test_the_last_of_two_overlapping_calls_gives_the_threads_back():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        between = threads()
        second.__exit__(None, None, None)
        assert (between, threads()) == (1, 2)


def test_an_agent_that_follows_an_episode_refuses_a_second_thread():
    inside, done = threading.Event(), threading.Event()

    def waiting(*_):
        inside.set()
        done.wait(60)
        return 0.5

    agent = NMPC(ProblemEnv(cart(), CART_GRID), waiting)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(agent, np.zeros(2))
        inside.wait(60)
        try:
            with pytest.raises(InputError, match="give each thread an agent of its own"):
                agent(np.zeros(2))
        finally:
            done.set()
    assert first.result().shape == (1,)


@pytest.mark.parametrize("names", [["effort", "agent"], ["violation", "seed"], ["rho", "rho (objective)"]])
@pytest.mark.usefixtures("no_pictures")
def test_an_objective_may_have_the_name_of_a_column_of_ours(names, tmp_path):
    problem = Problem(
        state=X, control=U, next_state=X, running_cost=[X, 2 * X], control_bounds=(-1, 1), objective_names=names
    )
    compare(ProblemEnv(problem, start=[7], max_steps=3), {"mine": lambda _: [0.5]}).save(tmp_path)
    with (tmp_path / "comparison.csv").open(encoding="utf-8") as file:
        header, row = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    assert len(set(header)) == len(header)
    assert row[header.index("agent")] == "mine"
    assert header[row.index(21)].startswith(names[0])
    assert header[row.index(42)].startswith(names[1])


class TwoRewards(gym.Env):
    observation_space = action_space = gym.spaces.Box(-1, 1, (1,))
    reward_space, reward_dim = gym.spaces.Box(-1, 1, (2,)), 2

    def reset(self, *, seed=None, options=None):
        return np.zeros(1, np.float32), {}

    def step(self, action):
        return np.zeros(1, np.float32), np.ones(2), False, False, {"violation": "theirs"}


def test_a_wrapper_keeps_the_rewards_size_and_the_infos_entries():
    costs = [X**2, U**2, (X - 1) ** 2]
    env = ProblemWrapper(
        TwoRewards(), Problem(state=X, control=U, next_state=X + U, running_cost=costs, control_bounds=(-1, 1))
    )
    env.reset()
    _, reward, _, _, info = env.step([0.0])
    assert env.get_wrapper_attr("reward_dim") == len(reward) == 2
    assert len(info["objectives"]) == len(NMPC(env).rho) == 3
    assert (info["violation"], info["wrapped_violation"]) == (0, "theirs")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["RaceTrack-v0", "HotLap-v0", "EVCruise-v0"])
def test_a_learned_policy_acts_on_any_observation_of_the_space(name):
    env = gym.make(f"emompc_gym/{name}")
    agent, (low, high) = Learned(env, 0.5), np.clip([env.observation_space.low, env.observation_space.high], -1e6, 1e6)
    rng = np.random.default_rng(0)
    for seen in [np.clip(0, low, high), low, high, *np.where(rng.random((50, len(low))) < 0.5, low, high)]:
        assert np.isfinite(agent(seen.astype(np.float32))).all()


def test_no_controller_returns_nan():
    class Broken(Controller):
        def _decide(self, observations, weights, steps):
            return np.full((len(steps), 1), np.nan, np.float32)

    with pytest.raises(InputError, match="Broken finds no finite action"):
        Broken(ProblemEnv(cart(), CART_GRID))(np.zeros(2))


@pytest.mark.slow
def test_the_machine_code_of_a_dropped_problem_is_freed(monkeypatch):
    monkeypatch.setattr(kernel, "_recent", [])
    env = ProblemEnv(cart(drag=0.123456), CART_GRID, start=[0, 1])
    engines = [weakref.ref(each) for each in kernel._recent]
    kernel._recent.clear()
    gc.collect()
    env.reset(seed=0)
    assert env.step([0])[0][1] == pytest.approx(np.exp(-0.25 * 0.123456))  # what is in use stays
    alive = sum(each() is not None for each in engines)
    del env
    gc.collect()
    assert sum(each() is not None for each in engines) < alive


def test_work_in_the_background_gives_its_result_or_its_error():
    assert in_background(divmod, 7, 2) == (3, 1)
    with pytest.raises(ZeroDivisionError):
        in_background(divmod, 7, 0)


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def denied(*arguments, **_):
        tries.append(arguments)
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr("os.open", denied)
        with pytest.raises(PermissionError):
            try_writing(tmp_path)
    assert len(tries) == 1


def chain(masses, horizon):
    q, v = ca.SX.sym("q", masses), ca.SX.sym("v", masses)
    pull = 2 * (q[1:] - q[:-1])
    speeds = v + 0.2 * (ca.vertcat(pull, 0) - ca.vertcat(-U, pull) - v)
    return Problem(
        state=[q, v],
        control=U,
        next_state=[q + 0.2 * speeds, speeds],
        running_cost=[U**2 + 0.01 * ca.sumsqr(q), ca.sumsqr(q) + 0.01 * U**2],
        control_bounds=(-50, 50),
        horizon=horizon,
    )


@pytest.mark.slow
def test_sixty_states_over_200_steps_give_the_riccati_optimum():
    problem, start = chain(30, 200), np.random.default_rng(0).uniform(-1, 1, 60)
    x, u, p = problem.functions["dynamics"].sx_in()
    a, b = (ca.evalf(ca.jacobian(problem.functions["dynamics"](x, u, p), each)).full() for each in (x, u))
    right = []
    for on_state, on_control in [(0.01, 1), (1, 0.01)]:
        value = np.zeros((60, 60))
        for _ in range(200):
            gain = b.T @ value @ a / (on_control + b.T @ value @ b)
            value = on_state * np.diag(np.arange(60) < 30) + a.T @ value @ (a - b @ gain)
        right.append(start @ value @ start)
    front = solve_pareto(problem, start, targets=0, starts=1)
    np.testing.assert_allclose(front.objectives.min(axis=0), right, rtol=1e-4)


@pytest.mark.parametrize(("masses", "horizon", "limit"), [(30, 100_000, "5,000,000"), (101, 2, "200")])
def test_a_problem_beyond_a_limit_is_refused_with_that_limit(masses, horizon, limit):
    with pytest.raises(InputError, match=f"the limit is {limit}"):
        solve_pareto(chain(masses, horizon), np.zeros(2 * masses))


@pytest.mark.slow
def test_a_long_forecast_is_seen_whole():
    room, price, day = ca.SX.sym("room"), ca.SX.sym("price"), 0.3 + 0.2 * np.sin(np.arange(1200) / 15)
    problem = Problem(
        state=room,
        control=U,
        forecast=price,
        next_state=room + U,
        running_cost=[price * U, (room - 21) ** 2],
        control_bounds=(0, 4),
        horizon=960,
    )
    env = ProblemEnv(problem, {"room": {"from": 16, "to": 24}}, forecast={"price": day}, start=[20])
    env.reset(seed=0)
    seen, *_, info = env.step([0])
    np.testing.assert_allclose(seen, [22, *day[1:961]], rtol=1e-6)
    assert info["vector_reward"][0] == pytest.approx(-2 * day[0])
