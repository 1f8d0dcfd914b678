"""The Kalman filter in the pipeline: against a textbook one, against its own covariance, and in closed loop."""

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, NMPC, KalmanFilter
from firmware import Compiled, assert_same_in_c, needs_compiler
from plants import LIFTING_GRID, heavier, lifting
from rail import cartpole
from release_record import DATA
from tanks import four_tanks, tanks_problem
from walls import H, bang_bang, between_walls, walled

from emompc_gym import Guard, InputError, ModelWarning, ProblemEnv, ProblemWrapper, Sensor, export_c, rollout, verify
from emompc_gym.examples import planar_quadrotor, reactor

STORED, slow = DATA / "library-v6.npz", pytest.mark.slow


def position(now):
    return {"place": Sensor(now.x, -3, 3, noise=0.01)}


def sensed(**options):
    return between_walls(**{"sensors": position, "sensor_noise": 1, "start": [-0.5, 0.3]} | options)


def test_the_environment_shows_the_sensors_with_their_noise_and_then_the_parameters():
    def sensors(now):
        return {"pull": Sensor(now.x * now.load, -1, 1, noise=0.1)}

    env = heavier(sensors=sensors, sensor_noise=1, start=[0.5])
    seen = gym.make_vec(env.spec, 2000).reset(seed=0)[0]
    assert env.observation_names == ("pull", "load")
    np.testing.assert_allclose([seen.mean(axis=0), seen.std(axis=0)], [[0.5 * 0.8, 0.5], [0.1, 0]], atol=0.008)


def test_it_is_the_textbook_filter_on_a_linear_plant_and_skips_dropouts():
    env, noise = sensed(), np.diag([0.002, 0.03]) ** 2
    settings = KalmanFilter(first={"v": 0.2}, first_spread={"x": 0.5}, process_noise={"x": 0.002, "v": 0.03})
    agent, seen = EMOMPC(env, library=STORED, estimator=settings), env.reset(seed=0)[0]
    a, b, mean, covariance = np.array([[1, H], [0, 1]]), np.array([H**2 / 2, H]), [0, 0.2], np.diag([0.25, 16 / 12])
    for step in range(40):
        if step % 5 == 3:
            seen[0] = np.nan
        else:
            gain = covariance[:, 0] / (covariance[0, 0] + 0.01**2)
            mean, covariance = mean + gain * (seen[0] - mean[0]), covariance - np.outer(gain, covariance[0])
        action = agent(seen)
        np.testing.assert_allclose([agent.estimates["x"], agent.estimates["v"]], mean, atol=1e-11)
        np.testing.assert_allclose(agent.covariance, covariance, rtol=1e-8, atol=1e-15)
        seen, mean, covariance = env.step(action)[0], a @ mean + b * float(action[0]), a @ covariance @ a.T + noise


def _hovering(now):
    return {name: Sensor(now[name], -9, 9, noise) for name, noise in {"x": 0.02, "z": 0.02, "tilt": 0.006}.items()}


def _balancing(now):
    return {"x": Sensor(now.x, -2, 2, 0.005), "height": Sensor(ca.sin(now.theta), -1, 1, 0.005)}


def _stirring(now):
    return {name: Sensor(now[name], 0, 300, 0.2) for name in list(now)[2:4]}


@slow
@pytest.mark.parametrize(
    ("make", "sensors"), [(planar_quadrotor.make, _hovering), (cartpole, _balancing), (reactor.make, _stirring)]
)
def test_its_errors_are_about_as_large_as_its_covariance_says(make, sensors):
    envs = gym.make_vec(make(sensors=sensors, sensor_noise=1).spec, 24, autoreset_mode="Disabled")
    agent, seen, squares = NMPC(envs), envs.reset(seed=0)[0], []
    for _ in range(40):
        actions = agent(seen)
        errors = np.transpose(list(agent.estimates.values())) - envs.unwrapped.state[:, : len(agent.estimates)]
        squares.append(errors**2 / np.diagonal(agent.covariance, axis1=1, axis2=2))
        seen = envs.step(actions)[0]
    sizes = np.sqrt(np.median(np.mean(squares[2:], axis=0), axis=0))
    assert 0.45 < sizes.min() <= sizes.max() < 1.4


