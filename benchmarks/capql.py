"""Train MORL-Baselines' CAPQL for the suite, and store its results:  python benchmarks/capql.py [PLANT ...]

It needs the extra `integration`. One policy serves all preferences. It learns on one thread without disturbances,
and delivers the best of ten checkpoints. On our three plants it has what `Learned` has: its courses, inputs, safety
filter and reward, of which the ends at rho = 0 and 1 are the two objectives; on the hot lap, crawling also has a price.
In the gallery it has the environment's vector reward, scaled.

MORL-Baselines' CAPQL draws weights near the middle alone, anew in each step, and acts without noise while it learns.
Here it draws all weights, and on most plants holds each for a while, so that it reaches that preference's states. It
also samples its actions. `--tune` tries the usual settings and each of the chosen ones, for a quarter of the steps.
"""

import argparse
import copy
import importlib
import math
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import gymnasium as gym
import numpy as np
import torch
from emompc_gym.controllers.learned.policy import view_of
from emompc_gym.controllers.learned.tasks import TASKS, Step
from morl_baselines.multi_policy.capql import capql
from stable_baselines3.common.utils import set_random_seed
from suite import VERSION, store

from emompc_gym.evaluation.suite.tasks import VERSIONS
from emompc_gym.problem.symbols import compiled, named_symbols

STEPS, LOOKS, EPISODE = 100_000, 10, 400
CHOOSING_SEEDS, CHOOSING_RHOS = range(4000, 4004), (0, 0.5, 1)
CURRICULA = {"race": TASKS["race"], "hotlap": TASKS["hotlap"], "cruise": TASKS["cruise-no-floor"]}
USUAL = {"learning_rate": 3e-3, "alpha": 0.005, "tau": 0.03, "batch_size": 256, "net_arch": [64, 64], "gamma": 0.97}
# `fine` is the most that a step costs on a course. In the gallery, costs beyond `knee` times the usual ones count as
# their logarithm, so that a tumble does not drown all else. An episode is cut once an input is beyond `reach`.
# Weights are `held` for so many steps.
UNSHAPED = {"fine": math.inf, "knee": 1e6, "reach": math.inf}
SHAPING = UNSHAPED | {"knee": 1 / 3, "held": 100}
CALM = {"learning_rate": 1e-3, "tau": 0.01, "alpha": 0.002, "held": 1}
CHOSEN = {
    "race": {"learning_rate": 1e-3, "tau": 0.01},
    "hotlap": {"alpha": 0.01, "gamma": 0.96},
    "cruise": {"learning_rate": 1e-3, "alpha": 0.002, "gamma": 0.95, "fine": 1},
    "planar_quadrotor": CALM | {"gamma": 0.93, "knee": 0.1, "reach": 1.5},
    "reactor": CALM | {"gamma": 0.8, "knee": 3},
    "heat_pump": CALM | {"gamma": 0.9, "knee": 3},
}


class HeldWeights:
    """In place of CAPQL's sampler. The ends of the dial are drawn too, since they are driven."""

    def __init__(self, held):
        self.held, self.draws = held, 0

    def sample(self, count):
        if self.draws % self.held == 0:
            self.rho = float((1.1 * torch.rand(1) - 0.05).clip(0, 1))
        self.draws += 1
        return torch.tensor([[1 - self.rho, self.rho]])


class OnCourse:
    """The view of `Learned`. CAPQL is given its weights apart, so the view's own rho stays in the middle."""

    def __init__(self, plant, env=None):
        self.curriculum = task = CURRICULA[plant]
        self.env = env or gym.make(task.environment, **task.options(), random_course=True, random_start=True)
        self.names, view = self.env.unwrapped.observation_names, view_of(self.env, corridor=task.corridor)
        observation, outputs = named_symbols(self.names), named_symbols(self.env.unwrapped.plant.inputs)
        seen = dict(zip(self.names, observation.elements(), strict=True))
        self._features = compiled([observation], view.features(seen, 0.5 + 0 * observation[0]))
        self._action = compiled([observation, outputs], [view.action(seen, outputs)])

    def features(self, observation):
        return self._features.rows(np.array([observation], float))[0].astype(np.float32)

    def action(self, observation, outputs):
        return self._action.rows(np.hstack([observation, outputs], dtype=float)[np.newaxis])[0].clip(-1, 1)

    def rewards(self, before, after, info, failed, shaping):
        before, after = (
            dict(zip(self.names, np.array([each, each], float).T, strict=True)) for each in (before, after)
        )
        step = Step(before | {"rho": np.array([0.0, 1.0])}, after, np.tile(info["vector_reward"], (2, 1)), failed)
        rewards = self.curriculum.reward(self.env.unwrapped, step).clip(min=-shaping["fine"])
        if "pace_0" in after:  # or on the hot lap it learns to crawl
            rewards -= 0.2 * np.maximum(0, 0.6 - after["v_x"] / after["pace_0"])
        return np.zeros(2) if info.get("finished") else rewards


