"""Other people's environments, with what agents and comparisons need to know of them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ...common.checks import Floats
from ...errors import InputError
from ..described import Described, find_described
from ..episode import Episode, Score
from ..plant import Outline
from ..settings import Settled
from ..simulator import Description, Legend
from ..task import Task


class ForeignPlant(Outline):
    def __init__(self, env: gym.Env, objectives: Sequence[str], task: Task | None = None) -> None:
        self.name = env.spec.id if env.spec else type(env.unwrapped).__name__
        self.score_names, self._task, self.ruled_by_problem = objectives, task, task is not None
        space = env.action_space
        self.action_bounds = (
            (space.low.ravel(), space.high.ravel()) if isinstance(space, spaces.Box) else (-np.inf, np.inf)
        )
        self.states = (
            task.problem.state_names if task else _numbered("observation", spaces.flatdim(env.observation_space))
        )
        self.inputs = task.problem.control_names if task else _numbered("action", math.prod(space.shape or ()))

    def tasks(self) -> Mapping[str, Task]:
        return {self._task.problem.name: self._task} if self._task else {}

    def score(self, episode: Episode) -> Score:
        return Score(episode.objectives, {"violation": episode.info["violation"]} if self._task else {})


def _numbered(name: str, count: int) -> tuple[str, ...]:
    return tuple(f"{name}[{i}]" for i in range(count))


class Attached(Settled, gym.Wrapper, Described, built_in=True):
    """It keeps each episode's objectives."""

    courses, course = (), None

    def __init__(self, env: gym.Env, plant: ForeignPlant, h: float) -> None:
        gym.Wrapper.__init__(self, env)
        self.plant, self.h, count = plant, h, len(plant.score_names)
        self.rho, self.reward_dim = np.full(count, 1 / count), _reward_dim(env) or count
        self.observation_names = _numbered("observation", spaces.flatdim(space := env.observation_space))
        is_flat = isinstance(space, spaces.Box) and len(space.shape) == 1
        legend = Legend(self.observation_names, count, None, None if is_flat else space)
        self._simulator, self._is_foreign = Description(plant, legend, h), find_described(env) is None
        self._seen, self._objectives = np.zeros(len(self.observation_names)), np.zeros(count)
        self._settle(plant)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._seen, self._objectives = self._flat(observation), np.zeros_like(self._objectives)
        return observation, info

    def _flat(self, observation: Any) -> Floats:
        return np.array(self._simulator.legend.flat(observation), float)

    def _counted(self, costs: Floats, info: dict[str, Any]) -> dict[str, Any]:
        self._objectives = self._objectives + costs
        return {"vector_reward": -costs.astype(np.float32), **self._with(info, objectives=self._objectives.copy())}

    def _with(self, info: dict[str, Any], **ours: Any) -> dict[str, Any]:
        """An entry of someone else's that has the name of one of ours is kept, as in "wrapped_violation"."""
        kept = {f"wrapped_{name}": info[name] for name in ours if name in info and self._is_foreign}
        return {**info, **kept, **ours}


class _Rewarded(Attached, built_in=True):
    """A plain MO-Gymnasium environment. Its objectives are minus its returns, and any ending counts as finished."""

    def __init__(self, env: gym.Env, count: int) -> None:
        super().__init__(env, ForeignPlant(env, [f"-return {i}" for i in range(count)]), sample_time(env) or 1.0)

    @property
    def state(self) -> Floats:
        return self._seen.copy()

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        rewards = np.asarray(reward if np.ndim(np.asarray(reward)) else info.get("vector_reward", ()), float)
        if rewards.shape != (self.reward_dim,):
            raise InputError(
                f"the environment's reward_space has {self.reward_dim} entries, but its reward is {reward!r}"
            )
        self._seen, info = self._flat(observation), self._counted(-rewards, info)
        if terminated or truncated:
            info = self._with(info, finished=True, ending="terminated" if terminated else "truncated")
        return observation, reward, terminated, truncated, info


def described(env: Any) -> Any:
    """One of our environments as it is, and a plain MO-Gymnasium one with what `rollout` and `compare` need."""
    if isinstance(env, gym.Env) and find_described(env) is None and (count := _reward_dim(env)) > 1:
        return _Rewarded(env, count)
    return env


def _reward_dim(env: gym.Env) -> int:
    """Of its own reward, which passes through. 0 unless it is an MO-Gymnasium environment."""
    return math.prod(env.get_wrapper_attr("reward_space").shape) if env.has_wrapper_attr("reward_space") else 0


def sample_time(env: gym.Env) -> float | None:
    dt = getattr(env.unwrapped, "dt", None)
    return float(dt) if isinstance(dt, int | float) and dt > 0 else None
