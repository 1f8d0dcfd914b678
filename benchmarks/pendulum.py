"""EMOMPC beside SAC on Gymnasium's Pendulum-v1:  python benchmarks/pendulum.py

It needs the extra `rl`. SAC trains on the environment's own reward.
"""

import gymnasium as gym
import numpy as np
import torch
from emompc_gym.controllers import EMOMPC
from stable_baselines3 import SAC

from emompc_gym import compare, rollout
from emompc_gym.examples import pendulum

if __name__ == "__main__":
    torch.set_num_threads(1)
    sac = SAC("MlpPolicy", gym.make("Pendulum-v1"), learning_rate=1e-3, seed=0).learn(10_000)
    env = pendulum.make()
    for name, agent in {"emompc": EMOMPC(env, 1.0, progress=False), "sac": sac}.items():
        runs = [rollout(env, agent, seed=seed) for seed in range(100)]
        held = sum(np.abs(run.states[-50:, 0]).max() < 0.1 for run in runs)
        print(
            f"{name}: mean return {np.mean([run.rewards.sum() for run in runs]):.0f}; upright from {held} of 100 seeds"
        )
    print(compare(env, {"emompc": "emompc", "nmpc": "nmpc", "sac": sac}, seeds=range(20), progress=False))
