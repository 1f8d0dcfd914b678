"""A grid's controls as a compiled function of a point and a preference, with no symmetry and no environment."""

import math
from typing import NamedTuple

import numpy as np

from ...codegen.jit import helper, inlined, jit
from ...codegen.reference import by_reference
from ...common.checks import Floats, Integers, Singles
from ...pareto.simplex import enclose
from ..exact.entries import Entries
from ..exact.selection import fill_holes, selection_table
from ..recipe import Recipe
from .cells import Cells
from .coverage import coverage
from .interpolation import descend, inverse_distance, multilinear

_INVERSE_DISTANCE, _MULTILINEAR, _ADAPTIVE = range(3)
_NODES, _LEVELS = range(2)  # rows of `shares` and `indices`


class GridTables(NamedTuple):
    method: int
    resolution: int  # of the lattice of preferences
    inputs: int
    sizes: Integers  # the grid's shape
    axes: Floats
    covered: Floats  # see `coverage`
    cells: Integers  # packed; empty for a plain grid
    controls: Singles  # (nodes, levels, steps · inputs). An adaptive library has one more level: each input's gap
    shares: Floats  # of the nodes around a point, and of the levels around a preference
    indices: Integers  # which those are


def make_tables(recipe: Recipe, entries: Entries, cells: Cells | None, steps: int) -> GridTables:
    problem, grid = recipe.problem, recipe.grid
    table, resolution = selection_table(recipe, entries, steps, None if cells is None else cells.gaps)
    table = fill_holes(table, entries.statuses, grid.shape, None if cells is None else cells.places)
    method, packed = _MULTILINEAR if recipe.interpolation == "multilinear" else _INVERSE_DISTANCE, np.zeros(0, np.int64)
    if cells is not None:
        method, packed = _ADAPTIVE, cells.packed()
        gaps = np.multiply.outer(cells.gaps, np.tile(np.ptp(problem.control_range, axis=0), steps))
        table = np.concatenate([table, gaps[:, np.newaxis]], axis=1, dtype=np.float32)
    axes = np.array([np.pad(axis, (0, max(grid.shape) - len(axis)), "edge") for axis in grid.values()])
    width = max(2 ** sum(size > 1 for size in grid.shape), 2 * len(grid), len(problem.objective_names))
    room = np.zeros((2, width)), np.zeros((2, width), np.int64)
    inputs, covered = len(problem.control_names), coverage(recipe)
    return GridTables(method, resolution, inputs, np.array(grid.shape), axes, covered, packed, table, *room)


@jit
def look_up(tables: GridTables, point: Floats, weights: Floats, controls: Floats, outside: Integers) -> bool:
    """The kernel that `lookup` asks for. A point beyond the grid is answered from its edge."""
    clamped = _clamp(tables, point, outside)
    _interpolate(tables, point, weights, controls)
    return clamped


@jit
def look_up_rows(
    workspace: GridTables, points: Floats, weights: Floats, controls: Floats, leaves: Integers, outside: Integers
) -> None:
    """It overwrites `points`. `leaves` takes what `_interpolate` returns."""
    tables = by_reference(workspace)
    for row in range(len(points)):
        _clamp(tables, points[row], outside)
        leaves[row] = _interpolate(tables, points[row], weights[row], controls[row])


@inlined
def _clamp(tables: GridTables, point: Floats, outside: Integers) -> bool:
    clamped, sizes, axes, covered = False, tables.sizes, tables.axes, tables.covered
    for i in range(len(sizes)):
        if point[i] < covered[0, i] or point[i] > covered[1, i]:
            outside[i] += 1
            clamped = True
        point[i] = min(axes[i, sizes[i] - 1], max(axes[i, 0], point[i]))
    return clamped


@inlined
def _interpolate(tables: GridTables, point: Floats, weights: Floats, controls: Floats) -> int:
    """At a point within the grid. For an adaptive library it returns where the point's leaf is in `tables.cells`."""
    nodes, levels = tables.indices[_NODES], tables.indices[_LEVELS]
    shares, parts = tables.shares[_NODES], tables.shares[_LEVELS]
    table, leaf = tables.controls, 0
    if tables.method == _ADAPTIVE:
        count, leaf = descend(point, tables.axes, tables.sizes, tables.cells, nodes, shares)
    elif tables.method == _MULTILINEAR:
        count = multilinear(point, tables.axes, tables.sizes, nodes, shares)
    else:
        count = inverse_distance(point, tables.axes, tables.sizes, nodes, shares)
    enclose(weights, tables.resolution, levels, parts)
    if leaf:
        leading = nodes[_largest(shares, count)]
        if table[leading, -1, 0] < math.inf:
            _blend_one_side(tables, leading, levels[_largest(parts, len(weights))], count, len(weights), controls)
            return leaf
    for j in range(table.shape[2]):
        controls[j] = 0.0
        for vertex in range(len(weights)):
            total = 0.0
            for corner in range(count):
                total += shares[corner] * table[nodes[corner], levels[vertex], j]
            controls[j] += parts[vertex] * total
    return leaf


@inlined
def _largest(values: Floats, count: int) -> int:
    best = 0
    for i in range(1, count):
        best = i if values[i] > values[best] else best
    return best


@helper
def _blend_one_side(tables: GridTables, node: int, level: int, count: int, vertices: int, control: Floats) -> None:
    """Near a jump: blend only the controls that are within the gap of the one with the largest share."""
    table, indices, total = tables.controls, tables.indices, 0.0
    for j in range(table.shape[2]):
        control[j] = 0.0
    for vertex in range(vertices):
        for corner in range(count):
            other, same_side = table[indices[_NODES, corner], indices[_LEVELS, vertex]], True
            for j in range(tables.inputs):
                same_side &= abs(other[j] - table[node, level, j]) <= table[node, -1, j]
            if same_side:
                share = tables.shares[_LEVELS, vertex] * tables.shares[_NODES, corner]
                total += share
                for j in range(table.shape[2]):
                    control[j] += share * other[j]
    for j in range(table.shape[2]):
        control[j] /= total
