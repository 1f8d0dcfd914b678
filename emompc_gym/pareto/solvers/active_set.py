"""The minimum of the dense step's model over  lower ≤ p ≤ upper, by a primal active-set method. See `step`.

H may be indefinite: the method then follows negative curvature to a bound, and ends in a local minimum.
"""

import math
from typing import NamedTuple

import numpy as np

from ...codegen.jit import helper
from ...codegen.vectors import add_multiple, fill
from ...codegen.wide import add_row, add_rows, copy_row, dot_rows, multiply_rows, padded
from ...common.checks import Flags, Floats, Integers
from .step import Terms

_RIDGE = 1e-13  # of the largest entry: it keeps a flat direction from counting as negative
_NOISE = 1e-18  # releasing what gains less than this would only cycle on rounding errors


class Subproblem(NamedTuple):
    gradient: Floats  # g
    hessian: Floats  # H
    jacobian: Floats  # C
    lower: Floats
    upper: Floats
    step: Floats  # p
    slope: Floats  # the model's gradient at p
    matrix: Floats  # the model's Hessian at p
    factor: Floats
    direction: Floats
    rates: Floats  # of the estimates along the direction
    active: Flags  # the penalty terms that are switched on
    held: Integers  # -1 at the lower bound, 1 at the upper, else 0
    free: Integers  # unsigned, which spares each use the test for an index from the end


def make_subproblem(size: int, rows: int) -> Subproblem:
    """What is multiplied as a row is padded with zeros, and so are the rows of C."""
    width = padded(size)
    return Subproblem(
        gradient=np.zeros(width),
        hessian=np.zeros((size, width)),
        jacobian=np.zeros((padded(rows, 4), width)),
        lower=np.zeros(size),
        upper=np.zeros(size),
        step=np.zeros(width),
        slope=np.zeros(width),
        matrix=np.zeros((size, width)),
        factor=np.zeros((size + 2, width)),
        direction=np.zeros(width),
        rates=np.zeros(padded(rows)),
        active=np.zeros(rows, dtype=bool),
        held=np.zeros(size, dtype=np.int64),
        free=np.zeros(size, dtype=np.uint64),
    )


@helper
def solve_subproblem(m: Subproblem, terms: Terms) -> float:
    """Write `m.step` and `terms.estimates`. Returns the predicted reduction."""
    size, rows = len(m.held), len(m.active)
    # Read once: after each store the compiler would have to read the workspace's fields again.
    estimates, penalties, is_equality = terms.estimates, terms.penalties, terms.is_equality
    rates, active = m.rates, m.active
    step, slope, matrix, direction = m.step, m.slope, m.matrix, m.direction
    held, lower, upper = m.held, m.lower, m.upper
    reduction = 0.0
    fill(step, 0.0)
    copy_row(m.gradient, slope)
    for i in range(size):
        copy_row(m.hessian[i], matrix[i])
    for i in range(rows):
        active[i] = is_equality[i] or estimates[i] > 0
        if active[i]:
            reduction += estimates[i] ** 2 / (2 * penalties[i])
            _switch(m.jacobian[i], estimates[i], penalties[i], slope, matrix)
    for i in range(size):
        held[i] = -1 if lower[i] == 0 and slope[i] > 0 else 1 if upper[i] == 0 and slope[i] < 0 else 0

    for _ in range(4 * (size + rows) + 10):  # enough for each bound and each term to switch on and off twice
        length = _find_direction(matrix, slope, held, m.free, m.factor, direction)
        blocker = -1
        for i in range(size):
            room = (upper[i] if direction[i] > 0 else lower[i]) - step[i]
            if direction[i] != 0 and abs(room) < length * abs(direction[i]):
                length, blocker = max(0.0, room / direction[i]), i
        multiply_rows(m.jacobian, direction, rates, size)
        for i in range(rows):
            rates[i] = rate = penalties[i] * rates[i]
            if -estimates[i] < length * rate and not active[i] and rate > 0:
                length, blocker = max(0.0, -estimates[i] / rate), size + i
        add_row(step, length, direction)
        add_multiple(estimates, length, rates)
        add_rows(slope, length, direction, matrix)  # which is symmetric

        if 0 <= blocker < size:
            held[blocker] = 1 if direction[blocker] > 0 else -1
            step[blocker] = upper[blocker] if direction[blocker] > 0 else lower[blocker]
        elif blocker >= 0:
            row = blocker - size
            active[row] = True
            _switch(m.jacobian[row], estimates[row], penalties[row], slope, matrix)
        elif not _release(m, terms):
            break

    copy_row(m.gradient, direction)
    add_rows(direction, 0.5, step, m.hessian)
    reduction -= dot_rows(step, direction)
    for i in range(rows):
        if is_equality[i] or not estimates[i] <= 0:
            reduction -= estimates[i] ** 2 / (2 * penalties[i])
        else:
            estimates[i] = 0.0
    return reduction


@helper
def _switch(row: Floats, estimate: float, penalty: float, slope: Floats, matrix: Floats) -> None:
    """Add one penalty term to the model's derivatives; with both numbers negated, take it out."""
    for i in range(len(matrix)):
        if row[i] != 0.0:
            slope[i] += estimate * row[i]
            add_row(matrix[i], penalty * row[i], row)


@helper
def _release(m: Subproblem, terms: Terms) -> bool:
    """Switch off the penalty terms that pull the wrong way, and free the bounds that do. Says whether any did."""
    estimates, penalties = terms.estimates, terms.penalties
    slope, matrix, active, held = m.slope, m.matrix, m.active, m.held
    released = False
    for i in range(len(active)):
        if active[i] and not terms.is_equality[i] and estimates[i] < 0 and estimates[i] ** 2 > _NOISE * penalties[i]:
            active[i], released = False, True
            _switch(m.jacobian[i], -estimates[i], -penalties[i], slope, matrix)
    for i in range(len(held)):
        if held[i] * slope[i] > 0 and slope[i] ** 2 > _NOISE * (abs(matrix[i, i]) + abs(slope[i])):
            held[i], released = 0, True
    return released


@helper
def _find_direction(
    matrix: Floats, slope: Floats, held: Integers, free: Integers, factor: Floats, direction: Floats
) -> float:
    """Newton's direction in the free variables, and 1; or one of negative curvature, and infinity."""
    count, largest = 0, 1e-100
    for i in range(len(held)):
        direction[i] = 0.0
        if held[i] == 0:
            free[count] = i
            count += 1
            largest = max(largest, abs(matrix[i, i]), abs(slope[i]))
    right, inverses = factor[len(held)], factor[len(held) + 1]
    for i in range(count):
        copy_row(matrix[free[i]], factor[i])
        right[i] = -slope[free[i]]

    # Gaussian elimination on whole rows.
    rank = count
    for i in range(count):
        pivot = factor[i, free[i]] + _RIDGE * largest
        if not pivot > 0:
            # One unit along this variable, with the earlier ones at their best, has curvature `pivot`.
            rank, direction[free[i]] = i, 1.0 if right[i] >= 0 else -1.0
            for k in range(i):
                right[k] = -direction[free[i]] * factor[k, free[i]]
            break
        inverses[i] = inverse = 1 / pivot
        row, own = factor[i], right[i]
        for k in range(np.uint64(i + 1), np.uint64(count)):
            multiple = -row[free[k]] * inverse
            add_row(factor[k], multiple, row)
            right[k] += multiple * own
    for i in range(rank - 1, -1, -1):
        column = free[i]
        direction[column] = value = right[i] * inverses[i]
        for k in range(i):
            right[k] -= factor[k, column] * value
    return 1.0 if rank == count else math.inf
