import gymnasium as gym
import numpy as np
import pytest
import torch
from emompc_gym.controllers import EMOMPC, Learned, RhoAction
from emompc_gym.controllers.learned.training import layers_of, train
from emompc_gym.controllers.learned.weights import write_policy
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from emompc_gym import InputError, compare, rollout
from emompc_gym.sb3 import SB3VecEnv

RACE, CRUISE = "emompc_gym/RaceTrack-v0", "emompc_gym/EVCruise-v0"
torch.set_num_threads(1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [RACE, CRUISE])
def test_its_checker_passes(name):
    check_env(gym.make(name, observe_rho=True, random_rho=True), skip_render_check=True)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_adapter_equals_its_own_vector_of_single_environments(mode):
    options = {
        "random_start": True,
        "random_rho": True,
        "observe_rho": True,
        "sensor_noise": 1,
        "max_episode_steps": 40,
    }
    ours = SB3VecEnv(gym.make_vec(RACE, 5, autoreset_mode=mode, render_mode="rgb_array", **options))
    theirs, rng, endings = make_vec_env(RACE, 5, env_kwargs=options), np.random.default_rng(0), set()
    for envs in (ours, theirs):
        envs.seed(3)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for _ in range(150):
        actions = (rng.uniform(0, 1, (5, 1)) * np.linspace(0, 1, 5)[:, np.newaxis]).astype(np.float32)
        mine, expected = ours.step(actions), theirs.step(actions)
        for a, b in zip(mine[:3], expected[:3], strict=True):
            np.testing.assert_array_equal(a, b, strict=True)
        for i in mine[2].nonzero()[0]:
            endings.add(mine[3][i]["ending"])
            for key in ("terminal_observation", "TimeLimit.truncated", "vector_reward"):
                np.testing.assert_array_equal(mine[3][i][key], expected[3][i][key])
    assert endings >= {"time_limit", "off_track"}
    np.testing.assert_array_equal(ours.render(), theirs.render())
    ours.set_attr("rho", 0.25, indices=[1])
    ours.env_method("set_wrapper_attr", "rho", 0.25, indices=[3])
    assert ours.get_attr("rho", [1, 3]) == [0.25, 0.25]
    ours.set_options([{"state": [i, 0, 0, 0, 0]} for i in range(5)])
    ours.reset()
    assert [state[0] for state in ours.get_attr("state")] == list(range(5))
    with pytest.raises(InputError, match="scalar reward"):
        SB3VecEnv(gym.make_vec("emompc_gym/MORaceTrack-v0", 2))


def test_ppo_learns_through_the_adapter_and_enters_a_comparison():
    options = {"random_start": True, "random_rho": True, "observe_rho": True, "max_episode_steps": 300}
    envs = VecMonitor(SB3VecEnv(gym.make_vec(RACE, 64, **options)))
    model = PPO("MlpPolicy", VecNormalize(envs, norm_obs=False), n_steps=64, batch_size=512, learning_rate=1e-3, seed=0)
    before = evaluate_policy(model, envs, 64)[0]
    model.learn(120_000)
    assert evaluate_policy(model, envs, 64)[0] > before + 10
    runs = compare("race", {"ppo": model}, rhos=[0, 1]).runs
    assert [(run.rho, run.error) for run in runs] == [(0, None), (1, None)]
    assert runs[0].effort != runs[1].effort


@pytest.mark.parametrize("name", [RACE, CRUISE])
def test_evaluate_policy_takes_emompc(name):
    env = gym.make(name)
    expected = rollout(env, EMOMPC(env, 0.7)).rewards.sum()
    batch = VecMonitor(SB3VecEnv(gym.make_vec(name, 3)))
    for each in (Monitor(env), batch):
        assert evaluate_policy(EMOMPC(each, 0.7), each, 3)[0] == pytest.approx(expected, rel=1e-4)
    with pytest.raises(InputError, match="changes this environment's observation"):
        EMOMPC(VecNormalize(batch))


@pytest.mark.parametrize(("plant", "name", "course"), [("race", RACE, "track"), ("cruise", CRUISE, "route")])
def test_the_plain_arrays_act_as_the_trained_model_does(plant, name, course, tmp_path):
    model, curve = train(plant, steps=150_000, **{course: ["random-0", "random-1"]})
    assert curve[-1, 2] > curve[0, 2]
    write_policy(tmp_path / "policy.npz", plant, layers_of(model), curve)
    env, viewed = gym.make(name), model.get_env()
    as_trained = gym.make(name, h=viewed._plant.h)  # the safety filter depends on the sample time
    agent = Learned(as_trained, 0.3, weights=tmp_path / "policy.npz")
    observations = rollout(env, EMOMPC(env)).observations
    with_rho = np.insert(observations, observations.shape[1], 0.3, axis=1)
    outputs = model.predict(viewed._features(with_rho), deterministic=True)[0]
    assert outputs.std() > 0.005
    np.testing.assert_allclose(
        agent(observations), viewed._actions.rows(np.hstack([with_rho, outputs], dtype=float)), atol=1e-5
    )


def test_ppo_learns_on_top_of_emompc_without_leaving_the_track():
    env = Monitor(RhoAction(gym.make(RACE, track="harbour", observe_rho=True, random_rho=True), hold=20))
    model = PPO("MlpPolicy", env, n_steps=128, batch_size=64, seed=0).learn(512)
    assert min(env.get_episode_lengths()) > 89  # a lap takes over 90 s
    result = compare("race", {"ppo": env.env.controller(model)}, courses="harbour", rhos=[0, 1], progress=False)
    assert [(run.rho, run.ending) for run in result.runs] == [(0, "finished"), (1, "finished")]
