"""The online phase (Algorithm 3), compiled: from an observation and a preference to actions."""

import functools
import math
from collections.abc import Callable

import casadi as ca
import numpy as np

from ..codegen.jit import direct, helper, jit
from ..codegen.kernel import Kernel, call
from ..common.checks import Floats, Integers, Singles
from ..problem.problem import Problem
from .exact.entries import Entries
from .grid.cells import Cells
from .grid.tables import CONTROL, INPUTS, LOCATE, OBSERVATION, POINT, RESTORE, SIZES, interpolate, make_surface
from .recipe import Recipe


def outer_functions(problem: Problem, situation: ca.Function, action: ca.Function) -> tuple[ca.Function, ca.Function]:
    """What comes before the tables and after: observation -> point, and observation, its control -> action."""
    observation, control = ca.SX.sym("observation", situation.numel_in(0)), ca.SX.sym("u", action.numel_in(1))
    state, parameters = situation(observation)
    # Turning a control back may carry it out of a box of bounds, by the error of the interpolation.
    restored = problem.functions["restore"](state, parameters, control)
    bounded = ca.fmin(ca.fmax(restored, problem.control_bounds[0]), problem.control_bounds[1])
    return (
        ca.Function("locate", [observation], [problem.functions["reduce"](state, parameters)], {"cse": True}),
        ca.Function("restore", [observation, control], [action(observation, bounded)], {"cse": True}),
    )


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
        cells: Cells | None,
        situation: ca.Function,
        action: ca.Function,
        steps: int,
        interpolation: str,
    ) -> None:
        self._kernels = tuple(map(Kernel, outer_functions(recipe.problem, situation, action)))
        self.surface = make_surface(recipe, entries, cells, steps, interpolation, room=situation.numel_in(0))
        # Queries, those that were clamped, and those clamped on each axis.
        self.counts = np.zeros(2 + len(recipe.grid), dtype=np.int64)
        self.arguments = (*self.surface, self.counts)
        self._link()

    def _link(self) -> None:
        self.arguments[0][[LOCATE, RESTORE]] = [kernel.address for kernel in self._kernels]

    @functools.cached_property
    def decide_one(self) -> Callable[..., bool]:
        """`decide`, for a float32 observation and action."""
        single = np.zeros(1, np.float32)
        return direct(decide, single, np.zeros(1), single, *self.arguments)

    def __getstate__(self) -> dict:
        return {name: value for name, value in vars(self).items() if name != "decide_one"}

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
    sizes, seen, point, control = (
        layout[SIZES : SIZES + len(axes)],
        scratch[OBSERVATION],
        scratch[POINT],
        scratch[CONTROL],
    )
    for i in range(len(observation)):
        seen[i] = observation[i]
        if not math.isfinite(seen[i]):
            return False
    call(layout[LOCATE], (seen, point))
    for i in range(len(sizes)):
        if math.isnan(point[i]):
            return False
    _clamp(point, axes, sizes, counts)

    interpolate(weights, layout, axes, table, scratch, indices)
    for first in range(0, len(actions), layout[INPUTS]):
        call(layout[RESTORE], (seen, control[first:], control[first:]))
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
