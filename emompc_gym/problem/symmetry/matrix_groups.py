"""Symmetries given by matrices."""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ...common.checks import Floats, finite_array, number
from ...errors import InputError
from ..symbols import column, names_of
from .groups import Point, Symmetry, _leading, _variables

_MAX_ORDER = 400


class _Linear(Symmetry):
    """Multiplies each vector of variables by the same matrix."""

    def __init__(self, vectors: Sequence[Any], size: int) -> None:
        self._vectors = [names_of(vector) for vector in vectors]
        self.variables = _variables(type(self).__name__, self._vectors)
        if any(len(vector) != size for vector in self._vectors):
            raise InputError(f"the matrices are {size} × {size}, so each vector needs {size} variables")

    def _multiply(self, matrix: ca.SX, point: Point) -> Point:
        moved: dict[str, ca.SX] = {}
        for vector in self._vectors:
            product = matrix @ column([point.get(name, 0) for name in vector])
            moved |= {name: value for name, value in zip(vector, product.elements(), strict=True) if name in point}
        return moved


class MatrixGroup(_Linear):
    """The finite group that some matrices generate.

    The representatives fill a cone; a build solves only the nodes that touch it.

    Args:
        generators: (matrices, n, n).
        vectors: each has n variables, and every matrix acts on all the vectors together. For a block-diagonal matrix, a
            vector may list states, parameters and controls.
    """

    def __init__(self, generators: ArrayLike, *vectors: Any) -> None:
        matrices = finite_array("generators", generators)
        matrices = matrices[np.newaxis] if matrices.ndim == 2 else matrices
        if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or (abs(np.linalg.det(matrices)) < 1e-9).any():
            raise InputError("generators must be invertible square matrices of one size")
        super().__init__(vectors, matrices.shape[1])
        self._elements = _closure(matrices)

    def _as_element(self, matrix: Floats) -> Floats:
        """A matrix, then its inverse, each by column."""
        return np.concatenate([matrix.ravel("F"), _cleaned(np.linalg.inv(matrix)).ravel("F")])

    def _matrix(self, element: ca.SX, inverse: bool) -> ca.SX:
        size = self._elements.shape[1]
        return ca.reshape(element[inverse * size**2 :][: size**2], size, size)

    def act(self, element: ca.SX, point: Point) -> Point:
        return self._multiply(self._matrix(element, inverse=False), point)

    def undo(self, element: ca.SX, point: Point) -> Point:
        return self._multiply(self._matrix(element, inverse=True), point)

    def _scores(self, point: Point) -> list[ca.SX]:
        """a·(G z) for each element G. The representative is the image with the highest.

        `a` uses as few variables as tell the elements apart, which aligns the cone's walls with the axes.
        """
        known = _leading(self, self.variables, point)
        indices = [self.variables.index(name) for name in known]
        whole = np.array([np.kron(np.eye(len(self._vectors)), matrix) for matrix in self._elements])
        actions = whole[:, indices][:, :, indices]

        def distinct(arrays: Floats) -> int:
            return len(np.unique(arrays.round(8) + 0.0, axis=0))

        for count in range(1, len(known) + 1):
            rows = (np.arange(len(known)) < count) * 0.55 ** np.arange(len(known)) @ actions
            if distinct(rows) == distinct(actions):
                break
        return [ca.dot(_cleaned(row), column([point[name] for name in known])) for row in rows]

    def frame(self, point: Point) -> ca.SX:
        scores = self._scores(point)
        best, element = scores[0], ca.SX(self._as_element(self._elements[0]))
        for score, matrix in zip(scores[1:], self._elements[1:], strict=True):
            pairs = zip(self._as_element(matrix), element.elements(), strict=True)
            # An entry that no element changes stays a number, so that zeros keep controls out of states.
            element = column(
                [old if ca.is_equal(old, ca.SX(new)) else ca.if_else(score > best, new, old) for new, old in pairs]
            )
            best = ca.fmax(best, score)
        return element

    def sample(self, rng: np.random.Generator) -> Floats:
        return self._as_element(rng.choice(self._elements[1:]))

    def walls(self, point: Point) -> Sequence[ca.SX]:
        own, *others = self._scores(point)
        return [own - other for other in others]


def _cleaned(values: np.ndarray) -> Floats:
    """With what differs from a whole number by rounding alone made whole."""
    return np.where(np.abs(values - values.round()) < 1e-12, values.round() + 0.0, values)


def _closure(generators: Floats) -> Floats:
    """All products of the generators, the identity first."""
    elements = [np.eye(generators.shape[1])]
    for element in elements:  # grows as it goes
        for product in generators @ element:
            if np.abs(product - elements).max(axis=(1, 2)).min() > 1e-8:
                elements.append(_cleaned(product))
        if len(elements) > _MAX_ORDER or np.abs(element).max() > 1e6:
            raise InputError(
                f"the generators give more than {_MAX_ORDER} matrices. Write their entries to full precision, "
                "or use Rotation or ContinuousMatrixGroup"
            )
    if len(elements) == 1:
        raise InputError("the generators give the identity alone")
    return np.array(elements)


class ContinuousMatrixGroup(_Linear):
    """The matrices `matrix(element)`, for any real `element`. Each acts on every one of the vectors.

    This scales a vector x: ContinuousMatrixGroup(x, element=g, matrix=ca.exp(g) * ca.SX.eye(2), frame=-ca.log(x[0]),
    fixes={"x_0": 1}).

    Args:
        vectors: each has as many variables as the matrix has rows.
        element: SX symbols, one for each of the group's dimensions.
        matrix: a square SX expression in `element`.
        frame: the element that takes a point to its representative, in terms of states and parameters.
        fixes: {variable: value} for each variable that this makes constant.
    """

    def __init__(self, *vectors: Any, element: ca.SX, matrix: ca.SX, frame: Any, fixes: Mapping[Any, float]) -> None:
        try:
            self._matrix = ca.Function("matrix", [element], [matrix, ca.inv(matrix)])
            guides = ca.symvar(column(frame))
            self._frame = ca.Function("frame", [column(guides)], [ca.reshape(column(frame), element.shape)])
        except (RuntimeError, NotImplementedError):
            raise InputError("matrix must be square and in `element` alone, and frame as long as `element`") from None
        super().__init__(vectors, matrix.size1())
        self._guides = names_of(guides)
        self._fixes = {"".join(names_of(variable)): number("fixes", value) for variable, value in fixes.items()}

    def act(self, element: ca.SX, point: Point) -> Point:
        return self._multiply(self._matrix(element)[0], point)

    def undo(self, element: ca.SX, point: Point) -> Point:
        return self._multiply(self._matrix(element)[1], point)

    def frame(self, point: Point) -> ca.SX:
        if unknown := [name for name in self._guides if name not in point]:
            raise InputError(f"frame may depend on states and parameters only, but uses {', '.join(unknown)}")
        return self._frame(column([point[name] for name in self._guides]))

    def sample(self, rng: np.random.Generator) -> Floats:
        return rng.uniform(-1, 1, self._matrix.numel_in(0))

    def fixed(self, point: Point) -> Mapping[str, float]:
        return self._fixes
