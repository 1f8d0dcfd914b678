"""Settings after an environment is made, and Gymnasium's own wrappers around it."""

import dataclasses
import itertools
import re

import gymnasium as gym
import numpy as np
import pytest
from copies import copy_of
from emompc_gym.controllers import RhoAction
from examples import cart
from gymnasium import wrappers
from gymnasium.envs.registration import EnvSpec

from emompc_gym import InputError, ProblemEnv
from emompc_gym.race import RaceTrackEnv

RACE = "emompc_gym/RaceTrack-v0"
SETTINGS = {"h": 0.02, "vehicle": {"mass": 1}, "sensor_noise": 1, "mismatch": {}, "max_steps": 5}


@pytest.mark.parametrize(
    ("make", "own"),
    [
        (lambda: gym.make(RACE), {"speed": 9, "laps": 2, "track": "harbour", "width": 3}),
        (lambda: gym.make_vec("emompc_gym/EVCruise-v0", 2), {"charge": 0.5, "route": "hilly", "num_envs": 3}),
        (lambda: ProblemEnv(cart()), {"problem": None, "start": [0, 0]}),
    ],
)
def test_a_setting_that_would_not_take_effect_is_refused(make, own):
    env = make()
    for name, value in (SETTINGS | own).items():
        if name != "vehicle" or "problem" not in own:
            with pytest.raises(AttributeError, match=f"{name} is fixed"):
                setattr(env, name, value)
    env.h, env.rho, env.remark = env.h, 0.25, "mine"
    assert np.all(env.rho == 0.25)


def test_a_subclass_keeps_its_own_attributes():
    class Breezy(RaceTrackEnv):
        def __init__(self):
            super().__init__(speed=12)
            self.wind, self.speed = "mine", 12
            self.wind = "still mine"

    assert Breezy().wind == "still mine"


@pytest.mark.parametrize("make", [lambda: ProblemEnv(cart(), start=[0.5, 0]), lambda: gym.make_vec(RACE, 2)])
def test_a_restore_that_fails_changes_nothing(make):
    env = make()
    env.reset(seed=0)
    early = env.get_state()
    env.step(np.full(env.action_space.shape, 0.3))
    expected = env.get_state()
    for name in set(early) - {"seed"}:
        with pytest.raises(InputError):
            env.set_state(early | {name: np.array([np.nan, 1])})
        np.testing.assert_equal(env.get_state(), expected)


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
def test_a_batchs_results_share_no_arrays(mode):
    envs, arrays = gym.make_vec(RACE, 3, autoreset_mode=mode, max_episode_steps=2), []
    envs.reset(seed=0)
    for _ in range(5):
        *results, info = envs.step(np.zeros((3, 1), np.float32))
        arrays += [*results, *info.pop("final_info", {}).values(), *info.values()]
    assert len(arrays) > 45
    assert not any(np.shares_memory(*pair) for pair in itertools.combinations(arrays, 2))


def test_wrappers_know_the_step_limit_and_a_remake_does_not_keep_it():
    env = wrappers.TimeAwareObservation(ProblemEnv(cart(), max_steps=8), normalize_time=True)
    env.reset(seed=0)
    assert env.step(np.zeros(1, np.float32))[0][-1] == 1 / 8
    race = gym.make(RACE)
    assert wrappers.TimeAwareObservation(race).max_timesteps == pytest.approx(3 * race.track.length / 0.75, abs=2)
    longer = race.spec.make(laps=2)
    assert (type(longer), longer.spec.max_episode_steps) == (
        RaceTrackEnv,
        pytest.approx(2 * race.spec.max_episode_steps, abs=2),
    )
    limited = gym.make(RACE, max_episode_steps=7).spec
    assert limited.max_episode_steps == limited.make().spec.max_episode_steps == 7
    assert type(gym.make(EnvSpec.from_json(race.spec.to_json()))) is RaceTrackEnv

    batch = gym.make_vec(env.unwrapped.spec, 2, max_steps=11)
    batch.reset(seed=0)
    assert [batch.step(np.zeros((2, 1), np.float32))[3][0] for _ in range(11)] == [False] * 10 + [True]


def test_a_spec_is_a_dataclass_like_any_other(race):
    changed = dataclasses.replace(race.spec, kwargs={"rho": 0.2})
    assert changed.max_episode_steps == race.spec.max_episode_steps > 1000
    assert gym.make(changed).unwrapped.rho == 0.2


SINGLE = {
    **dict.fromkeys(["Autoreset", "ClipAction", "FlattenObservation", "NormalizeObservation", "NormalizeReward"], ()),
    **dict.fromkeys(["OrderEnforcing", "RecordEpisodeStatistics", "TimeAwareObservation", "MaxAndSkipObservation"], ()),
    **dict.fromkeys(["RescaleAction", "RescaleObservation", "ClipReward"], (-1.0, 1.0)),
    **dict.fromkeys(["DelayObservation", "FrameStackObservation", "TimeLimit", "DiscretizeAction"], (3,)),
    "StickyAction": (0.2,),
    "DtypeObservation": (np.float64,),
}
VECTOR = ["ClipAction", "DictInfoToList", "FlattenObservation", "NormalizeObservation", "NormalizeReward"]
VECTOR += ["RecordEpisodeStatistics", "RescaleAction", "RescaleObservation", "ClipReward", "DtypeObservation"]


@pytest.mark.parametrize(
    ("module", "name"), [*((wrappers, n) for n in SINGLE), *((wrappers.vector, n) for n in VECTOR)]
)
@pytest.mark.filterwarnings("ignore:.*precision lowered", "ignore:overflow encountered in cast")  # their own
def test_gymnasiums_wrappers_get_through_the_end_of_an_episode(module, name):
    if not hasattr(module, name):
        pytest.skip("this Gymnasium has no such wrapper")
    inner = copy_of(RACE, track="harbour") if module is wrappers else copy_of(gym.make_vec, RACE, 3, track="harbour")
    env, ends = getattr(module, name)(inner, *SINGLE.get(name, ())), 0
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(300):
        observation, _, terminated, truncated, _ = env.step(env.action_space.sample())
        assert np.shape(observation) == env.observation_space.shape
        if np.any(terminated | truncated):
            ends += 1
            if module is wrappers:
                env.reset()
    assert ends


def test_the_remedy_for_a_batch_under_rho_action_works():
    with pytest.raises(InputError, match="single environment") as refusal:
        RhoAction(gym.make_vec(RACE, 2))
    envs = eval(str(refusal.value).partition("use ")[2], {"gymnasium": gym, "id": RACE, "n": 2, "RhoAction": RhoAction})
    envs.reset(seed=0)
    assert envs.step(np.array([[0.0], [1.0]]))[0].shape == (2, 16)


@pytest.mark.slow
@pytest.mark.parametrize(("speed", "h"), [(0.1, 0.05), (1.0, 1.0)])
def test_the_remedies_for_stiff_tyres_work(speed, h):
    with pytest.raises(InputError, match=f"speed {speed:g} m/s and h = {h:g} s") as refusal:
        RaceTrackEnv(speed=speed, h=h)
    remedies = re.findall(r"(speed|h) to ([\d.]+) ", str(refusal.value))
    assert remedies
    for name, value in remedies:
        RaceTrackEnv(**{"speed": speed, "h": h, name: float(value)}).reset(seed=0)
