"""A trained network as a controller."""

import functools
import os
from importlib import resources
from pathlib import Path
from typing import Any

import casadi as ca

from ...common.checks import flag
from ...cruise.env import EVCruiseEnv
from ...environment.single import unwrap
from ...errors import InputError
from ...hotlap import HotLapEnv
from ...problem.symbols import column
from ...race.env import RaceTrackEnv
from ..compiled import CompiledController, Formula, Network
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


class Learned(CompiledController):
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
        view = view_of(env, flag("safety_filter", safety_filter), flag("corridor", corridor))
        self.safety_filter = safety_filter and isinstance(view, RouteView | NoFloorView)
        given, seen, preference, _ = self._symbols()
        inputs, outputs = column(view.features(seen, preference)), ca.SX.sym("output", self._setting.actions)
        with resources.as_file(resources.files(__package__) / f"{view.name}.npz") as shipped:
            layers = read_layers(
                shipped if weights is None else Path(weights), view.name, inputs.numel(), outputs.numel()
            )
        self._formula = Formula(given, view.action(seen, outputs), network=Network(inputs, layers, outputs))


without_floor = functools.partial(Learned, corridor=False)  # the agent "learned-no-floor"
