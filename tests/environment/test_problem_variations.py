import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import NMPC
from gymnasium.utils.env_checker import check_env

from emompc_gym import InputError, MOProblemEnv, Problem, ProblemEnv, rollout
from emompc_gym.examples import car_following, heat_pump, planar_quadrotor

RANGES = {"x": {"from": -4, "to": 4}, "gain": {"from": 0.5, "to": 2}}


def integrator(leak=0.0):
    x, gain, u = map(ca.SX.sym, ("x", "gain", "u"))
    model = {"state": x, "parameters": gain, "control": u, "dynamics": gain * u - leak * x}
    return Problem(**model, running_cost=[x**2, u**2], terminal_cost=[x, 0], control_bounds=(-1, 1), horizon=3, h=0.1)


def push(env, seed=0):
    return rollout(env, lambda _: [1.0], seed=seed)


def test_delay_mismatch_and_another_plant_give_their_closed_forms():
    fixed = {"start": [0], "parameters": [2], "max_steps": 10}
    assert push(ProblemEnv(integrator(), RANGES, action_delay=3, **fixed)).states[-1] == pytest.approx(1.4)
    weak = push(ProblemEnv(integrator(), RANGES, mismatch={"gain": 0.8}, **fixed))
    assert weak.observations[-1].tolist() == pytest.approx([1.6, 2])
    leaking = push(ProblemEnv(integrator(), RANGES, plant=integrator(leak=1), **fixed))
    assert leaking.states[-1] == pytest.approx(2 * (1 - np.exp(-1)), rel=1e-5)


def test_parameters_and_factors_are_drawn_for_each_episode():
    env = ProblemEnv(
        integrator(), RANGES, start=[0], parameters={"gain": (1, 3)}, mismatch={"gain": (0.5, 1)}, max_steps=10
    )
    runs = [push(env, seed) for seed in range(200)]
    gains = np.array([run.observations[0, 1] for run in runs])
    factors = np.array([run.states[-1, 0] for run in runs]) / gains
    np.testing.assert_allclose(
        np.percentile([gains, factors], [0, 50, 100], axis=1).T, [[1, 2, 3], [0.5, 0.75, 1]], rtol=0.08
    )


def test_parameters_can_be_set_by_name():
    env = ProblemEnv(integrator(), RANGES, start=[0])
    assert env.reset(options={"parameters": {"gain": 1.5}})[0].tolist() == [0, 1.5]
    env.parameters = {"gain": 0.75}
    assert env.observation().tolist() == [0, 0.75]


def test_noise_is_on_the_states_alone_and_follows_the_seed():
    env = ProblemEnv(integrator(), RANGES, start=[0], parameters=[1], sensor_noise=2, max_steps=2000)
    check_env(env)
    first, again, other = (rollout(env, lambda _: [0.0], seed=seed).observations for seed in (0, 0, 1))
    assert first.std(axis=0).tolist() == pytest.approx([2 * 0.005 * 8, 0], rel=0.05)
    np.testing.assert_array_equal(first, again)
    assert np.abs(np.corrcoef(first[:, 0], other[:, 0])[0, 1]) < 0.1


def test_endings_end_the_episode_and_a_failure_does_not_pay():
    def endings(now):
        return {"finished": now.x < -0.45, "fell": now["x"] > 0.45}

    env = MOProblemEnv(integrator(), RANGES, start=[0], parameters=[1], endings=endings, max_steps=20)
    fell, arrived, idle = (rollout(env, lambda _, u=u: [u]) for u in (1, -1, 0))
    summary = [(run.info["ending"], run.finished, len(run.actions)) for run in (fell, arrived, idle)]
    assert summary == [("fell", False, 5), ("finished", True, 5), ("time_limit", False, 20)]
    assert arrived.objectives.tolist() == pytest.approx([0.5**3 / 3 - 0.5, 0.5], abs=1e-3)
    assert fell.rewards.sum(axis=0)[1] == pytest.approx(-2)  # as if it had pushed to the end


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"endings": lambda now: {"fell": now.y > 0}}, "name 'y'"),
        ({"endings": lambda now: now.x > 0}, "endings must return a dict"),
        ({"mismatch": {"mass": 2}}, "parameter 'mass'"),
        ({"parameters": {"gain": (2, 1)}}, "lowest, highest"),
        ({"plant": planar_quadrotor.problem()}, "state names"),
        ({"endings": lambda now: {"out": (now.x < 0) | (now.x > 1)}}, "logic_or"),
        ({"sensor_nois": 1}, "sensor_noise"),
        ({"wind": 3}, "wind"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        ProblemEnv(integrator(), RANGES, **options)


@pytest.mark.parametrize("example", [planar_quadrotor, heat_pump, car_following])
@pytest.mark.slow
def test_a_batch_equals_single_environments_and_goes_on_from_like_starts(example):
    varied = {"mismatch": {"mass": (0.8, 1.2)}} if example is planar_quadrotor else {}
    single = example.make(max_steps=6, sensor_noise=1, action_delay=1, **varied)
    batch = gym.make_vec(single.spec, 19)
    actions = np.random.default_rng(0).uniform(-0.2, 0.2, (6, *batch.action_space.shape)).astype(np.float32)
    seen = [batch.reset(seed=5)[0]]
    for action in actions:
        observations, _, _, truncated, info = batch.step(action)
        seen.append(observations)
    assert truncated.all()
    for row in (0, 7, 18):
        run = rollout(single, lambda _, own=iter(actions[:, row]): next(own), seed=5 + row)  # noqa: B008
        np.testing.assert_allclose(run.observations, np.array(seen)[:, row], rtol=1e-5, atol=1e-6)
        np.testing.assert_allclose(run.objectives, info["objectives"][row], rtol=1e-9)

    # After an automatic reset, a row goes on as a single environment does from that start and that series.
    quiet = gym.make_vec(example.make(max_steps=2).spec, 19)
    quiet.reset(seed=0)
    starts, moved = [quiet.step(actions[0])[0] for _ in range(4)][-2:]
    assert len(np.unique(starts, axis=0)) == (1 if example is car_following else 19)
    size, own = quiet.state.shape[1], example.make()
    options = {"state": starts[3, :size], "parameters": starts[3, size:] if example is planar_quadrotor else None}
    if example is heat_pump:
        days = heat_pump.days()
        day = np.abs(np.array(days["price"])[:, 0] - starts[3, size]).argmin()
        options["forecast"] = {name: series[day] for name, series in days.items()}
    own.reset(options=options)
    np.testing.assert_allclose(own.step(actions[0, 3])[0], moved[3], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("grid", [None, "ranges", "nodes"])
@pytest.mark.slow
def test_seventy_coordinates_are_no_obstacle_to_nmpc(grid):
    x, u = ca.SX.sym("x", 70), ca.SX.sym("u")
    problem = Problem(
        state=x,
        control=u,
        next_state=0.5 * x + u * np.eye(70)[0],
        running_cost=[u**2, u**2],
        terminal_cost=[0, x[0] ** 2],
        control_bounds=(-1, 1),
    )
    axis = {"from": -1, "to": 1} | ({"nodes": 3} if grid == "nodes" else {})
    env = ProblemEnv(problem, grid and dict.fromkeys(problem.coordinates, axis), start=np.ones(70))
    assert NMPC(env, 1.0)(env.reset()[0]) == pytest.approx(-0.25, abs=1e-3)  # the least of u² + (0.5 + u)²
