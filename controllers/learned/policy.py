"""A trained network as a controller."""

import functools
import os
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from ...common.checks import Floats, Integers, Singles, flag
from ...cruise.env import EVCruiseEnv
from ...environment.single import unwrap
from ...errors import InputError
from ...hotlap import HotLapEnv
from ...race.env import RaceTrackEnv
from ..base import Controller
from .views import HotLapView, NoFloorView, RouteView, TrackView, View
from .weights import read_layers


def view_of(env: Any, filtered: bool = True, corridor: bool = True) -> View:
    plant = unwrap(env)
    if isinstance(plant, RaceTrackEnv):
        return TrackView()
    if isinstance(plant, EVCruiseEnv):
        return RouteView(plant, filtered) if corridor else NoFloorView(plant, filtered)
    if isinstance(plant, HotLapEnv):
        return HotLapView(plant)
    raise InputError(f"Learned drives RaceTrackEnv, EVCruiseEnv or HotLapEnv, not {type(plant).__name__}")


class Learned(Controller):
    """A policy that takes rho as an input, trained by PPO on random courses. It runs without PyTorch.

    On the race track its inputs include a racing line, made as `LQR`'s is. See docs/training.md.

    Args:
        env, rho: as for `Controller`.
        weights: a file that `python -m emompc_gym.controllers.learned` wrote; by default the shipped one.
        safety_filter: whether on a route its actions pass through that of the cruise task.
        corridor: on a route, whether it is the policy that keeps to the paper's corridor. The other has no floor on
            speed, and all of the car's torque.
    """

    def __init__(
        self,
        env: Any,
        rho: Any = None,
        *,
        weights: str | os.PathLike[str] | None = None,
        safety_filter: bool = True,
        corridor: bool = True,
    ) -> None:
        super().__init__(env, rho)
        self._view = view_of(env, flag("safety_filter", safety_filter), flag("corridor", corridor))
        self.safety_filter = safety_filter and isinstance(self._view, RouteView | NoFloorView)
        inputs = self._view.features(np.ones((1, len(self._legend.names))), np.ones(1)).shape[1]
        with resources.as_file(resources.files(__package__) / f"{self._view.name}.npz") as shipped:
            path = shipped if weights is None else Path(weights)
            self._layers = read_layers(path, self._view.name, inputs, len(unwrap(env).plant.inputs))

    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
        signal = self._view.features(observations, np.broadcast_to(weights[:, 1], len(observations))).astype(float)
        for layer in self._layers[:-1]:
            signal = np.tanh(signal @ layer[:-1] + layer[-1])
        outputs = signal @ self._layers[-1][:-1] + self._layers[-1][-1]
        return self._view.actions(observations, outputs.astype(np.float32))


without_floor = functools.partial(Learned, corridor=False)  # the agent "learned-no-floor"
