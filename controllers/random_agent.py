"""The floor of any comparison."""

from typing import Any

import numpy as np

from ..common.checks import Floats, Integers, Singles, whole
from ..environment.single import unwrap
from ..errors import InputError
from .base import Controller


class RandomAgent(Controller):
    """Uniformly random actions, whatever the observation and rho.

    Args:
        env, rho: as for `Controller`.
        seed: the same seed gives the same actions.
    """

    def __init__(self, env: Any, rho: Any = None, *, seed: int = 0) -> None:
        super().__init__(env, rho)
        self._inputs, self._bounds = len(unwrap(env).plant.inputs), unwrap(env).plant.action_bounds
        if not np.isfinite(self._bounds).all():
            raise InputError("RandomAgent needs continuous actions with finite bounds")
        self._rng = np.random.default_rng(whole("seed", seed, low=0))

    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
        return self._rng.uniform(*self._bounds, (len(observations), self._inputs)).astype(np.float32)
