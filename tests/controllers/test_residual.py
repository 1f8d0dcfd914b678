"""A learner that corrects EMOMPC's action."""

import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC, Budget, ResidualAction

from emompc_gym import InputError, compare, rollout

RACE = "emompc_gym/RaceTrack-v0"


def drive(env, correction, steps=10_000):
    infos, info = [], env.reset(seed=0)[1]
    while "ending" not in info and len(infos) < steps:
        infos.append(info := env.step([correction])[4])
    return infos


def test_without_a_correction_it_is_emompc_at_the_environments_rho():
    plain = gym.make(RACE, track="harbour")
    last = drive(ResidualAction(gym.make(RACE, track="harbour", rho=0.8)), 0)[-1]
    np.testing.assert_allclose(last["objectives"], rollout(plain, EMOMPC(plain, 0.8)).objectives, rtol=1e-6)


@pytest.mark.slow
def test_a_correction_is_a_share_of_the_range_and_a_delay_is_predicted_with_it():
    env, plain = ResidualAction(gym.make(RACE, action_delay=1), scale=0.01, delay=1), gym.make(RACE, action_delay=1)
    agent, (observation, _) = EMOMPC(plain, delay=1), plain.reset(seed=0)
    first, second = (info["applied_action"] for info in drive(env, 7, steps=2))
    np.testing.assert_allclose(first, agent(observation) + 0.01, atol=1e-7)
    assert second < agent(plain.step(first)[0]) + 0.0099  # it knows that more steering is on its way


@pytest.mark.slow
def test_a_guarded_agent_keeps_a_budget():
    env = ResidualAction(gym.make(RACE, track="random-1"), guard=True, rho=Budget(deviation=60))
    assert 40 < drive(env, 0)[-1]["objectives"][0] < 61


@pytest.mark.slow
def test_behind_the_guard_a_careless_learner_stays_on_the_track():
    assert drive(ResidualAction(gym.make(RACE), scale=2), 1)[-1]["ending"] == "off_track"
    infos = drive(ResidualAction(gym.make(RACE), scale=2, guard=True), 1, steps=300)
    assert not any("ending" in info for info in infos)
    assert {info["guard"] for info in infos} == {"passed", "replaced"}


def test_its_policy_enters_a_comparison_as_it_was_trained():
    env = ResidualAction(gym.make(RACE, track="harbour", rho=1), scale=0.05)
    result = compare(env.env, {"mine": env.controller(lambda obs, rho: [0.5 * rho])}, rhos=[1], progress=False)
    np.testing.assert_allclose(result.runs[0].objectives, drive(env, 0.5)[-1]["objectives"], rtol=1e-6)


def test_it_is_an_environment_like_any_other():
    env = ResidualAction(gym.make(RACE), scale=0.1)
    assert drive(gym.make(env.spec), 0.3, 5)[-1]["applied_action"] == drive(env, 0.3, 5)[-1]["applied_action"]
    with pytest.raises(InputError, match="action"):
        env.step([np.nan])
    with pytest.raises(InputError, match="single environment"):
        ResidualAction(gym.make_vec(RACE, 2))