def test_after_a_kick_that_the_model_lacks_it_finds_the_state_again():
    agent, truth = EMOMPC(sensed(), library=STORED), np.array([-0.5, 0])
    for step, noise in enumerate(np.random.default_rng(0).normal(0, 0.01, 162)):
        push = agent([truth[0] + noise])[0]
        error = agent.estimates["v"] - truth[1]
        truth += H * np.array([truth[1] + H * push / 2, push]) + [0, -0.5 * (step == 150)]
    assert abs(error) < 0.1


def test_what_the_sensors_cannot_reveal_is_named():
    with pytest.warns(ModelWarning, match="cannot reveal x,"):
        EMOMPC(sensed(sensors=lambda now: {"speed": Sensor(now.v, -3, 3)}), library=STORED)


def test_a_parameter_is_estimated_through_a_sensor():
    env = heavier(sensors=lambda now: {"stretch": Sensor(ca.exp(now.x), 0, 9)}, start=[1])
    run = rollout(env, agent := EMOMPC(env, library=DATA / "library-lifting.npz", estimate=["load"]))
    assert agent.estimates == pytest.approx({"load": 0.8, "x": run.states[-2, 0]}, abs=1e-3)


@pytest.mark.parametrize("delay", [0, pytest.param(2, marks=slow)])
def test_offset_free_removes_the_error_of_a_wrong_load(delay):
    env, library = heavier(start=[1], action_delay=delay, max_steps=120), DATA / "library-lifting.npz"
    agents = [EMOMPC(env, library=library, delay=delay, offset_free=each) for each in (False, True)]
    plain, free = (rollout(env, agent).states[-1, 0] for agent in agents)
    assert abs(plain) > 0.1
    assert abs(free) < 0.003
    assert agents[1].estimates["offset of u"] == pytest.approx(0.5 - 0.8, abs=1e-3)


@slow
@pytest.mark.parametrize("rate_bounds", [None, (-2, 2)])
def test_offset_free_cancels_a_disturbance_that_no_control_can_stand_in_for(rate_bounds):
    x, v, u = map(ca.SX.sym, "xvu")
    costs = {"running_cost": [x**2 + u**2, x**2 + 0.1 * u**2], "inequality": None, "rate_bounds": rate_bounds}
    problem = walled().replace(state=[x, v], control=u, **costs)
    env = between_walls(problem, plant=problem.replace(dynamics=[v + 0.1, 0.8 * u - 0.1]), max_steps=300)
    plain, free = (rollout(env, NMPC(env, offset_free=each), seed=0) for each in (False, True))
    assert abs(free.states[-1, 0]) < 0.002 < 0.02 < abs(plain.states[-1, 0])
    assert free.info["violation"] < 1e-6


@slow
def test_two_tanks_of_four_are_measured_and_settle_on_their_set_points_with_weak_pumps():
    def levels(now):
        return {name: Sensor(now[name], 0, 25, noise=0.05) for name in ("h1", "h2")}

    env = four_tanks(plant=tanks_problem(0.9), sensors=levels, sensor_noise=1, parameters=[15, 12], max_steps=300)
    plain, free = (NMPC(env, offset_free=each) for each in (False, True))
    for plain.rho in (0, 0.5, 1):
        free.rho = plain.rho
        errors = [np.abs(rollout(env, agent, seed=0).states[-20:, :2] - [15, 12]).max() for agent in (free, plain)]
        assert errors[0] < 0.05 < 0.1 < errors[1]


