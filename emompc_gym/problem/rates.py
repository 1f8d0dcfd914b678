"""Limits and costs on the control's rate.

A problem that has any gains a state for each control, which holds its value in the step before: `last_force` for
`force`. These come after its own states, and the rate is (force - last_force) / h.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca

from .symmetry.groups import Extended, Point, Symmetry


def last_names(controls: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"last_{name}" for name in controls)


class WithLast(Extended):
    """A group that moves controls. It moves their last values alike."""

    def __init__(self, symmetry: Symmetry, controls: Sequence[str]) -> None:
        self._symmetry = symmetry
        self._last = {name: last_names([name])[0] for name in controls if name in symmetry.variables}
        self.variables = (*symmetry.variables, *self._last.values())

    def _moved(self, move: Any, element: ca.SX, point: Point) -> Point:
        before = move(element, {**point, **{name: point[last] for name, last in self._last.items()}})
        return {**move(element, point), **{last: before[name] for name, last in self._last.items()}}

    def frame(self, point: Point) -> ca.SX:
        return self._symmetry.frame(point)

    def fixed(self, point: Point) -> Mapping[str, float]:
        return self._symmetry.fixed(point)

    def walls(self, point: Point) -> Sequence[ca.SX]:
        return self._symmetry.walls(point)
