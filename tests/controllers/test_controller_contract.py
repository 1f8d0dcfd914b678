"""What every controller promises, on every plant."""

import copy
import functools
import pickle
from importlib import metadata

import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, RandomAgent

from emompc_gym import InputError, rollout

DRIVERS = {  # besides those that drive every plant
    "RaceTrack": {"emompc-preview", "lqr", "preview-mpc", "pure-pursuit"},
    "EVCruise": {"emompc-preview", "pi", "preview-mpc", "learned-no-floor", "pi-no-floor", "preview-mpc-no-floor"},
    "HotLap": {"pure-pursuit"},
}


def pair(plant, controller):
    is_slow = plant == "HotLap" or controller.name == "optimised" or controller.name.endswith("no-floor")
    return pytest.param((plant, controller), id=f"{plant}-{controller.name}", marks=pytest.mark.slow if is_slow else ())


PAIRS = [
    pair(plant, controller)
    for controller in metadata.entry_points(group="emompc_gym.controllers")
    for plant in [plant for plant in DRIVERS if controller.name in DRIVERS[plant]] or DRIVERS
    if (plant, controller.name) != ("HotLap", "nmpc")  # each copy takes seconds to make; tests/hotlap drives it
]


@functools.cache
def driven(plant):
    env = gym.make(f"emompc_gym/{plant}-v0")
    return env, rollout(env, EMOMPC(env)).observations[150::97][:9]


@pytest.fixture(scope="module", params=PAIRS)
def setup(request):
    env, observations = driven(request.param[0])
    return request.param[1].load()(env, rho=0.6), observations, env.action_space.shape


@pytest.fixture
def agent(setup):
    return copy.deepcopy(setup[0])


@pytest.fixture
def observations(setup):
    return setup[1]


def fresh(agent, rho):
    twin = copy.deepcopy(agent)
    twin.rho = rho
    return twin


def test_a_batch_equals_its_rows(agent, observations, setup):
    rhos, singles, single = np.linspace(0, 1, len(observations)), [], fresh(agent, 0.5)
    for single.rho, observation in zip(rhos, observations, strict=True):
        single.reset()
        singles.append(single(observation))
        assert (singles[-1].dtype, singles[-1].shape) == (np.float32, setup[2])
    for rho in (rhos, rhos[:, np.newaxis], np.column_stack([1 - rhos, rhos])):
        batched = fresh(agent, rho)
        np.testing.assert_allclose(batched(observations), singles, atol=1e-6)
        np.testing.assert_allclose(batched.rho, rhos)
    assert np.abs(singles).max() <= 1
    assert (np.abs(fresh(agent, 0.5)(observations) - singles).max() > 1e-3) != isinstance(agent, RandomAgent)


def test_other_libraries_interfaces(agent, observations):
    expected = fresh(agent, 0.6)(observations)
    np.testing.assert_array_equal(fresh(agent, 0.6).predict(observations, deterministic=True)[0], expected)
    np.testing.assert_allclose(fresh(agent, 0.6)(observations[0].tolist()), expected[0], atol=1e-6)
    safe = fresh(agent, 0)(observations)
    np.testing.assert_array_equal(agent.eval(observations, np.array([1, 0], np.float32)), safe)
    assert agent.rho == 0.6


def test_a_pickle_continues_identically(agent, observations):
    agent(observations)
    twin = pickle.loads(pickle.dumps(agent))
    np.testing.assert_array_equal(twin(observations), agent(observations))


def test_a_bad_rho_is_refused_and_the_old_one_kept(agent):
    for rho in (-0.1, 1.01, np.nan, "0.5", "fast", None, True, [], [[0.5, 0.6]], lambda time: 0.5):
        with pytest.raises(InputError, match="rho"):
            agent.rho = rho
        assert agent.rho == 0.6


def test_bad_observations_are_refused(agent, observations):
    for bad in (observations[0, :3], observations[np.newaxis], observations[0] * np.float32("nan"), None):
        with pytest.raises(InputError, match="observation"):
            agent(bad)
    agent.rho = [0.1, 0.2, 0.3]
    with pytest.raises(InputError, match="rho has 3 rows"):
        agent(observations)
