"""Training a policy with Stable-Baselines3's PPO. Needs the extra `rl`."""

import math
import time
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnvWrapper
from tqdm import tqdm

from ...codegen.statements import within
from ...common.checks import Floats
from ...common.progress import progress_bar
from ...environment.single import unwrap
from ...problem.symbols import compiled, named_symbols
from ...sb3 import SB3VecEnv
from .policy import view_of
from .tasks import TASKS, Curriculum, Step
from .weights import write_policy

_ROWS, _STEPS_AN_UPDATE = 256, 64


def train(plant: str, steps: int | None = None, seed: int = 0, **options: Any) -> tuple[PPO, Floats]:
    """The model, and its curve: for each update the steps so far, the seconds, and the mean reward of a step."""
    task = TASKS[plant]
    torch.set_num_threads(1)
    varied = dict.fromkeys(("random_course", "random_start", "random_rho", "observe_rho"), True)
    model = PPO(
        "MlpPolicy",
        _Viewed(gym.make_vec(task.environment, _ROWS, **task.options() | varied | options), task),
        learning_rate=lambda left: 1e-3 * max(left, 0),  # the last update may overshoot the steps
        n_steps=_STEPS_AN_UPDATE,
        batch_size=1024,
        n_epochs=4,
        gamma=task.discount,
        gae_lambda=0.9,
        policy_kwargs={"log_std_init": math.log(task.exploration), "net_arch": [task.width] * 2},
        seed=seed,
        device="cpu",
    )
    with progress_bar(True, total=steps or task.steps, desc=plant, unit=" steps", unit_scale=True, leave=False) as bar:
        curve = _Curve(bar)
        model.learn(steps or task.steps, curve)
    return model, np.array(curve.rows)


def train_into(path: Path, plant: str, steps: int | None, seed: int) -> Floats:
    model, curve = train(plant, steps, seed)
    write_policy(path, plant, layers_of(model), curve)
    return curve


def layers_of(model: PPO) -> list[np.ndarray]:
    modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    linear = [module for module in modules if isinstance(module, torch.nn.Linear)]
    return [torch.vstack([module.weight.T, module.bias]).detach().numpy() for module in linear]


class _Viewed(VecEnvWrapper):
    """A batch as the network meets it: through its view, and with the task's reward."""

    def __init__(self, envs: Any, task: Curriculum) -> None:
        self._plant, self._reward, view = unwrap(envs), task.reward, view_of(envs, corridor=task.corridor)
        observation, outputs = named_symbols(self._plant.observation_names), named_symbols(self._plant.plant.inputs)
        seen = dict(zip(self._plant.observation_names, observation.elements(), strict=True))
        self._inputs = compiled([observation], view.features(seen, observation[-1]))
        self._actions = compiled([observation, outputs], [within(view.action(seen, outputs), -1, 1)])
        inputs = self._features(np.ones((1, len(self._plant.observation_names)))).shape[1]
        super().__init__(SB3VecEnv(envs), gym.spaces.Box(-np.inf, np.inf, (inputs,), np.float32))
        self.paid = 0.0

    def _features(self, observations: Any) -> np.ndarray:
        return self._inputs.rows(np.array(observations, float)).astype(np.float32)

    def reset(self) -> np.ndarray:
        self._seen: Any = self.venv.reset()
        return self._features(self._seen)

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(self._actions.rows(np.hstack([self._seen, actions], dtype=float)).astype(np.float32))

    def step_wait(self) -> Any:
        before, (self._seen, _, ended, infos) = self._seen, self.venv.step_wait()
        after, failed = self._seen.copy(), np.zeros(len(ended), bool)
        for i in ended.nonzero()[0]:
            info = infos[i]
            after[i], failed[i] = info["terminal_observation"], info["ending"] not in ("finished", "time_limit")
            # The finish is no part of the task, which is to drive well for ever.
            info["terminal_observation"], info["TimeLimit.truncated"] = self._features(after[[i]])[0], not failed[i]
        named = (
            dict(zip(self._plant.observation_names, rows.T.astype(float), strict=True)) for rows in (before, after)
        )
        paid = np.array([info["vector_reward"] for info in infos], float)
        rewards = self._reward(self._plant, Step(next(named), next(named), paid, failed))
        rewards[[i for i in ended.nonzero()[0] if infos[i]["finished"]]] = 0  # only a share of that step was paid
        self.paid += rewards.mean()
        return self._features(self._seen), rewards.astype(np.float32), ended, infos


class _Curve(BaseCallback):
    def __init__(self, bar: tqdm) -> None:
        super().__init__()
        self.rows: list[tuple[float, float, float]] = []
        self._bar, self._began = bar, time.perf_counter()

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        envs: Any = self.training_env
        self.rows.append((self.num_timesteps, time.perf_counter() - self._began, envs.paid / _STEPS_AN_UPDATE))
        envs.paid = 0.0
        self._bar.set_postfix_str(f"reward {self.rows[-1][2]:.4f}", refresh=False)
        self._bar.update(self.num_timesteps - self._bar.n)
