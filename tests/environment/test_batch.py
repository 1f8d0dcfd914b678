"""The native batches, against Gymnasium's own vector of single environments."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, LQR
from gymnasium.vector import AutoresetMode

from emompc_gym import InputError, rollout
from emompc_gym.cruise import Route
from emompc_gym.race import Track

ANGLES = np.linspace(0, 2 * np.pi, 40, endpoint=False)
COURSES = {
    "RaceTrack": {"track": [Track(radius * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])) for radius in (14, 18)]},
    "EVCruise": {"route": [Route([0, 20, end], [9, 3, 3], stops=[0, 1, 0]) for end in (40, 60)]},
}
DISTURBED = {
    **dict.fromkeys(("random_start", "random_course", "random_rho", "observe_rho"), True),
    **{"sensor_noise": 1, "action_delay": 2, "wind": (-5, 5), "gusts": 2, "mismatch": {"mass": (0.8, 1.2)}},
}
ROWS = 19  # more than one block of lanes, and not a whole number of them
plants = pytest.mark.parametrize("plant", COURSES)


def make(plant, rows=ROWS, **options):
    return gym.make_vec(f"emompc_gym/{plant}-v0", rows, **COURSES[plant.removeprefix("MO")] | options)


def assert_same_info(ours, theirs):
    assert {key for key in ours if key[0] != "_" and ours[f"_{key}"].any()} == {key for key in theirs if key[0] != "_"}
    for key in (key for key in theirs if key[0] != "_"):
        np.testing.assert_array_equal(ours[f"_{key}"], theirs[f"_{key}"])
        if key == "final_info":
            assert_same_info(ours[key], theirs[key])
            continue
        for i in theirs[f"_{key}"].nonzero()[0]:
            mine = ours[key][i]
            np.testing.assert_array_equal(mine[mine > 0] if key == "lap_times" else mine, theirs[key][i])


OTHER_MODES = [pytest.param(mode, marks=pytest.mark.slow) for mode in (AutoresetMode.SAME_STEP, AutoresetMode.DISABLED)]


@plants
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, *OTHER_MODES])
def test_a_batch_equals_single_environments_step_for_step(plant, mode):
    ours = make(plant, autoreset_mode=mode, **DISTURBED)
    single = gym.make(f"emompc_gym/{plant}-v0", **COURSES[plant], **DISTURBED)
    theirs = gym.vector.SyncVectorEnv([lambda: copy.deepcopy(single)] * ROWS, autoreset_mode=mode)
    observations, rng, endings = ours.reset(seed=7)[0], np.random.default_rng(0), set()
    np.testing.assert_array_equal(observations, theirs.reset(seed=7)[0])
    for _ in range(250):
        steady = 0.4 - 0.2 * observations[:, 3:4] - observations[:, 2:3] if plant == "RaceTrack" else 0.5
        actions = (steady + rng.normal(size=(ROWS, 1)) * np.linspace(0, 2, ROWS)[:, np.newaxis]).astype(np.float32)
        mine, expected = ours.step(actions), theirs.step(actions)
        for a, b in zip(mine[:4], expected[:4], strict=True):
            np.testing.assert_array_equal(a, b, strict=True)
        if mode == AutoresetMode.NEXT_STEP:  # a row that is reset has a vector reward too, of zero
            mine[4]["_vector_reward"] = mine[4]["vector_reward"].any(axis=1)
        assert_same_info(mine[4], expected[4])
        observations, ended = mine[0], mine[2] | mine[3]
        endings |= set(mine[4].get("final_info", mine[4])["ending"][ended]) if ended.any() else set()
        if mode == AutoresetMode.DISABLED and ended.any():
            observations = ours.reset(options={"reset_mask": ended})[0]
            np.testing.assert_array_equal(observations, theirs.reset(options={"reset_mask": ended})[0])
    assert endings >= ({"finished", "off_track"} if plant == "RaceTrack" else {"finished"})
    assert observations in ours.observation_space


@pytest.mark.slow
@plants
def test_each_row_has_its_course_and_rho_and_the_vector_form_agrees(plant):
    rhos = [0.0, 0.4, 1.0]
    scalar, vector = make(plant, 3, rho=rhos), make("MO" + plant, 3)
    agent, (argument, courses) = EMOMPC(scalar, rho=rhos), *COURSES[plant].items()
    observations, _ = scalar.reset(seed=0)
    vector.reset(seed=0)
    assert scalar.course == (*courses, courses[0])
    returns, results = np.zeros(3), {}
    while len(results) < 3:
        actions = agent(observations)
        observations, rewards, terminated, _, info = scalar.step(actions)
        np.testing.assert_array_equal(vector.step(actions)[1], info["vector_reward"])
        returns += rewards
        results = {i: (returns[i], *info["objectives"][i]) for i in terminated.nonzero()[0]} | results
    for i, rho in enumerate(rhos):
        env = gym.make(f"emompc_gym/{plant}-v0", rho=rho, **{argument: courses[i % 2]})
        alone = rollout(env, EMOMPC(env, rho))
        assert results[i] == pytest.approx((alone.rewards.sum(), *alone.objectives), rel=1e-9)


@plants
def test_copies_and_snapshots_continue_identically(plant):
    envs, actions = make(plant, **DISTURBED), np.full((ROWS, 1), 0.9, np.float32)
    envs.reset(seed=0)
    for _ in range(5):
        envs.step(actions)
    twins = [copy.deepcopy(envs), pickle.loads(pickle.dumps(envs)), make(plant, **DISTURBED)]
    twins[2].set_state(envs.get_state())
    expected = [envs.step(actions)[0] for _ in range(150)]
    for twin in twins:
        np.testing.assert_array_equal([twin.step(actions)[0] for _ in range(150)], expected)


@plants
def test_a_step_limit_truncates_and_frames_show_each_row(plant):
    envs = make(plant, 2, max_episode_steps=3, render_mode="rgb_array")
    envs.reset(seed=0)
    assert [envs.step([[0.1], [0.3]])[3].tolist() for _ in range(4)] == [[i == 2] * 2 for i in range(4)]
    first, second = envs.render()
    assert (first != second).any()


def test_mistakes_are_named_and_change_nothing():
    envs = make("RaceTrack", 2)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([[0], [0]])
    envs.reset(seed=0)
    before = envs.state
    for call, message in [
        (lambda: envs.step(np.array([[0], [np.nan]], np.float32)), "row 1 is not"),
        (lambda: envs.step([0, 0]), r"shape \(2, 1\)"),
        (lambda: envs.reset(seed=[1, 2, 3]), "one seed or 2"),
        (lambda: envs.reset(options={"course": [0, 2]}), "course must be between 0 and 1"),
        (lambda: envs.reset(options={"reset_mask": [1, 0]}), "booleans"),
        (lambda: make("RaceTrack", autoreset_mode="same"), "autoreset_mode"),
        (lambda: make("RaceTrack", rho=[0.1, 0.2, 0.3]), "3 rows"),
        (lambda: LQR(envs), "LQR needs to know the track"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    np.testing.assert_array_equal(envs.state, before)


def test_two_numbers_are_one_rho_for_each_of_two_rows(race):
    envs = gym.make_vec("emompc_gym/RaceTrack-v0", 2, rho=[0.25, 0.75])
    assert envs.rho.tolist() == EMOMPC(envs, [0.25, 0.75]).rho.tolist() == [0.25, 0.75]
    envs.rho = [[0.25, 0.75]]
    assert envs.rho.tolist() == [0.75, 0.75]
    observation = race.reset(seed=0, options={"random_start": True})[0]
    low, high = (EMOMPC(race, rho)(observation)[0] for rho in (0.0, 1.0))
    agent = EMOMPC(race, [0, 1])
    assert low != high
    for expected in ([low, high], [high] * 3, [high]):
        assert agent(np.tile(observation, (len(expected), 1))).ravel() == pytest.approx(expected)
    assert agent.eval(np.tile(observation, (2, 1)), [0, 1]).ravel() == pytest.approx([high, high])


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
def test_a_chosen_course_holds_for_one_episode(mode):
    envs = make("RaceTrack", 2, autoreset_mode=mode, max_episode_steps=1)
    first = envs.reset(seed=0)[0]
    envs.reset(options={"course": 0})
    assert envs.course == (envs.courses[0],) * 2
    for _ in range(2):
        envs.step(np.zeros((2, 1)))
    assert envs.course == envs.courses
    envs.reset(options={"course": [1, 0]})
    np.testing.assert_array_equal(envs.reset(seed=0)[0], first)


def test_a_state_need_fit_only_its_rows_route():
    envs = make("EVCruise", 2)
    envs.reset(options={"state": [[0, 0.8, 0, 0, 30], [0, 0.8, 0, 0, 50]]})
    assert envs.state[:, 4].tolist() == [30, 50]
    with pytest.raises(InputError, match="position must be between 0 and 40"):
        envs.reset(options={"state": [0, 0.8, 0, 0, 50]})
