"""The cells of an adaptive library. Each cell of its grid is the root of a binary tree of halves."""

import math
from typing import NamedTuple

import numpy as np

from ...common.checks import Floats, Integers, Singles
from ..axes import Grid

HALVINGS = 10  # at most, along each axis; so a lookup descends at most this many levels for each
STEPS = 2**HALVINGS
LEAF = -1


class Cells(NamedTuple):
    """The first nodes are the grid's, and the first cells its cells. A cell's halves come later, side by side."""

    places: np.ndarray  # (nodes, coordinates): where each node is, in 1/STEPS of the grid's cells
    gaps: Singles  # for each node: controls that differ by more than this share of their range lie across a jump
    splits: np.ndarray  # for each cell: the axis that halves it, or LEAF
    links: np.ndarray  # for each cell: its lower half, or its row of `corners`
    # (leaves, 2^axes): nodes. Bit i of a column tells the side along the i-th axis that is not pinned.
    corners: np.ndarray

    def points(self, grid: Grid) -> Floats:
        return points_at(grid, self.places)

    def packed(self) -> Integers:
        """For the lookup: for each cell 256 · target + axis + 1, then the corners."""
        links = self.links.astype(np.int64)
        targets = np.where(self.splits == LEAF, len(links) + links * self.corners.shape[1], links)
        return np.concatenate([256 * targets + self.splits + 1, self.corners.ravel()])


_TYPES = Cells(*map(np.dtype, ("<i4", "<f4", "i1", "<i4", "<i4")))  # type: ignore[arg-type]


def points_at(grid: Grid, positions: np.ndarray) -> Floats:
    columns = zip(positions.T, grid.values(), strict=True)
    return np.column_stack([np.interp(column / STEPS, np.arange(len(axis)), axis) for column, axis in columns])


def _sides(grid: Grid) -> Integers:
    """(corners, coordinates): 0 or 1."""
    moving = np.flatnonzero(np.array(grid.shape) > 1)
    sides = np.zeros((2 ** len(moving), len(grid)), np.int64)
    sides[:, moving] = np.arange(len(sides))[:, np.newaxis] >> np.arange(len(moving)) & 1
    return sides


def cells_of(grid: Grid) -> Cells:
    """The grid as it is."""
    indices = np.indices(grid.shape).reshape(len(grid), -1).T
    lowest = np.indices([max(1, size - 1) for size in grid.shape]).reshape(len(grid), -1, 1)
    corners = np.ravel_multi_index(tuple(lowest + _sides(grid).T[:, np.newaxis]), grid.shape)
    count = len(corners)
    return _typed(STEPS * indices, np.full(len(indices), np.inf), np.full(count, LEAF), np.arange(count), corners)


def _typed(*arrays: np.ndarray) -> Cells:
    return Cells(*(np.ascontiguousarray(array, kind) for array, kind in zip(arrays, _TYPES, strict=True)))


def check_cells(cells: Cells, grid: Grid, nodes: int) -> None:
    """The lookup trusts all of this, and would read past its arrays or never end otherwise."""
    count, roots = len(cells.splits), math.prod(max(1, size - 1) for size in grid.shape)
    shapes = (nodes, len(grid)), (nodes,), (count,), (count,), (len(cells.corners), len(_sides(grid)))
    if any(a.shape != shape or a.dtype != kind for a, shape, kind in zip(cells, shapes, _TYPES, strict=True)):
        raise ValueError("the cells do not match the recipe")
    leaves = cells.splits == LEAF
    halves = np.sort(np.concatenate([cells.links[~leaves], cells.links[~leaves] + 1]))
    if (
        not np.array_equal(halves, np.arange(roots, count))
        or (cells.links[~leaves] <= np.flatnonzero(~leaves)).any()
        or not np.isin(cells.splits[~leaves], np.flatnonzero(np.array(grid.shape) > 1)).all()
        or not np.array_equal(np.sort(cells.links[leaves]), np.arange(len(cells.corners)))
        or count < roots
        or not 0 <= cells.corners.min() <= cells.corners.max() < nodes
        or not (cells.gaps > 0).all()
        or depth(cells, grid) > HALVINGS * len(grid)
    ):
        raise ValueError("the cells form no tree over the nodes")


def depth(cells: Cells, grid: Grid) -> int:
    """The most halvings that a lookup passes."""
    generation, halvings = np.arange(math.prod(max(1, size - 1) for size in grid.shape)), 0
    while halvings <= HALVINGS * len(grid) and len(lower := cells.links[generation[cells.splits[generation] != LEAF]]):
        generation, halvings = np.concatenate([lower, lower + 1]), halvings + 1
    return halvings


class Splitter:
    """Cells that grow. A leaf that is halved keeps its row of corners for its lower half."""

    def __init__(self, cells: Cells, grid: Grid) -> None:
        self._sides = _sides(grid)
        self.places = list(map(tuple, cells.places.tolist()))
        self._numbers = {place: node for node, place in enumerate(self.places)}
        self._splits, self._links, self.corners = cells.splits.tolist(), cells.links.tolist(), cells.corners.tolist()
        self._cell_of = {link: cell for cell, link in enumerate(self._links) if self._splits[cell] == LEAF}

    def halve(self, leaves: Integers, axis: int, most_nodes: int) -> bool:
        """Returns False, changing nothing, if there would be more nodes than that."""
        old = np.array([self.corners[leaf] for leaf in leaves])
        low, high = (np.array([[self.places[node]] for node in old[:, corner]]) for corner in (0, -1))
        cuts = low + self._sides * (high - low)
        cuts[:, :, axis] = (low + high)[:, :, axis] // 2
        places = list(map(tuple, cuts.reshape(-1, cuts.shape[2]).tolist()))
        new = [place for place in dict.fromkeys(places) if place not in self._numbers]
        if len(self.places) + len(new) > most_nodes:
            return False
        self._numbers |= {place: len(self.places) + i for i, place in enumerate(new)}
        self.places += new
        middles, upper = np.reshape([self._numbers[place] for place in places], old.shape), self._sides[:, axis]
        for leaf, middle, corners in zip(leaves.tolist(), middles, old, strict=True):
            cell, first, other = self._cell_of[leaf], len(self._splits), len(self.corners)
            self.corners[leaf] = np.where(upper, middle, corners).tolist()
            self.corners.append(np.where(upper, corners, middle).tolist())
            self._splits[cell], self._links[cell] = axis, first
            self._splits += [LEAF, LEAF]
            self._links += [leaf, other]
            self._cell_of |= {leaf: first, other: first + 1}
        return True

    def cells(self, gaps: Singles) -> Cells:
        return _typed(np.array(self.places), gaps, *map(np.array, (self._splits, self._links, self.corners)))
