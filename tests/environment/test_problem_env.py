import copy
import pickle

import casadi as ca
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, Switching
from examples import CART_GRID, cart, paraboloids, puck
from gymnasium.utils.env_checker import check_env
from scipy.integrate import solve_ivp

from emompc_gym import InputError, LibraryError, MOProblemEnv, Problem, ProblemEnv, build_library, rollout
from emompc_gym.problem import Rotation, Translation


def follower(objectives=2):
    x, goal, u = ca.SX.sym("x"), ca.SX.sym("goal"), ca.SX.sym("u")
    return Problem(
        state=x,
        parameters=goal,
        control=u,
        dynamics=u,
        running_cost=[(x - goal) ** 2 + 0.01 * u**2, u**2, (u - 1) ** 2][:objectives],
        control_bounds=(-1, 3),
        horizon=4,
        h=0.2,
        symmetries=[Translation(goal, x)],
    )


@pytest.mark.parametrize("problem", [cart(), follower(3), puck(lambda p, v, u: [Rotation(p, v, u)])])
def test_gymnasiums_checker_passes_and_copies_continue(problem):
    env = ProblemEnv(problem)
    check_env(env)
    env.reset(seed=1)
    env.action_space.seed(1)
    snapshot, action = env.get_state(), env.action_space.sample()
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), ProblemEnv(problem)]
    twins[-1].set_state(snapshot)
    expected = [env.step(action)[0], env.reset()[0]]
    for twin in twins:
        np.testing.assert_array_equal([twin.step(action)[0], twin.reset()[0]], expected)


def test_states_and_objectives_agree_with_scipy():
    position, speed, force = ca.SX.sym("position"), ca.SX.sym("speed"), ca.SX.sym("force")
    problem = Problem(
        state=[position, speed],
        control=force,
        dynamics=[speed, force - ca.sin(position)],
        running_cost=[position**2, force**2],
        terminal_cost=[speed**2, 0],
        inequality=position - 1,
        control_bounds=(0, 2),
        h=0.1,
        substeps=10,
    )
    run = rollout(MOProblemEnv(problem, start=[0.5, 0], max_steps=30), lambda observation: [-0.2])
    exact = solve_ivp(
        lambda t, x: [x[1], 0.8 - np.sin(x[0]), x[0] ** 2],
        (0, 3),
        [0.5, 0, 0],
        t_eval=run.times,
        rtol=1e-11,
        atol=1e-12,
    ).y
    np.testing.assert_allclose(run.states, exact[:2].T, atol=1e-8)
    np.testing.assert_allclose(run.objectives, [exact[2, -1] + exact[1, -1] ** 2, 3 * 0.64], rtol=1e-5)
    np.testing.assert_allclose(-run.rewards.sum(axis=0), run.objectives, rtol=1e-5)
    assert run.finished
    assert run.info["violation"] == pytest.approx(exact[0].max() - 1, abs=1e-7)


@pytest.mark.slow
@pytest.mark.usefixtures("no_libraries")
def test_from_a_problem_alone_to_an_agent_that_follows_a_moving_goal():
    env = ProblemEnv(follower())
    agent, (observation, _) = EMOMPC(env, rho=0.1), env.reset(options={"state": [70], "parameters": [70.5]})
    for goal in (70.5, 69.8):
        env.parameters = [goal]
        for _ in range(40):
            observation = env.step(agent(observation))[0]
        assert env.state[0] == pytest.approx(goal, abs=1e-3)
    assert agent.clamped == 0
    assert env.reset()[0][1] == pytest.approx(69.8)


