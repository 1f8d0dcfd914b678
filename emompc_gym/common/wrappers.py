"""What Gymnasium's own wrappers need of an environment that limits its steps itself, and has text in its info."""

import functools
import sys
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec


class _Spec(EnvSpec):
    """It tells the environment's own step limit to wrappers such as `TimeAwareObservation`.

    It does not tell `gymnasium.make`, nor `to_json`. What they make of it would be wrapped in a `TimeLimit`, which
    hides its attributes and keeps the old limit for another course.
    """

    own_limit: int

    @property
    def max_episode_steps(self) -> int | None:
        is_remaking = sys._getframe(1).f_globals.get("__name__") in (EnvSpec.__module__, "dataclasses")
        return vars(self)["max_episode_steps"] or (None if is_remaking else self.own_limit)

    @max_episode_steps.setter
    def max_episode_steps(self, steps: int | None) -> None:
        vars(self)["max_episode_steps"] = steps


def with_step_limit(spec: EnvSpec, steps: int) -> EnvSpec:
    told = object.__new__(_Spec)
    vars(told).update(vars(spec), own_limit=steps)
    return told


def let_text_through() -> None:
    """`NumpyToTorch` and its kin garble a string and fail on an array of them, unless they are taught to leave both."""
    if module := sys.modules.get("gymnasium.wrappers.array_conversion"):
        _teach(module.array_conversion)


@functools.cache
def _teach(convert: Any) -> None:
    usual = convert.dispatch(np.ndarray)

    def of_array(value: np.ndarray, *target: Any, **options: Any) -> Any:
        if value.dtype.kind == "O":  # such as final_obs
            return [convert(each, *target, **options) for each in value]
        return value if value.dtype.kind == "U" else usual(value, *target, **options)

    convert.register(str, lambda value, *_, **__: value)
    convert.register(np.ndarray, of_array)
