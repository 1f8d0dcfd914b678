"""An environment's settings are compiled into it, so one that is assigned later must not seem to work."""

import inspect
from typing import Any, ClassVar

from .plant import Outline
from .variations import Variations

_LIVE = {"rho", "render_mode"}
_NO_SETTINGS = {"self", "options", "env", "closed"}  # the last two are Gymnasium's attributes
_DERIVED = {"h", "plant", "problem", "courses", "max_steps", "max_episode_steps"}


class Settled:
    """Refuses to have its `_settings` assigned, but for those that are properties.

    The package's own classes say `built_in=True`. A user's subclass may have attributes of its own by those names.
    """

    _settings: frozenset[str] = frozenset()
    _is_built_in: ClassVar[bool]
    _arguments: ClassVar[frozenset[str]] = frozenset()  # of the built-in classes that it derives from

    def __init_subclass__(cls, built_in: bool = False, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._is_built_in = built_in
        if built_in:
            cls._arguments |= set(inspect.signature(cls.__init__).parameters)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._settings and not getattr(getattr(type(self), name, None), "fset", None):
            known = getattr(self, name, None)
            if not hasattr(self, name) and not self._is_built_in:
                self._settings -= {name}
            elif not (known is value or (isinstance(value, int | float | str) and known == value)):
                raise AttributeError(f"{name} is fixed once an environment is made; make another to change it")
        super().__setattr__(name, value)

    def _settle(self, plant: Outline) -> None:
        """From now on, all that it and its plant are made with is fixed."""
        makers = (vars(each)["__init__"] for each in type(plant).__mro__[:-1] if "__init__" in vars(each))
        named = {name for maker in makers for name in inspect.signature(maker).parameters} | self._arguments
        reading = plant.course_kind.options if plant.course_kind else ()
        self._settings = frozenset({*named, *reading, *Variations.DEFAULTS, *_DERIVED} - _LIVE - _NO_SETTINGS)
