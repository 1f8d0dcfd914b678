"""Small programs over named numbers: what a plant's step is written in. `blocks` compiles them.

A symbol stands for the value that its name has when the statement runs. The usual statement is a dict from names to
their new values, which are all worked out before any is stored.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca

Values = Mapping[str, Any]  # names -> CasADi expressions or numbers


class If(NamedTuple):
    condition: Any
    body: Sequence["Statement"]


class While(NamedTuple):
    condition: Any
    body: Sequence["Statement"]


class Append(NamedTuple):
    """Within an `If`: add to the list NAME_0, NAME_1, ..., whose length is NAME_count."""

    name: str
    value: Any
    room: int


class Output(NamedTuple):
    """A dict statement that also hands out `results`, in single precision."""

    results: Sequence[Any]
    updates: Values


Statement = Values | If | While | Append | Output


class Symbols:
    """`now.speed` or `now["speed"]` is the symbol of that name."""

    def __init__(self, suffix: str = "") -> None:
        self._suffix = suffix

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return vars(self).setdefault(name, ca.SX.sym(name + self._suffix))

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def table_rows(self, number: str) -> tuple["Symbols", "Symbols"]:
        """The columns of the table's row whose number is held by the name `number`, and those of the next row."""
        return vars(self).setdefault(f"@{number}", (Symbols(f"@{number}@0"), Symbols(f"@{number}@1")))


def within(value: Any, low: Any, high: Any) -> Any:
    return ca.fmin(ca.fmax(value, low), high)
