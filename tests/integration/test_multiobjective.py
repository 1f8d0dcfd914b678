import gymnasium as gym
import mo_gymnasium as mo
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC
from mo_gymnasium import wrappers
from mo_gymnasium.wrappers import vector

from emompc_gym import Suite, compare, rollout

names = pytest.mark.parametrize("plant", ["RaceTrack", "EVCruise"])


@names
def test_mo_gymnasiums_wrappers_work(plant):
    scalar = gym.make(f"emompc_gym/{plant}-v0", rho=0.3)
    expected = rollout(scalar, EMOMPC(scalar))
    recorded = wrappers.MORecordEpisodeStatistics(mo.make(f"emompc_gym/MO{plant}-v0"), gamma=1.0)
    run = rollout(wrappers.LinearReward(recorded, weight=np.array([0.7, 0.3])), EMOMPC(recorded))
    np.testing.assert_allclose(run.rewards, expected.rewards, atol=1e-6)
    np.testing.assert_allclose(run.info["episode"]["r"], expected.vector_rewards.sum(axis=0), rtol=1e-4)

    clipped = wrappers.MOClipReward(mo.make(f"emompc_gym/MO{plant}-v0"), 0, -0.01, 0.01)
    rewards = rollout(wrappers.MONormalizeReward(clipped, 1), EMOMPC(clipped)).rewards
    np.testing.assert_array_equal(rewards[:, 0], expected.vector_rewards[:, 0].clip(-0.01, 0.01))
    assert rewards[:, 1].mean() != pytest.approx(expected.vector_rewards[:, 1].mean(), rel=0.1)


@names
def test_the_batch_equals_mo_gymnasiums_vector_under_its_wrapper(plant):
    name, options = f"emompc_gym/MO{plant}-v0", {"random_start": True, "max_episode_steps": 20}
    both = gym.make_vec(name, 3, **options), vector.MOSyncVectorEnv([lambda: mo.make(name, **options)] * 3)
    ours, theirs = (vector.MORecordEpisodeStatistics(envs, gamma=0.9) for envs in both)
    np.testing.assert_array_equal(ours.reset(seed=1)[0], theirs.reset(seed=1)[0])
    for _ in range(41):
        mine, expected = (envs.step(np.full((3, 1), 0.05, np.float32)) for envs in (ours, theirs))
        np.testing.assert_array_equal(mine[1], expected[1])
    np.testing.assert_array_equal(mine[4]["episode"]["dr"], expected[4]["episode"]["dr"])


def test_a_morl_baselines_agent_trains_and_enters_a_comparison(monkeypatch, tmp_path):
    monkeypatch.setenv("WANDB_MODE", "disabled")
    monkeypatch.chdir(tmp_path)
    from morl_baselines.common.evaluation import eval_mo
    from morl_baselines.multi_policy.capql.capql import CAPQL
    from stable_baselines3.common.utils import set_random_seed

    env, other = (mo.make("emompc_gym/MORaceTrack-v0") for _ in range(2))
    set_random_seed(0)  # CAPQL's own seed reaches neither PyTorch nor its replay buffer
    env.action_space.seed(0)
    agent, observation = CAPQL(env, net_arch=[32, 32], learning_starts=200, log=False, seed=0), env.reset()[0]
    untrained = agent.eval(observation, np.array([0.5, 0.5]))
    agent.train(800, other, ref_point=np.array([-100.0, -100.0]))
    assert agent.eval(observation, np.array([0.5, 0.5])) != untrained

    result = compare("race", {"CAPQL": agent, "EMOMPC": "emompc"}, rhos=[0, 1])
    assert [(run.rho, run.error) for run in result.runs] == [(0, None), (1, None)] * 2
    assert result.runs[0].effort != result.runs[1].effort
    theirs = eval_mo(EMOMPC(other), other, w=np.array([0.2, 0.8]))[2]
    np.testing.assert_allclose(theirs, rollout(other, EMOMPC(other, 0.8)).rewards.sum(axis=0), rtol=1e-4)


def test_compare_ranks_a_plain_environment_by_its_published_front():

    def diver(observation, rho):
        """Down to the first treasure, or one column on and down to the second."""
        return 3 if observation[1] < round(rho) else 1

    env = mo.make("deep-sea-treasure-v0")
    front = compare(env, [diver], rhos=[0, 1], progress=False).front("diver")
    np.testing.assert_allclose(-front[::-1], env.unwrapped.pareto_front(gamma=1.0)[:2], rtol=1e-6)


@pytest.mark.parametrize("task", ["hotlap-nominal", "cruise-nominal"])
def test_the_measures_are_those_of_morl_baselines(task):
    from morl_baselines.common import performance_indicators as theirs
    from morl_baselines.common.weights import equally_spaced_weights

    result = Suite().run(task)[task]
    course, data, weights = result.courses[0], result.as_dict(), equally_spaced_weights(2, 50)
    reference, ideal, optimum = (np.array(data[key][course]) for key in ("references", "ideals", "optima"))
    best = [each for each in (reference - optimum) / (reference - ideal) if each.min() >= 0]
    agents = [agent for agent in result.agents if len(result.front(agent))]  # they refuse an empty front
    assert len(agents) >= 4
    for agent in agents:
        front, ours = list((reference - result.front(agent)) / (reference - ideal)), result.measures(agent)
        assert ours["hypervolume"] == pytest.approx(theirs.hypervolume(np.zeros(2), front))
        assert ours["cardinality"] == theirs.cardinality(front)
        assert ours["igd"] == pytest.approx(theirs.igd(best, front))
        # Their weights come from an optimiser, and are only nearly even.
        assert ours["expected_utility"] == pytest.approx(theirs.expected_utility(front, weights), abs=3e-3)
        assert ours["utility_loss"] == pytest.approx(theirs.maximum_utility_loss(front, best, weights), abs=3e-3)
