"""The plants that have a name: for Gymnasium, for `compare` and for the command line."""

import re
from typing import Any, NamedTuple

import gymnasium
from gymnasium.envs.registration import load_env_creator

from .errors import InputError


class Registered(NamedTuple):
    identifier: str  # of the environment with a scalar reward
    plant: Any  # its class, or "module:Class"
    rivals: tuple[str, ...] = ()  # the agents that a comparison has by default, beside the two MPCs
    commands: str | None = None  # the module that tells the command line about it

    @property
    def course_kind(self) -> Any:
        """It imports the plant."""
        found: Any = load_env_creator(self.plant) if isinstance(self.plant, str) else self.plant
        return found.course_kind


PLANTS: dict[str, Registered] = {}


def register_plant(name: str, identifier: str, plant: Any) -> None:
    """Give a `Plant` its environments in Gymnasium, single and batched, and a name for `compare`.

    Args:
        name: for `compare`, such as "kart".
        identifier: such as "lab/Kart-v0". The form with the vector of rewards is then "lab/MOKart-v0".
        plant: its class, or "module:Class". `gym.make` passes its arguments on.
    """
    if name in PLANTS and PLANTS[name].identifier != identifier:
        raise InputError(f"the name {name!r} is taken by {PLANTS[name].identifier}")
    _register(name, Registered(identifier, plant), "emompc_gym.environment:{}PlantEnv", plant=plant)


def _register(name: str, registered: Registered, classes: str, **arguments: Any) -> None:
    # No wrappers: the environments check their input and limit their steps themselves, and far faster.
    for prefix in ("", "MO"):
        gymnasium.register(
            re.sub(r"^(.*/)?", rf"\g<0>{prefix}", registered.identifier),
            classes.format(prefix),
            vector_entry_point=classes.format(f"Batched{prefix}"),
            kwargs=arguments,
            order_enforce=False,
            disable_env_checker=True,
        )
    PLANTS[name] = registered


def _register_ours(name: str, title: str, kind: str, *rivals: str) -> None:
    """A plant in the package `name`, which has the modules plant, env and commands. None is imported yet."""
    package = f"emompc_gym.{name}"
    plant = Registered(f"emompc_gym/{title}-v0", f"{package}.plant:{kind}", rivals, f"{package}.commands")
    _register(name, plant, f"{package}.env:{{}}{title}Env")


_register_ours("race", "RaceTrack", "RacePlant", "lqr", "learned")
_register_ours("cruise", "EVCruise", "CruisePlant", "pi", "learned", "pi-no-floor", "learned-no-floor")
_register_ours("hotlap", "HotLap", "HotLapPlant", "pure-pursuit", "learned")
