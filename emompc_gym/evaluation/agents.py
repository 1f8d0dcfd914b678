"""Anyone's agent, behind one interface."""

import functools
import inspect
from collections.abc import Callable, Mapping
from importlib import metadata
from typing import Any

import numpy as np

from ..common.checks import choice, takes_arguments
from ..common.plugins import import_object
from ..common.preference import rho_of, weights_of
from ..environment.single import PlantEnv, objective_count
from ..errors import InputError


def find_agent(agent: Any) -> Any:
    """An installed controller's class for its name, the object for "module:object"; anything else as it is."""
    if not isinstance(agent, str):
        return agent
    if ":" in agent:
        return import_object(agent)
    installed = metadata.entry_points(group="emompc_gym.controllers")
    try:
        return installed[choice("agent", agent, sorted(installed.names))].load()
    except InputError as error:
        raise InputError(f"{error}, or MODULE:OBJECT") from None


def is_factory(agent: Any) -> bool:
    """A class, a partial of one, or a function whose first argument is named `env`."""
    target = agent.func if isinstance(agent, functools.partial) else agent
    return isinstance(target, type) or (inspect.isfunction(target) and _parameters(agent)[:1] == ["env"])


def _parameters(function: Any) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return []


class Adapted:
    """Calls an agent in whichever way it offers, with the preference if it takes one.

    In order of precedence: a callable or a `predict` with an attribute `rho`; MORL-Baselines' `eval(obs, w)`;
    Stable-Baselines3's `predict(obs)`; a function `(obs, rho)`, known by that second name; a function `(obs)`. A model
    whose observation is one longer than the plant's was trained with `observe_rho`, and gets rho appended.

    A callable whose second argument is named `info` gets the environment's.
    """

    def __init__(self, agent: Any, plant: PlantEnv) -> None:
        self.agent, self.plant, self._weights = agent, plant, weights_of(plant.rho, objective_count(plant))
        expected = getattr(getattr(agent, "observation_space", None), "shape", None)
        is_plain_model = hasattr(agent, "predict") and expected is None and not hasattr(agent, "eval")
        self._owns_rho, self.takes_rho = hasattr(agent, "rho") and (callable(agent) or is_plain_model), True
        is_called = callable(agent) and (self._owns_rho or not (hasattr(agent, "predict") or hasattr(agent, "eval")))
        self.takes_info = is_called and _parameters(agent)[1:2] == ["info"]
        self.act: Callable[..., Any]
        if self._owns_rho:
            act = agent if callable(agent) else lambda observation: agent.predict(observation, deterministic=True)[0]
            self.act, self.takes_rho = act, getattr(agent, "schedule", None) is None  # a schedule is its own choice
        elif len(_parameters(getattr(agent, "eval", None))) >= 2:  # a PyTorch module's eval() takes nothing
            self.act = lambda observation: agent.eval(observation, self._weights.astype(np.float32))
        elif hasattr(agent, "predict") and expected == (len(plant.observation_names) + 1,):
            self.act = lambda observation: agent.predict(self._with_rho(observation), deterministic=True)[0]
        elif hasattr(agent, "predict"):
            self.act, self.takes_rho = lambda observation: agent.predict(observation, deterministic=True)[0], False
        elif callable(agent) and _parameters(agent)[1:2] == ["rho"]:
            self.act = lambda observation: agent(observation, rho_of(self._weights))
        elif self.takes_info or (callable(agent) and takes_arguments(agent, 1)):
            self.act, self.takes_rho = agent, False
        else:
            raise InputError(
                f"an agent must be a function of obs, or have predict(obs) or eval(obs, w); not {agent!r:.80}"
            )

    @property
    def rho(self) -> Any:
        return self.agent.rho if self._owns_rho else rho_of(self._weights) if self.takes_rho else np.nan

    @rho.setter
    def rho(self, rho: Any) -> None:
        if self._owns_rho:
            self.agent.rho = rho
        else:
            self._weights = weights_of(rho, len(self._weights))

    def _with_rho(self, observation: np.ndarray) -> np.ndarray:
        return np.insert(observation, np.shape(observation)[-1], self._weights[1], axis=-1)

    def reset(self) -> None:
        if hasattr(self.agent, "reset"):
            self.agent.reset()

    def __call__(self, observation: np.ndarray, info: Mapping[str, Any] | None = None) -> Any:
        return self.act(observation, info or {}) if self.takes_info else self.act(observation)
