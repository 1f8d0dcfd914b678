"""Limits and costs on the control's rate.

A problem that has any gains a state for each control, which holds its value in the step before: `last_force` for
`force`. These come after its own states, and the rate is (force - last_force) / h.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..common.checks import Floats
from .symmetry.groups import Point, Symmetry


def last_names(controls: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"last_{name}" for name in controls)


class WithLast(Symmetry):
    """A group that moves controls. It moves their last values alike."""

    def __init__(self, symmetry: Symmetry, controls: Sequence[str]) -> None:
        self._symmetry = symmetry
        self._last = {name: last_names([name])[0] for name in controls if name in symmetry.variables}
        self.variables = (*symmetry.variables, *self._last.values())

    def _both(self, move: Any, element: ca.SX, point: Point) -> Point:
        before = move(element, {**point, **{name: point[last] for name, last in self._last.items()}})
        return {**move(element, point), **{last: before[name] for name, last in self._last.items()}}

    def act(self, element: ca.SX, point: Point) -> Point:
        return self._both(self._symmetry.act, element, point)

    def undo(self, element: ca.SX, point: Point) -> Point:
        return self._both(self._symmetry.undo, element, point)

    def frame(self, point: Point) -> ca.SX:
        return self._symmetry.frame(point)

    def sample(self, rng: np.random.Generator) -> Floats:
        return self._symmetry.sample(rng)

    def fixed(self, point: Point) -> Mapping[str, float]:
        return self._symmetry.fixed(point)

    def walls(self, point: Point) -> Sequence[ca.SX]:
        return self._symmetry.walls(point)

    def __repr__(self) -> str:
        return repr(self._symmetry)
