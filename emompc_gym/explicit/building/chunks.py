"""A build's pieces of work. They depend on the recipe alone, so the library does too."""

import numpy as np

from ...common.checks import Flags, Floats, Integers
from ...pareto.algorithm.node import Nodes
from ...pareto.batch import lift
from ...problem.problem import Problem
from ..axes import Grid, wall_planes

_CHUNK = 128  # nodes


def reachable(grid: Grid, planes: tuple[Floats, Floats], nodes: Integers) -> Flags:
    """Whether a cell at each node reaches inside all the walls. If none does, no lookup needs the node."""
    normals, offsets = planes
    reach = np.tile(offsets, (len(nodes), 1))
    for normal, axis, index in zip(normals.T, grid.values(), np.unravel_index(nodes, grid.shape), strict=True):
        below, above = axis[np.maximum(index - 1, 0)], axis[np.minimum(index + 1, len(axis) - 1)]
        # A pinned coordinate stands for all its values.
        reach += (
            np.where(normal != 0, np.inf, 0)
            if len(axis) == 1
            else np.maximum(np.outer(below, normal), np.outer(above, normal))
        )
    return np.all(reach > 0, axis=1)


class Chunks:
    def __init__(self, problem: Problem, grid: Grid, warm_start: bool) -> None:
        self._problem, self._grid, self._warm_start = problem, grid, warm_start
        self._planes = wall_planes(problem)

    def __len__(self) -> int:
        return -(-self._grid.size // _CHUNK)

    def numbers(self, chunk: int) -> Integers:
        """The chunk's nodes that have to be solved."""
        nodes = np.arange(chunk * _CHUNK, min((chunk + 1) * _CHUNK, self._grid.size))
        return nodes[reachable(self._grid, self._planes, nodes)]

    def nodes(self, numbers: Integers) -> Nodes:
        nodes = lift(self._problem, self._grid.points(numbers))
        if self._warm_start:
            line = next((size for size in reversed(self._grid.shape) if size > 1), 1)
            nodes.follows[1:] = (np.diff(numbers) == 1) & (numbers[1:] % line > 0)
        return nodes
