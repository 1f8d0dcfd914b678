"""Episodes of a copy of the agent on a copy of its environment, at each of some preferences."""

import copy
import warnings
from typing import Any

import numpy as np

from ...common.checks import Floats
from ...environment.single import simulator_of
from ...errors import InputError
from ...evaluation.rollout import Rollout, rollout

_MOST_SEEDS, _STEPS = 16, 15_000  # where episodes differ; and of all seeds together, at each preference
_FIRST_SEED = 2**30  # far from those that users choose


class Trials:
    """All preferences get the same seeds. `options` are for the resets, and `usual` is a preference."""

    def __init__(self, agent: Any, env: Any, options: dict[str, Any] | None, usual: Any) -> None:
        self._env, self._plant, self._options = env.for_checks(), simulator_of(env).plant, options
        if self._env is None:
            raise InputError("a Budget is planned on a copy of the environment, and this one has none or never ends")
        self._agent, self._runs = copy.deepcopy(agent), list[list[Rollout]]()
        first, second = self._drive(usual, 2)
        affordable = int(np.clip(_STEPS // max(len(first.actions), len(second.actions)), 1, _MOST_SEEDS))
        self._seeds = 1 if np.array_equal(first.objectives, second.objectives) else affordable

    def _drive(self, rho: Any, seeds: int) -> list[Rollout]:
        self._agent.rho = rho
        with warnings.catch_warnings(action="ignore"):  # the agent itself will give those that concern its user
            return [rollout(self._env, self._agent, seed=_FIRST_SEED + i, options=self._options) for i in range(seeds)]

    def add(self, rho: Any) -> None:
        self._runs.append(self._drive(rho, self._seeds))

    def successes(self) -> tuple[list[list[Rollout]], Floats]:
        """The runs of the preferences that get through, and their scores: (preferences, seeds, objectives).

        A seed that many of them fail on is left out.
        """
        scores = [[self._plant.score(run) for run in level] for level in self._runs]
        is_kept = np.array([[run.finished for run in level] for level in self._runs])
        is_kept &= [[score.kept_rules for score in level] for level in scores]
        if not is_kept.any():
            raise InputError(f"no Budget can be met, since {type(self._agent).__name__} does not finish at any rho")
        seeds = np.flatnonzero(is_kept.sum(axis=0) >= max(1, is_kept.sum(axis=0).max() - 1))
        failures = (~is_kept[:, seeds]).sum(axis=1)
        levels = np.flatnonzero(failures == failures.min())
        totals = np.array([[scores[level][seed].objectives for seed in seeds] for level in levels])
        return [[self._runs[level][seed] for seed in seeds] for level in levels], totals
