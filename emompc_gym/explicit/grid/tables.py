"""A library's controls as a function of a point and a preference, with no symmetry and no environment."""

import math
from typing import NamedTuple

import numpy as np

from ...codegen.jit import helper, inlined, jit
from ...common.checks import Floats, Integers, Singles
from ...pareto.simplex import enclose
from ..exact.entries import Entries
from ..exact.selection import fill_holes, selection_table
from ..recipe import Recipe
from .cells import Cells
from .interpolation import descend, inverse_distance, multilinear

# The integers that the kernels need, in one array: each further argument costs time in every call.
# After SIZES, the grid's shape, come an adaptive library's packed cells.
LOCATE, RESTORE, RESOLUTION, INPUTS, METHOD, SIZES = range(6)
INVERSE_DISTANCE, MULTILINEAR, ADAPTIVE = range(3)
# Rows of the scratch arrays. The first two are in the integer one as well.
_NODES, _LEVELS, OBSERVATION, POINT, CONTROL = range(5)


class Surface(NamedTuple):
    layout: Integers
    axes: Floats
    table: Singles  # (nodes, levels, steps · inputs). An adaptive library has one more level: each input's gap
    scratch: Floats
    indices: Integers


def make_surface(
    recipe: Recipe, entries: Entries, cells: Cells | None, steps: int, interpolation: str, room: int = 0
) -> Surface:
    """`room` is the least length of the scratch rows."""
    problem, grid = recipe.problem, recipe.grid
    table, resolution = selection_table(recipe, entries, steps, None if cells is None else cells.gaps)
    table = fill_holes(table, entries.statuses, grid.shape, None if cells is None else cells.places)
    method = ADAPTIVE if cells is not None else MULTILINEAR if interpolation == "multilinear" else INVERSE_DISTANCE
    layout = np.array([0, 0, resolution, len(problem.control_names), method, *grid.shape])
    if cells is not None:
        layout = np.concatenate([layout, cells.packed(len(layout))])
        gaps = np.multiply.outer(cells.gaps, np.tile(np.ptp(problem.control_bounds, axis=0), steps))
        table = np.concatenate([table, gaps[:, np.newaxis]], axis=1, dtype=np.float32)
    axes = np.array([np.pad(axis, (0, max(grid.shape) - len(axis)), "edge") for axis in grid.values()])
    corners = 2 ** sum(size > 1 for size in grid.shape)
    width = max(corners, 2 * len(grid), room, table.shape[2], len(problem.objective_names))
    return Surface(layout, axes, table, np.zeros((5, width)), np.zeros((2, width), np.int64))


@inlined
def interpolate(
    weights: Floats, layout: Integers, axes: Floats, table: Singles, scratch: Floats, indices: Integers
) -> int:
    """From the scratch row POINT, which must be within the grid, to the row CONTROL.

    Returns where the corners of the point's cell are in `layout`, for an adaptive library.
    """
    sizes, point, control = layout[SIZES : SIZES + len(axes)], scratch[POINT], scratch[CONTROL]
    nodes, shares, levels, parts = indices[_NODES], scratch[_NODES], indices[_LEVELS], scratch[_LEVELS]
    leaf = 0
    if layout[METHOD] == ADAPTIVE:
        count, leaf = descend(point, axes, sizes, layout, SIZES + len(axes), nodes, shares)
    elif layout[METHOD] == MULTILINEAR:
        count = multilinear(point, axes, sizes, nodes, shares)
    else:
        count = inverse_distance(point, axes, sizes, nodes, shares)
    enclose(weights, layout[RESOLUTION], levels, parts)
    if leaf:
        leading = nodes[_largest(shares, count)]
        if table[leading, -1, 0] < math.inf:
            level = levels[_largest(parts, len(weights))]
            _blend_one_side(table, leading, level, layout[INPUTS], count, len(weights), scratch, indices)
            return leaf
    for j in range(table.shape[2]):
        control[j] = 0.0
        for vertex in range(len(weights)):
            total = 0.0
            for corner in range(count):
                total += shares[corner] * table[nodes[corner], levels[vertex], j]
            control[j] += parts[vertex] * total
    return leaf


@inlined
def _largest(values: Floats, count: int) -> int:
    best = 0
    for i in range(1, count):
        best = i if values[i] > values[best] else best
    return best


@helper
def _blend_one_side(
    table: Singles, node: int, level: int, inputs: int, count: int, vertices: int, scratch: Floats, indices: Integers
) -> None:
    """Near a jump: blend only the controls that are within the gap of the one with the largest share."""
    control, total = scratch[CONTROL], 0.0
    for j in range(table.shape[2]):
        control[j] = 0.0
    for vertex in range(vertices):
        for corner in range(count):
            other, same_side = table[indices[_NODES, corner], indices[_LEVELS, vertex]], True
            for j in range(inputs):
                same_side &= abs(other[j] - table[node, level, j]) <= table[node, -1, j]
            if same_side:
                share = scratch[_LEVELS, vertex] * scratch[_NODES, corner]
                total += share
                for j in range(table.shape[2]):
                    control[j] += share * other[j]
    for j in range(table.shape[2]):
        control[j] /= total


def controls_at(surface: Surface, points: Floats, weights: Floats) -> tuple[Floats, Integers]:
    """For each row the controls, flat, and what `interpolate` returns."""
    controls, leaves = np.empty((len(points), surface.table.shape[2])), np.empty(len(points), np.int64)
    _interpolate_rows(np.ascontiguousarray(points), np.ascontiguousarray(weights), controls, leaves, *surface)
    return controls, leaves


@jit
def _interpolate_rows(
    points: Floats,
    weights: Floats,
    controls: Floats,
    leaves: Integers,
    layout: Integers,
    axes: Floats,
    table: Singles,
    scratch: Floats,
    indices: Integers,
) -> None:
    for row in range(len(points)):
        for i in range(len(axes)):
            scratch[POINT, i] = min(axes[i, layout[SIZES + i] - 1], max(axes[i, 0], points[row, i]))
        leaves[row] = interpolate(weights[row], layout, axes, table, scratch, indices)
        for j in range(table.shape[2]):
            controls[row, j] = scratch[CONTROL, j]
