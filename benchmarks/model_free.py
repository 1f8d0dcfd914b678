"""EMOMPC beside SAC and PPO on the planar quadrotor:  python benchmarks/model_free.py [--tune]

It needs the extra `rl`, and an empty cache. Each learner gets ten times the build's time, for the one weighted sum
that rho = 0.5 stands for. They run side by side, on a thread each. `--tune` tries each of their settings for one
build's time, on other seeds.
"""

import copy
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import gymnasium as gym
import numpy as np
import torch
from emompc_gym.controllers import EMOMPC, NMPC
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnvWrapper

from emompc_gym import rollout
from emompc_gym.examples import planar_quadrotor
from emompc_gym.sb3 import SB3VecEnv

RHO, TIMES_THE_BUILD, LOOKS = 0.5, 10, 20
TEST_SEEDS, CHOOSING_SEEDS = range(200), range(1000, 1030)
CENTRES = np.array([0, 0, 0, 0, 0, 0, planar_quadrotor.MASS], np.float32)
SCALES = np.array([*planar_quadrotor.HALF_WIDTHS.values(), planar_quadrotor.MASS], np.float32) / 2

# `knee` is the step's cost from which the reward grows as its logarithm, so that a tumble does not drown all else.
USUAL = {
    PPO: {"rows": 64, "knee": 1, "rate": 1e-3, "n_steps": 64, "batch_size": 512, "gamma": 0.97, "gae_lambda": 0.9}
    | {"policy_kwargs": {"net_arch": [64, 64], "log_std_init": -1.5}},
    SAC: {"rows": 8, "knee": 1, "rate": 1e-3, "gamma": 0.97, "tau": 0.02, "ent_coef": "auto_0.05"}
    | {"learning_starts": 2000, "policy_kwargs": {"net_arch": [64, 64]}},
}
TRIED = {
    PPO: [{}, {"knee": 0.1}, {"gamma": 0.99, "gae_lambda": 0.95}, {"rate": 3e-4}],
    SAC: [{}, {"knee": 0.1}, {"target_entropy": -6}, {"policy_kwargs": {"net_arch": [128, 128]}}],
}
CHOSEN = {PPO: {"gamma": 0.99, "gae_lambda": 0.95, "rate": 3e-4}, SAC: {"knee": 0.1}}  # each change that helped


def scaled(observations):
    return np.clip((observations - CENTRES) / SCALES, -10, 10)


class Shaped(VecEnvWrapper):
    """Observations of about 1, and rewards that are minus the weighted cost where that is small."""

    def __init__(self, weights, rows, knee):
        env = planar_quadrotor.make(rho=weights[1] / weights.sum())
        super().__init__(SB3VecEnv(gym.make_vec(env.spec, rows)))
        self.step_cost, self.knee = env.problem.h, knee

    def reset(self):
        return scaled(self.venv.reset())

    def step_wait(self):
        observations, rewards, ended, infos = self.venv.step_wait()
        for i in np.flatnonzero(ended):
            infos[i]["terminal_observation"] = scaled(infos[i]["terminal_observation"])
        return scaled(observations), -np.log1p(-rewards / self.step_cost / self.knee), ended, infos


def costs(agent, weights, seeds):
    env = planar_quadrotor.make()
    return np.array([rollout(env, agent, seed=seed).objectives @ weights for seed in seeds])


def as_agent(policy):
    return lambda observation: policy.predict(scaled(observation), deterministic=True)[0]


class Clock(BaseCallback):
    """It ends the training, and keeps the best of the policies that it has looked at. Looking takes no time."""

    def __init__(self, seconds, weights):
        super().__init__()
        self.seconds, self.weights, self.began = seconds, weights, time.perf_counter()
        self.looks, self.least, self.best = 0, np.inf, None

    def share_left(self):
        return max(0, 1 - (time.perf_counter() - self.began) / self.seconds)

    def _on_step(self):
        if 1 - self.share_left() >= (self.looks + 1) / LOOKS:
            paused, self.looks = time.perf_counter(), self.looks + 1
            cost = costs(as_agent(self.model.policy), self.weights, CHOOSING_SEEDS).mean()
            if cost < self.least:
                self.least, self.best = cost, copy.deepcopy(self.model.policy.state_dict())
            self.began += time.perf_counter() - paused
        return self.looks < LOOKS


def train(kind, changes, weights, seconds, seeds):
    """The costs of its best policy, and how many steps it has driven."""
    torch.set_num_threads(1)
    settings, clock = USUAL[kind] | changes, Clock(seconds, weights)
    envs, rate = Shaped(weights, settings.pop("rows"), settings.pop("knee")), settings.pop("rate")
    model = kind("MlpPolicy", envs, learning_rate=lambda _: rate * clock.share_left(), seed=0, **settings)
    model.learn(10**9, clock)
    model.policy.load_state_dict(clock.best)
    return costs(as_agent(model.policy), weights, seeds), model.num_timesteps


if __name__ == "__main__":
    began, env = time.perf_counter(), planar_quadrotor.make()
    agent = EMOMPC(env, RHO, progress=False)
    built, weights = time.perf_counter() - began, agent.library.law.dial.goals(np.array([[1 - RHO, RHO]]))[0]
    if "--tune" in sys.argv:
        seeds, seconds, trials = CHOOSING_SEEDS, built, [(kind, each) for kind in TRIED for each in TRIED[kind]]
    else:
        seeds, seconds, trials = TEST_SEEDS, TIMES_THE_BUILD * built, list(CHOSEN.items())
    own, online = costs(agent, weights, seeds), costs(NMPC(env, RHO, library=agent.library), weights, seeds)
    print(f"EMOMPC: built in {built:.0f} s, cost {own.mean():.4g}. NMPC: {online.mean() / own.mean() - 1:+.1%}")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        jobs = [pool.submit(train, kind, changes, weights, seconds, seeds) for kind, changes in trials]
        for (kind, changes), job in zip(trials, jobs, strict=True):
            found, steps = job.result()
            print(
                f"{kind.__name__} {changes}: {steps:,} steps in {seconds:.0f} s, cost {found.mean():.4g}, "
                f"{found.mean() / own.mean() - 1:+.1%}; less than EMOMPC's in {(found < own).sum()} of {len(own)} runs",
                flush=True,
            )
