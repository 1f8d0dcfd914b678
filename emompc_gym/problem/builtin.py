"""What the problems of the package's own vehicles share."""

import functools
from collections.abc import Callable, Collection, Hashable
from dataclasses import asdict
from typing import Any, Self

from .problem import Problem, check_problem


class BuiltInProblem(Problem):
    """Its `values` are the arguments of its own constructor, and `replace` takes those too."""

    def __init_subclass__(cls) -> None:
        cls.vetted = BuiltInProblem in cls.__bases__  # a user's subclass may be anything

    def __init__(self, derived: Collection[str] = (), **arguments: Any) -> None:
        """`derived` names the values that it has worked out from the others, and will again."""
        self._own_arguments = arguments["values"] | dict.fromkeys(derived)
        super().__init__(**arguments)

    def replace(self, **changes: Any) -> Self:
        own = {name: changes.pop(name) for name in self._own_arguments if self.vetted and name in changes}
        if not own:
            return super().replace(**changes)
        labels = {"name": self.name, "objective_names": self.objective_names}
        return type(self)(**self._own_arguments | own).replace(**labels | changes)

    def _takes(self, name: str) -> bool:
        return super()._takes(name) or (bool(self._arguments) and self.vetted and name in self._own_arguments)


def figures_of(vehicle: Any) -> dict[str, Any]:
    return {name: value for name, value in asdict(vehicle).items() if value is not None}


@functools.lru_cache(maxsize=32, typed=True)
def shared(kind: Callable[..., Problem], **arguments: Hashable) -> Any:
    """`kind(**arguments)`, frozen. Making its problem would otherwise be much of making an environment or an agent."""
    return check_problem(kind(**arguments))
