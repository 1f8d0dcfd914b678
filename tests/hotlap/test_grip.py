"""The grip as an input: given, or estimated."""

import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC
from firmware import assert_same_in_c, needs_compiler

from emompc_gym import InputError, rollout
from emompc_gym.hotlap import HotLapEnv


def slippery(grip, **options):
    return HotLapEnv("harbour", mismatch={"grip": grip}, **options)


def test_with_less_grip_it_drives_the_same_line_more_slowly():
    dry, wet = rollout(env := slippery(1), EMOMPC(env, 1)), slippery(0.64)
    told = rollout(wet, EMOMPC(wet, 1, grip=0.64))
    assert not rollout(wet, EMOMPC(wet, 1)).finished
    assert told.objectives[1] == pytest.approx(dry.objectives[1] / 0.8, rel=0.01)
    offsets = [
        np.interp(np.linspace(0, 1, 200), run.observations[:, 41], run.observations[:, 4]) for run in (dry, told)
    ]
    assert np.abs(offsets[0] - offsets[1]).mean() < 0.25 * np.abs(offsets[0]).mean()  # the downforce does not scale


@pytest.mark.parametrize(("grip", "delay"), [(0.6, 0), (0.8, 2), (1, 0)])
def test_the_estimate_finds_the_grip_through_noise(grip, delay):
    env = slippery(grip, sensor_noise=1, action_delay=delay)
    agent = EMOMPC(env, 0.8, estimate=["grip"], delay=delay)
    assert np.isnan(agent.estimates["grip"])
    assert rollout(env, agent, seed=0).finished
    assert agent.estimates["grip"] == pytest.approx(grip, abs=0.04)
    assert 0 < agent.covariance.item() < 0.1**2


def test_each_car_of_a_batch_has_its_own_and_none_rises_above_the_guess():
    envs = gym.make_vec("emompc_gym/HotLap-v0", 8, track="harbour", mismatch={"grip": (0.6, 1.2)})
    agent, (seen, _) = EMOMPC(envs, 0.3, estimate="grip", grip=0.95), envs.reset(seed=1)
    first_step = envs.step(np.tile([0, 1], (8, 1)))[0][:, 0]  # flat out from rest, the speed tells the grip
    seen, _ = envs.reset(seed=1)
    for _ in range(300):
        seen = envs.step(agent(seen))[0]
    true = first_step / 0.05 / (0.98 * 1.1 * 9.81)
    np.testing.assert_allclose(agent.estimates["grip"], true.clip(max=0.95), atol=0.03)
    assert true.min() < 0.8 < 1 < true.max()


@needs_compiler
@pytest.mark.slow
def test_the_c_estimates_it_too(tmp_path):
    env = slippery(0.7)
    assert assert_same_in_c(env, EMOMPC(env, 0.9, estimate=["grip"]), tmp_path).finished


def test_mistakes_are_named(race):
    with pytest.raises(InputError, match="grip must be"):
        EMOMPC(slippery(1), grip=80)
    with pytest.raises(InputError, match="no such input"):
        EMOMPC(race, grip=0.8)
