"""Groups that act on a problem's state, control and parameters (section 3 of the paper).

Each names the variables that it moves, as CasADi symbols or by name, and knows the one element that
takes any point to its representative. A list of symmetries is their product.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ...common.checks import Floats, choice, positive
from ...errors import InputError
from ..symbols import column, names_of

Point = Mapping[str, ca.SX]


class Symmetry(ABC):
    """A way to move states and controls that leaves a problem as it is. Subclass it for one that the package lacks.

    Of all points that it can move into each other, a library keeps one: the representative. In the methods, a point
    maps each variable's name to a CasADi expression, and an element of the group is a column.

    Attributes:
        variables: the names of all that it moves.
    """

    variables: tuple[str, ...]  # all that the group moves

    @abstractmethod
    def act(self, element: ca.SX, point: Point) -> Point:
        """Apply an element of the group.

        Args:
            element: which move to make.
            point: the variables, by name.

        Returns:
            By name, the new values of those that it moves.
        """

    @abstractmethod
    def frame(self, point: Point) -> ca.SX:
        """Find the way to the representative.

        Args:
            point: the states and parameters, by name.

        Returns:
            The element that takes the point there.
        """

    @abstractmethod
    def sample(self, rng: np.random.Generator) -> Floats:
        """Draw an element, for the checker.

        Args:
            rng: a NumPy generator.

        Returns:
            The element's numbers.
        """

    def undo(self, element: ca.SX, point: Point) -> Point:
        """Apply an element's inverse. By default that is its negative.

        Args:
            element, point: as for `act`.

        Returns:
            By name, the new values of the variables that it moves.
        """
        return self.act(-element, point)

    def fixed(self, point: Point) -> Mapping[str, float]:
        """Say which variables are the same at every representative, and so need no axis.

        Args:
            point: the variables' symbols, by name.

        Returns:
            By name, their values there.
        """
        return {}

    def walls(self, point: Point) -> Sequence[ca.SX]:
        """Say where the representatives lie, so that a build can leave out the rest of the grid.

        Args:
            point: the variables' symbols, by name.

        Returns:
            Linear expressions that are at least zero at every representative.
        """
        return []

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self.variables)})"


class Extended(Symmetry):
    """A group, made to move variables that the problem has added to those that its user named."""

    _symmetry: Symmetry

    @abstractmethod
    def _moved(self, move: Any, element: ca.SX, point: Point) -> Point: ...

    def act(self, element: ca.SX, point: Point) -> Point:
        return self._moved(self._symmetry.act, element, point)

    def undo(self, element: ca.SX, point: Point) -> Point:
        return self._moved(self._symmetry.undo, element, point)

    def sample(self, rng: np.random.Generator) -> Floats:
        return self._symmetry.sample(rng)

    def __repr__(self) -> str:
        return repr(self._symmetry)


def check_variables(symmetry: Any, known: Sequence[str]) -> None:
    if not isinstance(symmetry, Symmetry):
        raise InputError(f"symmetries must be Symmetry objects, such as Rotation, not {symmetry!r}")
    for name in symmetry.variables:
        choice(f"variable in {type(symmetry).__name__}:", name, known)


def _variables(group: str, variables: Any) -> tuple[str, ...]:
    names = names_of(variables)
    if not names or len(set(names)) < len(names):
        raise InputError(f"{group} needs at least one variable, and each only once, not {list(names)}")
    return names


def _leading(symmetry: Symmetry, names: Sequence[str], point: Point) -> list[str]:
    """Those of `names` that are states or parameters: a control cannot choose the representative."""
    known = [name for name in names if name in point]
    if not known:
        raise InputError(f"{symmetry!r} moves no state or parameter, so it cannot make a library smaller")
    return known


class Translation(Symmetry):
    """Adds one amount to all the variables. The first is brought to zero.

    Args:
        variables: states, parameters, forecasts or controls, as symbols or by name.
        period: if given, the amount is a multiple of it, and the first is brought within half a period of zero.
    """

    def __init__(self, *variables: Any, period: float | None = None) -> None:
        self.variables = _variables("Translation", variables)
        self._period = None if period is None else positive("period", period)

    def act(self, element: ca.SX, point: Point) -> Point:
        return {name: point[name] + element for name in self.variables}

    def frame(self, point: Point) -> ca.SX:
        value = point[_leading(self, self.variables, point)[0]]
        return -value if self._period is None else -self._period * ca.floor(value / self._period + 0.5)

    def sample(self, rng: np.random.Generator) -> Floats:
        if self._period is None:
            return rng.normal(size=1) * 10 ** rng.uniform(-1, 2)
        return self._period * rng.choice([-2.0, -1.0, 1.0, 2.0], size=1)

    def fixed(self, point: Point) -> Mapping[str, float]:
        return {} if self._period else {_leading(self, self.variables, point)[0]: 0.0}

    def __repr__(self) -> str:
        return super().__repr__()[:-1] + (f", period={self._period:g})" if self._period else ")")


class Reflection(Symmetry):
    """Changes the sign of all the variables together. The first is made non-negative.

    Args:
        variables: states, parameters, forecasts or controls, as symbols or by name.
    """

    def __init__(self, *variables: Any) -> None:
        self.variables = _variables("Reflection", variables)

    def act(self, element: ca.SX, point: Point) -> Point:
        return {name: element * point[name] for name in self.variables}

    def undo(self, element: ca.SX, point: Point) -> Point:
        return self.act(element, point)

    def frame(self, point: Point) -> ca.SX:
        # The first variable that is not zero decides, so that mirror images agree on the mirror too.
        sign = ca.SX(1.0)
        for name in reversed(_leading(self, self.variables, point)):
            sign = ca.if_else(point[name] == 0, sign, ca.sign(point[name]))
        return sign

    def sample(self, rng: np.random.Generator) -> Floats:
        return np.array([-1.0])

    def walls(self, point: Point) -> Sequence[ca.SX]:
        return [point[_leading(self, self.variables, point)[0]]]


class Rotation(Symmetry):
    """Turns vectors together, in the plane or in space: the group SO(n).

    The first angle is brought to zero. Without angles the first vector is laid along the positive first axis, and in
    space the second into the plane of the first two axes.

    Args:
        vectors: each has n variables, as symbols or by name.
        angles: in the plane, variables in rad to which the turn is added.
    """

    def __init__(self, *vectors: Any, angles: Any = None) -> None:
        self._vectors = [names_of(vector) for vector in vectors]
        self._angles = names_of(angles)
        self.variables = _variables("Rotation", [*self._vectors, self._angles])
        sizes = {len(vector) for vector in self._vectors}
        if len(sizes) != 1 or min(sizes) < 2 or (self._angles and sizes != {2}):
            raise InputError("Rotation needs vectors of one length: at least 2, and exactly 2 with angles")
        size = sizes.pop()
        # An element holds one angle for each plane of two axes (Givens rotations).
        self._planes = [(i, j) for i in range(size) for j in range(i + 1, size)]

    def _turn(self, plane: tuple[int, int], angle: ca.SX, point: Point) -> Point:
        turned = dict(point)
        for vector in self._vectors:
            x, y = vector[plane[0]], vector[plane[1]]
            if x in point:
                turned[x] = ca.cos(angle) * point[x] - ca.sin(angle) * point[y]
                turned[y] = ca.sin(angle) * point[x] + ca.cos(angle) * point[y]
        return turned | {name: point[name] + angle for name in self._angles if name in point}

    def act(self, element: ca.SX, point: Point) -> Point:
        for i, plane in enumerate(self._planes):
            point = self._turn(plane, element[i], point)
        return point

    def undo(self, element: ca.SX, point: Point) -> Point:
        for i, plane in reversed(list(enumerate(self._planes))):
            point = self._turn(plane, -element[i], point)
        return point

    def _guides(self, point: Point) -> list[tuple[str, ...]]:
        """The vectors that choose the representative."""
        if any(len({name in point for name in vector}) > 1 for vector in self._vectors):
            raise InputError(f"{self!r} mixes controls into states or parameters")
        firsts = _leading(self, [*(vector[0] for vector in self._vectors), *self._angles], point)
        return [vector for vector in self._vectors if vector[0] in firsts][: len(self._vectors[0]) - 1]

    def frame(self, point: Point) -> ca.SX:
        guides, angles = self._guides(point), []
        if self._angles:
            return -point[_leading(self, self._angles, point)[0]]
        for i, j in self._planes:
            angles.append(-ca.atan2(point[guides[i][j]], point[guides[i][i]]) if i < len(guides) else ca.SX(0))
            point = self._turn((i, j), angles[-1], point)
        return column(angles)

    def sample(self, rng: np.random.Generator) -> Floats:
        return rng.uniform(-math.pi, math.pi, len(self._planes))

    def fixed(self, point: Point) -> Mapping[str, float]:
        if self._angles:
            return {_leading(self, self._angles, point)[0]: 0.0}
        return {name: 0.0 for i, vector in enumerate(self._guides(point)) for name in vector[i + 1 :]}

    def walls(self, point: Point) -> Sequence[ca.SX]:
        return [] if self._angles else [point[vector[i]] for i, vector in enumerate(self._guides(point))]


class SE2(Symmetry):
    """Shifts and turns the plane.

    The first point is brought to the origin. The turn is chosen as by `Rotation`, from the first angle, or else from
    the next point or vector.

    Args:
        points: pairs of variables that shift and turn, such as positions.
        vectors: pairs that only turn, such as velocities.
        angles: headings in rad, to which the turn is added.
    """

    def __init__(self, points: Sequence[Any], vectors: Sequence[Any] = (), angles: Any = None) -> None:
        pairs = [names_of(point) for point in points] if isinstance(points, list | tuple) else []
        if not pairs or any(len(pair) != 2 for pair in pairs):
            raise InputError("SE2 needs a list of points, each of two variables")
        self._shifts = [Translation([pair[axis] for pair in pairs]) for axis in range(2)]
        self._rotation = Rotation(*pairs[1:], *vectors, pairs[0], angles=angles)
        self.variables = _variables("SE2", [pairs, vectors, angles])

    def _shift(self, amounts: ca.SX, point: Point) -> Point:
        shifted = dict(point)
        for axis, shift in enumerate(self._shifts):
            shifted |= {name: point[name] + amounts[axis] for name in shift.variables if name in point}
        return shifted

    def act(self, element: ca.SX, point: Point) -> Point:
        return self._rotation.act(element[2], self._shift(element, point))

    def undo(self, element: ca.SX, point: Point) -> Point:
        return self._shift(-element, self._rotation.undo(element[2], point))

    def frame(self, point: Point) -> ca.SX:
        amounts = column([shift.frame(point) for shift in self._shifts])
        return column([amounts, self._rotation.frame(self._shift(amounts, point))])

    def sample(self, rng: np.random.Generator) -> Floats:
        return np.concatenate([part.sample(rng) for part in (*self._shifts, self._rotation)])

    def fixed(self, point: Point) -> Mapping[str, float]:
        parts = (*self._shifts, self._rotation)
        return {name: value for part in parts for name, value in part.fixed(point).items()}

    def walls(self, point: Point) -> Sequence[ca.SX]:
        return self._rotation.walls(point)
