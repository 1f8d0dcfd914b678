"""The subproblem of one Newton iteration, by a primal active-set method:

    minimise  g·p + ½ pᵀ H p + Σ max(0, e_i + μ_i C_i·p)² / (2 μ_i)   over  lower ≤ p ≤ upper,

without the max for equalities. It always has a solution. H may be indefinite: the method then follows
negative curvature to a bound, and ends in a local minimum.
"""

import math
from typing import NamedTuple

import numpy as np

from .._checks import Flags, Floats, Integers
from ..codegen.jit import helper
from ..codegen.wide import add_row, copy_row, dot_rows, padded
from .vectors import add_multiple, fill


class Model(NamedTuple):
    gradient: Floats  # g
    hessian: Floats  # H
    jacobian: Floats  # C
    penalties: Floats  # μ
    is_equality: Flags
    lower: Floats
    upper: Floats
    estimates: Floats  # e going in; the constraints' multipliers coming out
    step: Floats  # p
    slope: Floats  # the model's gradient at p
    matrix: Floats  # the model's Hessian at p
    factor: Floats
    direction: Floats
    rates: Floats  # of the estimates along the direction
    active: Flags  # the penalty terms that are switched on
    held: Integers  # -1 at the lower bound, 1 at the upper, else 0
    free: Integers


def make_model(size: int, is_equality: Flags) -> Model:
    """What is multiplied as a row is padded with zeros."""
    rows, width = len(is_equality), padded(size)
    return Model(
        gradient=np.zeros(width),
        hessian=np.zeros((size, width)),
        jacobian=np.zeros((rows, width)),
        penalties=np.zeros(rows),
        is_equality=is_equality,
        lower=np.zeros(size),
        upper=np.zeros(size),
        estimates=np.zeros(rows),
        step=np.zeros(width),
        slope=np.zeros(width),
        matrix=np.zeros((size, width)),
        factor=np.zeros((size + 2, width)),
        direction=np.zeros(width),
        rates=np.zeros(rows),
        active=np.zeros(rows, dtype=bool),
        held=np.zeros(size, dtype=np.int64),
        free=np.zeros(size, dtype=np.int64),
    )


@helper
def minimise_model(m: Model) -> float:
    """Write `m.step` and `m.estimates`. Returns by how much the model falls."""
    size, rows = len(m.held), len(m.estimates)
    fall = 0.0
    fill(m.step, 0.0)
    copy_row(m.gradient, m.slope)
    for i in range(size):
        copy_row(m.hessian[i], m.matrix[i])
    for i in range(rows):
        m.active[i] = m.is_equality[i] or m.estimates[i] > 0
        if m.active[i]:
            fall += m.estimates[i] ** 2 / (2 * m.penalties[i])
            _switch(m.jacobian[i], m.estimates[i], m.penalties[i], m.slope, m.matrix)
    for i in range(size):
        m.held[i] = -1 if m.lower[i] == 0 and m.slope[i] > 0 else 1 if m.upper[i] == 0 and m.slope[i] < 0 else 0

    for _ in range(4 * (size + rows) + 10):
        length = _find_direction(m.matrix, m.slope, m.held, m.free, m.factor, m.direction)
        blocker = -1
        for i in range(size):
            room = (m.upper[i] if m.direction[i] > 0 else m.lower[i]) - m.step[i]
            if m.direction[i] != 0 and abs(room) < length * abs(m.direction[i]):
                length, blocker = max(0.0, room / m.direction[i]), i
        for i in range(rows):
            m.rates[i] = m.penalties[i] * dot_rows(m.jacobian[i], m.direction)
            if not m.active[i] and m.rates[i] > 0 and -m.estimates[i] < length * m.rates[i]:
                length, blocker = max(0.0, -m.estimates[i] / m.rates[i]), size + i
        add_row(m.step, length, m.direction)
        add_multiple(m.estimates, length, m.rates)
        for i in range(size):
            if m.direction[i] != 0:  # the matrix is symmetric, and held variables do not move
                add_row(m.slope, length * m.direction[i], m.matrix[i])

        if 0 <= blocker < size:
            m.held[blocker] = 1 if m.direction[blocker] > 0 else -1
            m.step[blocker] = m.upper[blocker] if m.direction[blocker] > 0 else m.lower[blocker]
            continue
        if blocker < 0:
            blocker = _most_wrongly_held(m.held, m.slope, m.matrix, m.active, m.is_equality, m.estimates, m.penalties)
            if blocker < 0:
                break
            if blocker < size:
                m.held[blocker] = 0
                continue
        row = blocker - size
        sign = -1.0 if m.active[row] else 1.0
        m.active[row] = not m.active[row]
        _switch(m.jacobian[row], sign * m.estimates[row], sign * m.penalties[row], m.slope, m.matrix)

    for i in range(size):
        fall -= m.step[i] * (m.gradient[i] + 0.5 * dot_rows(m.hessian[i], m.step))
    for i in range(rows):
        if not m.is_equality[i]:
            m.estimates[i] = max(0.0, m.estimates[i])
        fall -= m.estimates[i] ** 2 / (2 * m.penalties[i])
    return fall


@helper
def _switch(row: Floats, estimate: float, penalty: float, slope: Floats, matrix: Floats) -> None:
    """Add one penalty term to the model's derivatives; with both numbers negated, take it out."""
    for i in range(len(matrix)):
        if row[i] != 0.0:
            slope[i] += estimate * row[i]
            add_row(matrix[i], penalty * row[i], row)


@helper
def _most_wrongly_held(
    held: Integers,
    slope: Floats,
    matrix: Floats,
    active: Flags,
    is_equality: Flags,
    estimates: Floats,
    penalties: Floats,
) -> int:
    """The bound, or after the bounds the penalty term, whose release promises most; -1 if none does."""
    best, index = 1e-18, -1
    for i in range(len(held)):
        if held[i] * slope[i] > 0:
            gain = slope[i] ** 2 / (abs(matrix[i, i]) + abs(slope[i]))
            if gain > best:
                best, index = gain, i
    for i in range(len(active)):
        if active[i] and not is_equality[i] and estimates[i] < 0 and estimates[i] ** 2 / penalties[i] > best:
            best, index = estimates[i] ** 2 / penalties[i], len(held) + i
    return index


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

    # Gaussian elimination on whole rows. The ridge keeps a flat direction from counting as negative.
    rank = count
    for i in range(count):
        pivot = factor[i, free[i]] + 1e-13 * largest
        if not pivot > 0:
            # One unit along this variable, with the earlier ones at their best, has curvature `pivot`.
            rank, direction[free[i]] = i, 1.0 if right[i] >= 0 else -1.0
            for k in range(i):
                right[k] = -direction[free[i]] * factor[k, free[i]]
            break
        inverses[i] = 1 / pivot
        for k in range(i + 1, count):
            multiple = -factor[i, free[k]] * inverses[i]
            add_row(factor[k], multiple, factor[i])
            right[k] += multiple * right[i]
    for i in range(rank - 1, -1, -1):
        direction[free[i]] = value = right[i] * inverses[i]
        for k in range(i):
            right[k] -= factor[k, free[i]] * value
    return 1.0 if rank == count else math.inf