class InGallery:
    """Observations and costs are scaled by those of the first steps under random actions."""

    def __init__(self, plant, env=None):
        self.plant, self.env = plant, importlib.import_module(f"emompc_gym.examples.{plant}").make()
        self.env.action_space.seed(0)
        steps = []
        for seed in range(100):
            self.env.reset(seed=seed)
            steps += [self.env.step(self.env.action_space.sample()) for _ in range(3)]
        observations = np.array([each[0] for each in steps])
        self.centre, self.spread = observations.mean(axis=0), 2 * observations.std(axis=0) + 1e-6
        self.usual_costs = -np.mean([each[4]["vector_reward"] for each in steps], axis=0)
        if plant == "reactor":
            self.usual_costs[0] /= 2  # it pays for moves, and random actions move far more than any sensible ones

    def features(self, observation):
        return np.clip((observation - self.centre) / self.spread, -10, 10).astype(np.float32)

    def action(self, observation, outputs):
        return outputs

    def rewards(self, before, after, info, failed, shaping):
        too_hot = max(0, after[2] - 139.5) if self.plant == "reactor" else 0  # its one limit that binds
        costs, knee = too_hot - info["vector_reward"] / self.usual_costs, shaping["knee"]
        return -(1 + knee) * np.log1p(costs / knee)


def view_for(plant, env=None):
    return (OnCourse if plant in CURRICULA else InGallery)(plant, env)


class Viewed(gym.Env):
    """A plant as the learner meets it. Only a failure is an end: the task is to drive well for ever."""

    reward_dim, reward_space = 2, gym.spaces.Box(-np.inf, np.inf, (2,))

    def __init__(self, plant, shaping):
        self.view, self.shaping = view_for(plant), shaping
        # The last step of a gallery's episode pays the terminal cost, which a learner without a clock cannot foresee.
        self.length = EPISODE if plant in CURRICULA else min(EPISODE, self.view.env.spec.max_episode_steps - 1)
        self.action_space = self.view.env.action_space
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, self.reset(seed=0)[0].shape)

    def reset(self, *, seed=None, options=None):
        self.seen, self.steps = self.view.env.reset(seed=seed)[0], 0
        return self.view.features(self.seen), {}

    def step(self, action):
        before, self.steps = self.seen, self.steps + 1
        self.seen, *_, info = self.view.env.step(self.view.action(before, action))
        failed = info.get("ending", "finished") not in ("finished", "time_limit")
        rewards = self.view.rewards(before, self.seen, info, failed, self.shaping)
        features = self.view.features(self.seen)
        is_cut = "ending" in info or self.steps >= self.length or np.abs(features).max() > self.shaping["reach"]
        return features, rewards, failed, is_cut, {}


def choose(policy, features, rho):
    with torch.no_grad():
        return torch.tanh(policy(torch.from_numpy(features), torch.tensor([1.0 - rho, rho]))[0]).numpy()


def mean_return(policy, env):
    total = 0
    for rho in CHOOSING_RHOS:
        for seed in CHOOSING_SEEDS:
            features, ended = env.reset(seed=seed)[0], False
            while not ended:
                features, rewards, failed, cut, _ = env.step(choose(policy, features, rho))
                total, ended = total + rewards @ [1 - rho, rho], failed or cut
    return total / len(CHOOSING_RHOS) / len(CHOOSING_SEEDS)


def train(plant, steps, changes):
    """The best policy."""
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    set_random_seed(0)
    began, env, other = time.perf_counter(), Viewed(plant, SHAPING | changes), Viewed(plant, UNSHAPED)
    env.action_space.seed(0)
    capql.WeightSamplerAngle = lambda *_: HeldWeights(env.shaping["held"])
    discount = {"gamma": CURRICULA[plant].discount} if plant in CURRICULA else {}
    settings = USUAL | discount | {name: value for name, value in changes.items() if name not in SHAPING}
    agent = capql.CAPQL(env, log=False, seed=0, device="cpu", **settings)
    policy, looks = agent.policy, []
    policy.get_action = lambda features, weights: policy.sample(features[None], weights[None])[0][0]
    for look in range(LOOKS):
        for optimiser in (agent.q_optim, agent.policy_optim):
            optimiser.param_groups[0].update(lr=agent.learning_rate * (1 - look / LOOKS), fused=True)
        agent.train(steps // LOOKS, other, np.zeros(2), num_eval_weights_for_front=2)
        looks.append((mean_return(policy, other), copy.deepcopy(policy.state_dict())))
    del policy.get_action  # a lambda cannot be sent back from this process
    policy.load_state_dict(max(looks, key=lambda each: each[0])[1])
    returns = " ".join(f"{each[0]:.3g}" for each in looks)
    print(f"{plant} {changes}: {steps:,} steps in {time.perf_counter() - began:.0f} s; returns {returns}", flush=True)
    return policy


def agent_of(plant, policy):
    def make(env):
        torch.set_num_threads(1)
        view = view_for(plant, env)
        return lambda observation, rho: view.action(observation, choose(policy, view.features(observation), rho))

    return make


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("plants", nargs="*")
    given, tasks = parser.parse_args(), VERSIONS[VERSION]
    plants = given.plants or list(dict.fromkeys(task.plant for task in tasks.values()))
    if given.tune:
        trials = [(plant, STEPS // 4, changes) for plant in plants for changes in ({}, *CHOSEN.values())]
    else:
        trials = [(plant, STEPS, CHOSEN.get(plant, {})) for plant in plants]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        jobs = [(trial[0], pool.submit(train, *trial)) for trial in trials]
        policies = {plant: job.result() for plant, job in jobs}
    for name, task in tasks.items():
        if task.plant in policies and not given.tune:
            store(name, task, {"capql": agent_of(task.plant, policies[task.plant])})
