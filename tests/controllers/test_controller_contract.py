"""What every controller promises, on every plant."""

import copy
import pickle
from importlib import metadata

import gymnasium as gym
import numpy as np
import pytest

from emompc_gym import InputError, rollout

IDS = [name for name in gym.registry if name.startswith("emompc_gym/") and "/MO" not in name]
CONTROLLERS = list(metadata.entry_points(group="emompc_gym.controllers"))


@pytest.fixture(
    scope="module", params=[(name, c) for name in IDS for c in CONTROLLERS], ids=lambda p: f"{p[0]}-{p[1].name}"
)
def setup(request):
    env = gym.make(request.param[0])
    agent = request.param[1].load()(env, rho=0.6)
    return agent, rollout(env, agent).observations[150::97][:9]


@pytest.fixture
def agent(setup):
    return copy.deepcopy(setup[0])


@pytest.fixture
def observations(setup):
    return setup[1]


def test_a_batch_equals_its_rows(agent, observations):
    rhos, singles = np.linspace(0, 1, len(observations)), []
    for agent.rho, observation in zip(rhos, observations, strict=True):
        singles.append(agent(observation))
        assert (singles[-1].dtype, singles[-1].shape) == (np.float32, (1,))
    for agent.rho in (rhos, rhos[:, np.newaxis], np.column_stack([1 - rhos, rhos])):
        np.testing.assert_allclose(agent(observations), singles, atol=1e-6)
        np.testing.assert_allclose(agent.rho, rhos)
    agent.rho = 0.5
    assert np.abs(agent(observations) - singles).max() > 1e-3


def test_other_libraries_interfaces(agent, observations):
    expected = agent(observations)
    np.testing.assert_array_equal(agent.predict(observations, deterministic=True)[0], expected)
    np.testing.assert_array_equal(agent(observations[2].tolist()), expected[2])
    safe = agent.eval(observations, np.array([1, 0], np.float32))
    assert agent.rho == 0.6
    agent.rho = 0
    np.testing.assert_array_equal(agent(observations), safe)


def test_it_pickles(agent, observations):
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(agent))(observations), agent(observations))


@pytest.mark.parametrize("rho", [-0.1, 1.01, np.nan, "0.5", "fast", None, True, [], [[0.5, 0.6]], lambda time: 0.5])
def test_a_bad_rho_is_refused_and_the_old_one_kept(agent, rho):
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
