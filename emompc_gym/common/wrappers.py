"""What Gymnasium's own wrappers need of an environment that limits its steps itself, and has text in its info."""

import dataclasses
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec


class OwnLimit(int):
    """A spec's `max_episode_steps` that only reports the environment's limit, which changes with its course."""

    dtype = np.dtype(int)  # Gymnasium 1.2 asks NumPy whether this type is a whole number


class _Spec(EnvSpec):
    """What it makes, or writes as JSON, is without an `OwnLimit`."""

    def make(self, **kwargs: Any) -> gymnasium.Env:
        return gymnasium.make(self._as_registered(), **kwargs)

    def to_json(self) -> str:
        return EnvSpec.to_json(self._as_registered())

    def _as_registered(self) -> EnvSpec:
        if isinstance(self.max_episode_steps, OwnLimit):
            return dataclasses.replace(self, max_episode_steps=None)
        return self


def with_step_limit(spec: EnvSpec, steps: int) -> EnvSpec:
    """It tells that limit to wrappers such as `TimeAwareObservation`."""
    arguments = {field.name: getattr(spec, field.name) for field in dataclasses.fields(spec) if field.init}
    arguments["max_episode_steps"] = spec.max_episode_steps or OwnLimit(steps)
    return _Spec(**arguments)


def register_text_conversion() -> None:
    """`NumpyToTorch` and its kin garble a string, and fail on the array of objects that a vector gathers strings in.

    Their conversion is a `singledispatch` function, open to further types. It exists only with array-api-compat.
    """
    try:
        from gymnasium.wrappers.array_conversion import array_conversion as convert
    except (ImportError, gymnasium.error.DependencyNotInstalled):
        return

    of_numbers = convert.dispatch(np.ndarray)

    def of_array(value: np.ndarray, *target: Any, **options: Any) -> Any:
        if value.dtype.kind == "O":  # such as final_obs
            return [convert(each, *target, **options) for each in value]
        return value if value.dtype.kind == "U" else of_numbers(value, *target, **options)

    convert.register(str, lambda value, *_, **__: value)
    convert.register(np.ndarray, of_array)
