"""The closed loop of any Gymnasium environment: a copy of it for each run, stepped in Python. A start is a seed."""

import copy
import functools
from typing import Any

import gymnasium as gym
import numpy as np

from ...common.checks import Floats
from ...explicit.loop.base import ClosedLoop, Runs, Starts, Training
from ...explicit.pipeline import Pipeline
from ..simulator import Description
from .compiled import training_within
from .recorded import RecordedRuns, digest, traits

_STEPS_A_CHECK = 60_000  # that a build's verification drives, at the speed of Python
_TRACED_STEPS = 50


class CopiedLoop(ClosedLoop):
    """`env` is the loop's own. It has the attribute `state`, and infos as ours."""

    is_portable = False

    def __init__(self, env: Any, about: Description, pipeline: Pipeline, steps: int) -> None:
        self._copies, self._about, self.pipeline, self.steps = [env], about, pipeline, steps
        self.description, self.ruled_by_problem = (env.course or about.plant).name, about.plant.ruled_by_problem
        self.training = training_within(min(1.0, _STEPS_A_CHECK / (Training().effort.runs * steps)), pipeline)

    @functools.cached_property
    def identity(self) -> str:  # type: ignore[override]
        """From trials, as it has no model. What differs between two of them, such as a counter, is left out."""
        first, second = self._trial(), self._trial()
        return digest([item for item in first.items() if item in second.items()], self.pipeline.identity, self.steps)

    def _trial(self) -> dict[Any, Any]:
        """What it does under seeded actions, and the traits of each of its wrappers and of itself."""
        runs, rng, found = self.begin(Starts.of_states(np.zeros((1, 1)))), np.random.default_rng(0), dict[Any, Any]()
        for step in range(min(_TRACED_STEPS, self.steps)):
            found[step] = runs.observations().tobytes(), runs.running.tobytes()
            runs.step(rng.uniform(-1, 1, (1, self.pipeline.actions)))
        layers = [self._copies[0]]
        while isinstance(layers[-1], gym.Wrapper):
            layers.append(layers[-1].env)
        return found | {(i, name): repr(each) for i, layer in enumerate(layers) for name, each in traits(layer).items()}

    def usual_starts(self, count: int, rng: np.random.Generator) -> Starts:
        return Starts.of_states(rng.integers(2**31, size=(count, 1)).astype(float))

    def begin(self, starts: Starts) -> Runs:
        """The runs that were begun before end here, since these take over their copies."""
        seeds = starts.states[:, 0].astype(int).tolist()
        self._copies += [copy.deepcopy(self._copies[0]) for _ in range(len(seeds) - len(self._copies))]
        return _CopiedRuns(self._copies[: len(seeds)], self._about, seeds)


class _CopiedRuns(RecordedRuns):
    def __init__(self, envs: list[Any], about: Description, seeds: list[int]) -> None:
        super().__init__(count := len(envs), about.plant, about.h)
        self._envs, self._flat, self._infos = envs, about.legend.flat, [dict[str, Any]()] * count
        self._seen = np.array(
            [self._flat(env.reset(seed=seed)[0]) for env, seed in zip(envs, seeds, strict=True)], float
        )
        self._states, self._rewards = np.array([env.state for env in envs]), np.zeros((count, about.legend.objectives))
        self.record(self.running, self._states, self._seen, np.zeros((count, len(about.plant.inputs))), self._rewards)

    def observations(self) -> Floats:
        return self._seen.copy()

    def step(self, actions: Floats) -> None:
        actions = actions.clip(*self._plant.action_bounds)
        self.failed |= self.running & ~np.isfinite(actions).all(axis=1)
        for row in np.flatnonzero(moving := self.running).tolist():
            observation, _, terminated, truncated, info = self._envs[row].step(actions[row].astype(np.float32))
            self._seen[row], self._states[row] = self._flat(observation), self._envs[row].state
            self._rewards[row], self._infos[row], self.ended[row] = info["vector_reward"], info, terminated or truncated
            self.failed[row] = self.ended[row] and not info.get("finished")
        self.record(moving, self._states, self._seen, actions, self._rewards)

    def info(self, row: int) -> dict[str, Any]:
        return {"objectives": np.nan * self._rewards[row], "violation": 0.0} | self._infos[row]