@slow
def test_someone_elses_environment_has_sensors_and_an_angle_that_wraps():
    from emompc_gym.examples import pendulum

    problem = pendulum.make().problem
    angle, rate = problem.state_names
    env = ProblemWrapper(
        gym.make("Pendulum-v1"),
        problem,
        {angle: {"from": -np.pi, "to": np.pi}, rate: {"from": -8, "to": 8}},
        observe=lambda seen: [ca.atan2(seen[1], seen[0])],
        sensors=lambda now: {"angle": Sensor(now[angle], -4, 4)},
    )
    seen, agent = env.reset(seed=3)[0], NMPC(env)
    for _ in range(60):
        action = agent(seen)
        found, truth = agent.estimates[rate], seen[2]
        seen = env.step(action)[0]
    assert found == pytest.approx(truth, abs=0.3)
    assert env.state[1] == pytest.approx(seen[2], abs=0.3)


@needs_compiler
def test_the_c_estimates_as_python_does_and_stays_sound_in_single_precision(tmp_path):
    env = sensed(max_steps=200)
    assert_same_in_c(env, EMOMPC(env, library=STORED, offset_free=True), tmp_path / "double")

    exact = sensed(sensors=lambda now: {"place": Sensor(now.x, -3, 3)}, max_steps=3000)
    export_c(agent := EMOMPC(exact, library=STORED), tmp_path)
    code, seen = Compiled(tmp_path, single=True, optimise="-Ofast"), exact.reset()[0]
    memory, action = np.zeros(100, np.float32), np.zeros(1, np.float32)
    for step in range(3000):
        seen[0], state = np.nan if step % 7 == 3 else seen[0], exact.state
        assert code.code.emompc_step(memory.ctypes, seen.ctypes, code.real(agent.rho), action.ctypes) >= 0
        assert step < 2 or np.abs(memory[:2] - state).max() < 1e-3
        seen = exact.step(action)[0]


@slow
def test_the_verdict_is_for_the_loop_with_its_noise():
    x, v, u = map(ca.SX.sym, "xvu")
    problem = walled().replace(
        state=[x, v], control=u, running_cost=[u**2 + (x - 0.9) ** 2, (x - 0.9) ** 2 + 0.01 * u**2]
    )
    start = {"x": (-0.3, 0.3), "v": (-0.3, 0.3)}
    quiet, loud = (between_walls(problem, sensors=position, sensor_noise=each, start=start) for each in (0.1, 40))
    assert verify(NMPC(quiet, 1), quiet, runs=100)["missed"] == ""
    assert "break a limit" in verify(NMPC(loud, 1), loud, runs=100)["missed"]


@slow
def test_the_guard_allows_for_the_estimates_error(tmp_path):
    env = sensed(start=None, sensor_noise=2)
    envs = Guard(gym.make_vec(env.spec, 1000, autoreset_mode="Disabled"), library=STORED)
    assert (envs.reset(seed=0)[1]["guard"] == "unsafe").all()  # nothing is known of the speed yet
    steps = [envs.step(actions) for actions in bang_bang((1000, 1), 60)]
    has_passed = np.any([step[4]["guard"] == "passed" for step in steps[:8]], axis=0)
    assert has_passed.mean() > 0.4
    assert np.mean(steps[-1][4]["violation"][has_passed] > 0) < 0.003
    assert np.max([np.abs(step[0]) for step in steps], axis=0).mean() > 0.7
    assert_same_in_c(sensed(), EMOMPC(sensed(), library=STORED, guard=True), tmp_path)


def test_mistakes_are_named():
    for sensors, message in [
        ({"x": 1}, "must be a function"),
        (lambda now: {"x": now.x}, "must be a Sensor"),
        (lambda now: {"x": Sensor(now.y, 0, 1)}, "unknown name 'y'"),
        (lambda now: {"load": Sensor(now.x, 0, 1)}, "name of a parameter"),
    ]:
        with pytest.raises(InputError, match=message):
            ProblemEnv(lifting(), LIFTING_GRID, sensors=sensors)
    with pytest.raises(InputError, match="name in noise: 'x'"):
        EMOMPC(sensed(), library=STORED, estimator=KalmanFilter(noise={"x": 1}))
    env = heavier(sensors=position)
    with pytest.raises(InputError, match="finite"):
        EMOMPC(env, library=DATA / "library-lifting.npz")(np.float32([0.5, np.nan]))  # a parameter cannot drop out
