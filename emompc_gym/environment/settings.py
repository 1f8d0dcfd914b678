"""An environment's settings are compiled into it, so one that is assigned later must not seem to work."""

import inspect
from typing import Any

from .plant import Outline
from .variations import Variations

_LIVE = {"rho", "render_mode"}
_DERIVED = {"h", "plant", "problem", "courses", "max_steps", "max_episode_steps"}


class Settled:
    """Refuses to have its `_settings` assigned, but for those that are properties."""

    _settings: frozenset[str] = frozenset()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._settings and not getattr(getattr(type(self), name, None), "fset", None):
            # A user's subclass may have attributes of its own by these names, or say again what holds.
            known = getattr(self, name, None)
            if not hasattr(self, name) and not type(self).__module__.startswith("emompc_gym."):
                self._settings -= {name}
            elif not (known is value or (isinstance(value, int | float | str) and known == value)):
                raise AttributeError(f"{name} is fixed once an environment is made; make another to change it")
        super().__setattr__(name, value)


def settings_of(kind: type, plant: Outline) -> frozenset[str]:
    """The names of all that an environment of that class and its plant are made with."""
    classes = [each for each in kind.__mro__ if each.__module__.startswith("emompc_gym.")]
    makers = (vars(each)["__init__"] for each in (*classes, *type(plant).__mro__[:-1]) if "__init__" in vars(each))
    named = {name for maker in makers for name in inspect.signature(maker).parameters} - {"self", "options"}
    reading = plant.course_kind.options if plant.course_kind else ()
    return frozenset({*named, *reading, *Variations.DEFAULTS, *_DERIVED} - _LIVE - {"closed"})  # that is Gymnasium's
