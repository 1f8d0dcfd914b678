"""`Guard` as a Gymnasium wrapper, on the shipped plants."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC
from gymnasium.utils.env_checker import check_env
from release_record import DATA
from walls import bang_bang, between_walls

from emompc_gym import Guard, InputError, rollout

RACE = "emompc_gym/RaceTrack-v0"


@pytest.fixture(autouse=True)
def _no_build(monkeypatch):
    monkeypatch.setattr("emompc_gym.environment.guard.providing._built", None)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        (RACE, {}),
        pytest.param("emompc_gym/HotLap-v0", {}, marks=pytest.mark.slow),
        pytest.param("emompc_gym/HotLap-v0", {"vehicle": "model", "scale": 0.2}, marks=pytest.mark.slow),
    ],
)
def test_a_careless_driver_finishes_behind_the_guard_alone(name, options):
    env = gym.make(name, track="random-77", **options)
    careless = np.ones(env.action_space.shape)
    assert rollout(env, lambda seen: careless).info["ending"] in ("off_track", "spun")
    assert rollout(Guard(env), lambda seen: careless).finished


def test_a_good_driver_is_left_alone(race):
    plain, guarded = (rollout(race, EMOMPC(race, 0.9, guard=guard)) for guard in (False, True))
    np.testing.assert_allclose(guarded.actions, plain.actions, atol=1e-6)


def test_a_fine_is_taken_for_each_action_that_does_not_pass():
    plain, fined, statuses = gym.make(RACE), Guard(gym.make(RACE), fine=2), set()
    plain.reset(seed=0), fined.reset(seed=0)
    for action in bang_bang((1,), 60):
        seen, reward, _, _, info = fined.step(action)
        expected = plain.step(info["applied_action"])
        np.testing.assert_array_equal(seen, expected[0])
        assert reward == pytest.approx(expected[1] - 2 * (info["guard"] != "passed"))
        assert (info["applied_action"] == action).all() == (info["guard"] == "passed")
        statuses.add(info["guard"])
    assert statuses == {"passed", "replaced"}


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_is_guarded_as_single_environments_are(mode):
    options, stored = {"max_steps": 25, "start": [0.3, 0.5]}, {"fine": 1, "library": DATA / "library-v6.npz"}
    ours = Guard(gym.make_vec(between_walls(**options).spec, 3, autoreset_mode=mode), **stored)
    theirs = gym.vector.SyncVectorEnv([lambda: Guard(between_walls(**options), **stored)] * 3, autoreset_mode=mode)
    assert ours.reset(seed=0)[1]["guard"].tolist() == theirs.reset(seed=0)[1]["guard"].tolist()
    for actions in bang_bang((3, 1), 60):
        found, expected = ours.step(actions), theirs.step(actions)
        for i in range(4):
            np.testing.assert_allclose(found[i], expected[i], atol=1e-5)
        for infos in [(found[4], expected[4]), (found[4].get("final_info"), expected[4].get("final_info"))]:
            assert len({str(info and info["guard"].tolist()) for info in infos}) == 1


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_gymnasiums_checker_passes_and_copies_go_on_alike():
    check_env(env := Guard(gym.make(RACE)), skip_render_check=True)
    env.reset(seed=0)
    twins = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env)), gym.make(env.spec)]
    twins[-1].reset(seed=0)
    ends = [[twin.step([1.0])[0] for _ in range(20)][-1] for twin in twins]
    assert all((end == ends[0]).all() for end in ends)


def test_mistakes_are_named():
    env = Guard(gym.make(RACE))
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0.0])
    env.reset()
    with pytest.raises(InputError, match="action"):
        env.step([np.nan])
    with pytest.raises(InputError, match="fine"):
        Guard(gym.make(RACE), fine=-1)
    with pytest.raises(InputError, match="guard each one"):
        Guard(gym.make_vec(RACE, 2, vectorization_mode="sync"))
