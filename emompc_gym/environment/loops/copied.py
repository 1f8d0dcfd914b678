"""The closed loop of any Gymnasium environment: a copy of it for each run, stepped in Python."""

import copy
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ...common.checks import Floats
from ...explicit.loop.base import ClosedLoop, Runs, Starts, Training, draw_seeds
from ...explicit.pipeline import Pipeline
from ...explicit.validation.limits import tolerances
from ..simulator import Description
from ..task import choose_task
from .compiled import training_within
from .recorded import RecordedRuns, digest, own_rules, traits

_STEPS_A_SWEEP = 4000  # at each position of the dial, at the speed of Python
_TRACED_STEPS = 50


class CopiedLoop(ClosedLoop):
    """`env` is the loop's own. It is `Described`, or wraps such an environment. A start is a seed."""

    is_portable = False

    def __init__(self, env: Any, about: Description, pipeline: Pipeline, steps: int) -> None:
        self._copies, self._about, self.pipeline, self.steps = [env], about, pipeline, steps
        self.description = (env.get_wrapper_attr("course") or about.plant).name
        self.ruled_by_problem = about.plant.ruled_by_problem
        self.training = training_within(min(1.0, _STEPS_A_SWEEP / (Training().dial_runs * steps)), pipeline)

    @functools.cached_property
    def identity(self) -> str:  # type: ignore[override]
        """From trials, as it has no model. What differs between two of them, such as a counter, is left out."""
        first, second = self._trial(), self._trial()
        return digest([item for item in first.items() if item in second.items()], self.pipeline.identity, self.steps)

    @functools.cached_property
    def tolerances(self) -> Mapping[str, float]:  # type: ignore[override]
        if self.ruled_by_problem:
            return tolerances(choose_task(self._about.tasks).recipe)
        return own_rules(self._begin(self.usual_starts(1, np.random.default_rng(0)), ()))

    def _trial(self) -> dict[Any, Any]:
        """What it does under seeded actions, and the traits of each of its wrappers and of itself."""
        rng, found = np.random.default_rng(0), dict[Any, Any]()
        runs = self.begin(self.usual_starts(1, rng))
        for step in range(min(_TRACED_STEPS, self.steps)):
            found[step] = runs.observations().tobytes(), runs.running.tobytes()
            runs.step(rng.uniform(-1, 1, (1, self.pipeline.actions)))
        layers = [self._copies[0]]
        while isinstance(layers[-1], gym.Wrapper):
            layers.append(layers[-1].env)
        return found | {(i, name): repr(each) for i, layer in enumerate(layers) for name, each in traits(layer).items()}

    def usual_starts(self, count: int, rng: np.random.Generator) -> Starts:
        return Starts.of_states(np.zeros((count, 0)), draw_seeds(count, rng))

    def begin(self, starts: Starts, steps: int | None = None) -> Runs:
        return self._begin(starts, self.tolerances)

    def _begin(self, starts: Starts, limits: Any) -> "_CopiedRuns":
        """The runs that were begun before end here, since these take over their copies."""
        options = self.reset_options(starts)
        self._copies += [copy.deepcopy(self._copies[0]) for _ in range(len(options) - len(self._copies))]
        return _CopiedRuns(self._copies[: len(options)], self._about, options, list(limits))


class WrappedLoop(CopiedLoop):
    """Of an environment within Gymnasium wrappers. Its starts are those of the loop without them."""

    def __init__(self, env: gym.Env, about: Description, inner: ClosedLoop) -> None:
        super().__init__(env, about, inner.pipeline, inner.steps)
        self._inner, self.description = inner, f"{inner.description}, within its wrappers"

    def usual_starts(self, count: int, rng: np.random.Generator) -> Starts:
        return self._inner.checked_starts(count, rng)

    def reset_options(self, starts: Starts) -> list[dict[str, Any]]:
        found = self._inner.reset_options(starts)
        return [options | {"seed": seed} for options, seed in zip(found, starts.seeds.tolist(), strict=True)]


class _CopiedRuns(RecordedRuns):
    def __init__(self, envs: list[Any], about: Description, options: list[dict[str, Any]], limits: list[str]) -> None:
        super().__init__(count := len(envs), about.plant, about.h, limits)
        self._envs, self._infos = envs, [dict[str, Any]()] * count
        self._shown = [_reset(env, each) for env, each in zip(envs, options, strict=True)]
        self._snapshots = [env.get_wrapper_attr("_snapshot") for env in envs]
        self._states, self._seen, _ = map(np.array, zip(*(each() for each in self._snapshots), strict=True))
        self._rewards = np.zeros((count, about.legend.objectives))
        self.record(self.running, self._states, self._seen, np.zeros((count, len(about.plant.inputs))), self._rewards)

    def observations(self) -> Floats:
        return self._seen.astype(float)

    def shown(self, weights: Floats) -> Sequence[Any]:
        return self._shown

    def step(self, actions: Floats) -> None:
        self.failed |= self.running & ~np.isfinite(actions).all(axis=1)
        for row in np.flatnonzero(moving := self.running).tolist():
            env = self._envs[row]
            self._shown[row], _, terminated, truncated, info = env.step(_as_action(actions[row], env.action_space))
            self._states[row], self._seen[row], violations = self._snapshots[row]()
            self.violations[row, : len(violations)] = violations
            self._rewards[row], self._infos[row], self.ended[row] = info["vector_reward"], info, terminated or truncated
            self.failed[row] = self.ended[row] and not info.get("finished")
        self.record(moving, self._states, self._seen, actions, self._rewards)

    def endings(self) -> list[str]:
        return [
            info.get("ending", "time_limit") if over else "" for info, over in zip(self._infos, self.ended, strict=True)
        ]

    def info(self, row: int) -> dict[str, Any]:
        return {"objectives": np.nan * self._rewards[row], "violation": 0.0} | self._infos[row]


def _reset(env: gym.Env, options: dict[str, Any]) -> Any:
    others = {key: value for key, value in options.items() if key != "seed"}
    return env.reset(seed=options["seed"], options=options if others else None)[0]


def _as_action(row: Floats, space: Any) -> np.ndarray:
    return row.astype(space.dtype).reshape(space.shape).clip(space.low, space.high)
