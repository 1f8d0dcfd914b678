"""The online phase (Algorithm 3), compiled: from an observation and a preference to actions."""

import math

import casadi as ca
import numpy as np

from .._checks import Floats, Integers, Singles
from ..codegen.jit import helper, jit
from ..codegen.kernel import Kernel, call
from ..pareto.simplex import enclose
from .entries import Entries
from .interpolation import inverse_distance, multilinear
from .recipe import Recipe
from .selection import selection_table

# The integers that the kernel needs, in one array: each further argument costs time in every call.
_LOCATE, _RESTORE, _RESOLUTION, _INPUTS, _MULTILINEAR, _SIZES = range(6)
# Rows of the scratch arrays. The first two are in the integer one as well.
_NODES, _LEVELS, _OBSERVATION, _POINT, _CONTROL = range(5)


class Lookup:
    """A library made ready for queries.

    Args:
        situation: observation -> state, parameters.
        action: observation, control -> action.
        steps: how many steps of the control sequence a query returns.
    """

    def __init__(
        self,
        recipe: Recipe,
        entries: Entries,
        situation: ca.Function,
        action: ca.Function,
        steps: int,
        interpolation: str,
    ) -> None:
        problem, grid = recipe.problem, recipe.grid
        observation, control = (
            ca.SX.sym("observation", situation.numel_in(0)),
            ca.SX.sym("u", action.numel_in(1)),
        )
        state, parameters = situation(observation)
        point = problem._functions["reduce"](state, parameters)
        # Turning a control back may carry it out of a box of bounds, by the error of the interpolation.
        restored = problem._functions["restore"](state, parameters, control)
        bounded = ca.fmin(ca.fmax(restored, problem.control_bounds[0]), problem.control_bounds[1])
        self._kernels = (
            Kernel(ca.Function("locate", [observation], [point], {"cse": True})),
            Kernel(ca.Function("restore", [observation, control], [action(observation, bounded)], {"cse": True})),
        )
        table, resolution = selection_table(recipe, entries, steps)
        layout = np.array([0, 0, resolution, control.numel(), interpolation == "multilinear", *grid.shape])
        axes = np.array([np.pad(axis, (0, max(grid.shape) - len(axis)), "edge") for axis in grid.values()])
        corners = 2 ** sum(size > 1 for size in grid.shape)
        width = max(corners, 2 * len(grid), observation.numel(), table.shape[2], len(problem.objective_names))
        # Queries, those that were clamped, and those clamped on each axis.
        self.counts = np.zeros(2 + len(grid), dtype=np.int64)
        self.arguments = (
            layout,
            axes,
            table,
            np.zeros((5, width)),
            np.zeros((2, width), np.int64),
            self.counts,
        )
        self._link()

    def _link(self) -> None:
        self.arguments[0][[_LOCATE, _RESTORE]] = [kernel.address for kernel in self._kernels]

    def __setstate__(self, state: dict) -> None:
        vars(self).update(state)
        self._link()


@jit
def decide(
    observation: np.ndarray,
    weights: Floats,
    actions: np.ndarray,
    layout: Integers,
    axes: Floats,
    table: Singles,
    scratch: Floats,
    indices: Integers,
    counts: Integers,
) -> bool:
    """Write the actions of all steps, flat. Returns False, counting nothing, for a point that is not finite."""
    sizes, seen, point, control = layout[_SIZES:], scratch[_OBSERVATION], scratch[_POINT], scratch[_CONTROL]
    for i in range(len(observation)):
        seen[i] = observation[i]
        if not math.isfinite(seen[i]):
            return False
    call(layout[_LOCATE], (seen, point))
    for i in range(len(sizes)):
        if math.isnan(point[i]):
            return False
    _clamp(point, axes, sizes, counts)

    nodes, shares, levels, parts = indices[_NODES], scratch[_NODES], indices[_LEVELS], scratch[_LEVELS]
    if layout[_MULTILINEAR]:
        count = multilinear(point, axes, sizes, nodes, shares)
    else:
        count = inverse_distance(point, axes, sizes, nodes, shares)
    enclose(weights, layout[_RESOLUTION], levels, parts)
    for j in range(len(actions)):
        control[j] = 0.0
        for vertex in range(len(weights)):
            total = 0.0
            for corner in range(count):
                total += shares[corner] * table[nodes[corner], levels[vertex], j]
            control[j] += parts[vertex] * total
    for first in range(0, len(actions), layout[_INPUTS]):
        call(layout[_RESTORE], (seen, control[first:], control[first:]))
    for j in range(len(actions)):
        actions[j] = control[j]
    return True


@jit
def decide_rows(
    observations: Floats,
    weights: Floats,
    actions: np.ndarray,
    layout: Integers,
    axes: Floats,
    table: Singles,
    scratch: Floats,
    indices: Integers,
    counts: Integers,
) -> bool:
    """`decide` for each row. `weights` has one row for each, or one for all."""
    finite = True
    for row in range(len(observations)):
        preference = weights[min(row, len(weights) - 1)]
        finite &= decide(observations[row], preference, actions[row], layout, axes, table, scratch, indices, counts)
    return finite


@helper
def _clamp(point: Floats, axes: Floats, sizes: Integers, counts: Integers) -> None:
    clamped = False
    for i in range(len(sizes)):
        low, high = axes[i, 0], axes[i, sizes[i] - 1]
        inside = min(high, max(low, point[i]))
        # A float32 observation of the grid's edge may round to just beyond it.
        if sizes[i] > 1 and abs(inside - point[i]) > 1e-6 * max(-low, high):
            counts[2 + i] += 1
            clamped = True
        point[i] = inside
    counts[0] += 1
    counts[1] += clamped
