"""Batched environments beside Gymnasium's native vector CartPole:  python benchmarks/batches.py [ROWS]

All take random actions and reset by themselves, so episodes end in every step. "driven" replays EMOMPC's actions.
"""

import sys
import time

import gymnasium as gym
import numpy as np
from emompc_gym.controllers import EMOMPC
from speed import PLANTS, ROUNDS, report

STEPS = 300


def seconds_per_step(envs, actions):
    envs.reset(seed=0)
    start = time.perf_counter()
    for action in actions:
        envs.step(action)
    return (time.perf_counter() - start) / len(actions)


def random_actions(envs):
    envs.action_space.seed(0)
    return [envs.action_space.sample() for _ in range(STEPS)]


def driven_actions(envs):
    agent, actions = EMOMPC(envs, rho=np.linspace(0, 1, envs.num_envs)), []
    observations, _ = envs.reset(seed=0)
    for _ in range(STEPS):
        actions.append(agent(observations))
        observations = envs.step(actions[-1])[0]
    return actions


if __name__ == "__main__":
    rows = int(sys.argv[1]) if sys.argv[1:] else 1024
    cart_pole = gym.make_vec("CartPole-v1", rows, vectorization_mode="vector_entry_point")
    pushes = random_actions(cart_pole)
    for name in (prefix + plant for plant in PLANTS for prefix in ("", "MO")):
        envs = gym.make_vec(f"emompc_gym/{name}-v0", rows, random_start=True)
        for kind, actions in (("random", random_actions(envs)), ("driven", driven_actions(envs))):
            timings = [(seconds_per_step(envs, actions), seconds_per_step(cart_pole, pushes)) for _ in range(ROUNDS)]
            report(f"{name}, {kind}", "CartPole-v1", timings)