@pytest.mark.usefixtures("no_libraries")
@pytest.mark.filterwarnings("ignore:.*missed its check")  # with so few nodes
def test_three_objectives_through_build_lookup_and_agent(tmp_path):
    env = ProblemEnv(follower(3), {"x": np.linspace(-2, 2, 9)}, start=[1], parameters=[0], max_steps=10)
    agent, objectives = EMOMPC(env), []
    for agent.rho in [*np.eye(3), [0.3, 0.3, 0.4]]:
        objectives.append(rollout(env, agent).objectives)
    assert np.argmin(objectives, axis=0).tolist() == [0, 1, 2]
    assert (np.max(objectives[:3], axis=0) > objectives[3]).all()

    agent.rho = np.eye(3)[1:]
    np.testing.assert_allclose(1 + 2 * agent(np.zeros((2, 2))), [[0], [1]], atol=1e-4)
    agent.rho = Switching([[1, 0, 0], [0, 0, 1]], times=[1])
    run = rollout(env, agent)
    assert run.rho[[4, 5], 2].tolist() == [0, 1]
    assert len(run.plot(tmp_path / "run.png").axes[2].lines) == 3
    for bad in (0.5, [0.5, 0.5], [0.5, 0.4, 0.3], "0,1s:1", "0,1m:1", "heuristic"):
        with pytest.raises(InputError):
            agent.rho = bad


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*missed its check")  # with so few nodes
def test_a_library_is_matched_and_cached_by_the_problems_values(no_libraries):
    libraries = [
        EMOMPC(ProblemEnv(p, CART_GRID)).library for p in (cart(), cart(values={}, name="b"), cart(0.3, values={}))
    ]
    assert len(list(no_libraries.glob("*.npz"))) == 2
    EMOMPC(ProblemEnv(cart()), library=libraries[1])
    with pytest.raises(LibraryError, match="dynamics gives other values"):
        EMOMPC(ProblemEnv(cart()), library=libraries[2])
    with pytest.raises(LibraryError, match="the number of states is 5"):
        EMOMPC(ProblemEnv(cart()), library="race")


def test_a_users_library_does_not_drive_the_car(race):
    with pytest.raises(LibraryError, match="the number of states is 2"):
        EMOMPC(race, library=build_library(cart(), CART_GRID, progress=False))


def test_a_plant_that_diverges_ends_finite():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    problem = Problem(state=x, control=u, dynamics=x**2, running_cost=[u, -u], control_bounds=(0, 1), substeps=8)
    env = ProblemEnv(problem, start=[1])
    run = rollout(env, lambda observation: [0.0])
    assert (run.finished, run.info["ending"]) == (False, "diverged")
    assert np.isfinite(run.observations).all()


def test_bad_input_changes_nothing():
    env = ProblemEnv(puck(), start=[1, 0, 0, 0])
    env.reset()
    for action in (np.array([0, np.nan]), [0]):
        with pytest.raises(InputError, match="action"):
            env.step(action)
    with pytest.raises(InputError, match="parameters"):
        env.parameters = [1]
    assert env.state.tolist() == [1, 0, 0, 0]
    with pytest.raises(InputError, match="without a state"):
        ProblemEnv(paraboloids())


def test_breaking_the_simulation_does_not_pay():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    tank = Problem(
        state=x, control=u, dynamics=u - ca.sqrt(x), running_cost=[(x - 0.5) ** 2, u**2], control_bounds=(0, 1), h=0.1
    )
    env = MOProblemEnv(tank, {"x": [0.1, 1]}, start=[0.5])
    drained, *others = (rollout(env, lambda _, action=action: [action]) for action in (-1, 0, 0.41, 0.9))
    assert drained.info["ending"] == "diverged"
    assert all((run.rewards.sum(axis=0) > drained.rewards.sum(axis=0)).all() for run in others)
    assert drained.rewards[-1, 1] == pytest.approx(-0.1 * (201 - len(drained.rewards)))  # at the full flow


def test_terminal_constraints_count_at_the_last_step():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    for constraint, violation in [({"terminal_inequality": x - 1}, 4), ({"terminal_equality": x - 5.5}, 0.5)]:
        problem = Problem(
            state=x, control=u, dynamics=u, running_cost=[u, -u], control_bounds=(0, 1), h=1, **constraint
        )
        run = rollout(ProblemEnv(problem, start=[0], max_steps=5), lambda _: [1.0])
        assert run.info["violation"] == pytest.approx(violation)


@pytest.mark.parametrize("parameters", [[2], None])
def test_a_snapshot_holds_the_parameters_of_later_episodes(parameters):
    env = ProblemEnv(follower(), parameters=parameters)
    env.reset(seed=0)
    snapshot, expected = env.get_state(), env.reset()[0]
    env.parameters = [7]
    env.set_state(snapshot)
    np.testing.assert_array_equal(env.reset()[0], expected)
