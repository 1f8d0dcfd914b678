"""What every environment promises."""

import copy
import pickle

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest
from copies import copy_of
from emompc_gym.controllers import EMOMPC
from gymnasium.utils.env_checker import check_env

from emompc_gym import InputError, rollout

IDS = [name for name in gym.registry if name.startswith("emompc_gym/")]


@pytest.fixture(params=[pytest.param(name, marks=[pytest.mark.slow] * ("HotLap" in name)) for name in IDS])
def env(request):
    made = copy_of(request.param)
    made.reset(seed=0)
    return made


def full(env, value):
    return np.full(env.action_space.shape, value)


def drive(env, steps=30):
    """Actions that come from the environment's own generator, and all that they bring."""
    shape = env.action_space.shape
    results = [env.step(env.unwrapped.np_random.uniform(0, 0.1, shape).astype(np.float32)) for _ in range(steps)]
    return np.array([np.hstack(result[:4]) for result in results])


@pytest.mark.parametrize("name", [name for name in IDS if "/MO" not in name])
def test_gymnasiums_checker_passes_without_a_warning(name):
    check_env(gym.make(name).unwrapped)  # warnings are errors here


def test_types_spaces_and_fresh_arrays(env):
    env.action_space.seed(0)
    first, second = (env.step(env.action_space.sample()) for _ in range(2))
    observation, reward, terminated, truncated, info = first
    assert observation in env.observation_space
    assert len(observation) == len(env.unwrapped.observation_names)
    assert info["vector_reward"] in env.unwrapped.reward_space
    assert (type(terminated), type(truncated), env.unwrapped.state.dtype) == (bool, bool, np.float64)
    assert not np.shares_memory(observation, second[0])
    assert not np.shares_memory(info["vector_reward"], second[4]["vector_reward"])
    if "/MO" in env.spec.id:
        assert reward.shape == (env.unwrapped.reward_dim,)
        np.testing.assert_array_equal(reward, info["vector_reward"])
    else:
        assert type(reward) is float


@pytest.mark.parametrize("name", [name for name in IDS if "/MO" not in name])
@pytest.mark.parametrize("rho", [0.3, [0.7, 0.3]])
def test_the_reward_is_weighted_by_rho(name, rho):
    env = gym.make(name, rho=rho)
    env.reset()
    for _ in range(20):
        _, reward, _, _, info = env.step(full(env, 0.2))
    assert info["vector_reward"][0] != info["vector_reward"][1]
    assert reward == pytest.approx(info["vector_reward"] @ [0.7, 0.3], rel=1e-12)


def test_a_snapshot_restores_everything(env):
    drive(env, 5)
    snapshot = pickle.loads(pickle.dumps(env.unwrapped.get_state()))
    expected = drive(env)
    for target in (env, env, copy_of(env.spec.id)):
        target.unwrapped.set_state(snapshot)
        np.testing.assert_array_equal(drive(target), expected)


def test_a_foreign_snapshot_is_refused(env):
    with pytest.raises(InputError, match="other settings"):
        copy_of(env.spec.id, h=0.02).unwrapped.set_state(env.unwrapped.get_state())
    with pytest.raises(InputError, match="what get_state returned"):
        env.unwrapped.set_state(env.unwrapped.state)


def test_copies_continue_identically(env):
    env = gym.make(env.spec.id)  # the fixture is a copy itself
    env.reset(seed=0)
    drive(env, 5)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = drive(env)
    for other in copies:
        np.testing.assert_array_equal(drive(other), expected)


@pytest.mark.parametrize(
    "action",
    [np.array([np.nan], np.float32), np.array([np.inf]), [np.nan], [0, 0, 0], [[0]], [], 0.1, None, "left", [1j]],
)
def test_a_bad_action_changes_nothing(env, action):
    if isinstance(action, np.ndarray):
        action = np.resize(action, env.action_space.shape)
    untouched = copy.deepcopy(env)
    with pytest.raises(InputError, match="action"):
        env.step(action)
    np.testing.assert_array_equal(drive(env), drive(untouched))


@pytest.mark.parametrize("options", [{"state": [0, 0]}, {"state": [np.nan] * 5}, {"stat": [0] * 5}])
def test_a_bad_reset_changes_nothing(env, options):
    drive(env, 5)
    untouched = copy.deepcopy(env)
    with pytest.raises(InputError, match="stat"):
        env.reset(seed=9, options=options)
    np.testing.assert_array_equal(drive(env), drive(untouched))


def test_an_action_out_of_range_is_clipped(env):
    other = copy.deepcopy(env)
    np.testing.assert_array_equal(env.step(full(env, 1e300))[0], other.step(full(env, 1).tolist())[0])


def test_a_step_needs_a_reset(env):
    with pytest.raises(gym.error.ResetNeeded):
        copy_of(env.spec.id).step(full(env, 0.0))


def test_reset_starts_from_a_given_state(env):
    drive(env)
    state = env.unwrapped.state
    env.reset(options={"state": state})
    np.testing.assert_array_equal(env.unwrapped.state, state)


def test_the_last_step_reports_and_later_ones_pay_nothing(env):
    run = rollout(env, EMOMPC(env, rho=0.5))
    assert run.info["finished"] is True
    assert run.times[-2] < run.info["objectives"][1] <= run.times[-1]
    _, reward, terminated, _, info = env.step(full(env, 0.0))
    assert terminated
    assert not np.any(reward)
    np.testing.assert_array_equal(info["objectives"], run.objectives)


def test_frames_show_the_state_and_rho_and_change_nothing(env):
    filmed = gym.make(env.spec.id, render_mode="rgb_array")
    filmed.reset(seed=0)
    frames = [filmed.render()]
    np.testing.assert_array_equal(drive(filmed), drive(env))
    frames.append(filmed.render())
    filmed.unwrapped.rho = 1.0
    frames.append(filmed.render())
    assert {(frame.shape, frame.dtype) for frame in frames} == {((448, 720, 3), np.dtype(np.uint8))}
    assert (frames[0] != frames[1]).any()
    assert (frames[1] != frames[2]).any()
    rollout(filmed, lambda observation: full(env, 1.0))
    assert filmed.render().std() > 20  # wherever the car has ended up


@pytest.mark.slow
def test_a_human_sees_each_step_in_a_window_until_it_is_closed(env):
    shown, filmed = (gym.make(env.spec.id, render_mode=mode) for mode in ("human", "rgb_array"))
    for each in (shown, filmed):
        each.reset(seed=0)
        drive(each, 2)
    np.testing.assert_array_equal(plt.gcf().axes[0].images[0].get_array(), filmed.render())
    assert pickle.loads(pickle.dumps(shown)).render_mode == "human"
    number = plt.gcf().number
    shown.close()
    assert not plt.fignum_exists(number)
