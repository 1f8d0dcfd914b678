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
from .vectors import add_multiple, copy, dot, fill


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
    rows = len(is_equality)
    return Model(
        gradient=np.zeros(size),
        hessian=np.zeros((size, size)),
        jacobian=np.zeros((rows, size)),
        penalties=np.zeros(rows),
        is_equality=is_equality,
        lower=np.zeros(size),
        upper=np.zeros(size),
        estimates=np.zeros(rows),
        step=np.zeros(size),
        slope=np.zeros(size),
        matrix=np.zeros((size, size)),
        factor=np.zeros((size + 1, size)),
        direction=np.zeros(size),
        rates=np.zeros(rows),
        active=np.zeros(rows, dtype=bool),
        held=np.zeros(size, dtype=np.int64),
        free=np.zeros(size, dtype=np.int64),
    )


@helper
def minimise_model(m: Model) -> float:
    """Write `m.step` and `m.estimates`. Returns by how much the model falls."""
    size, rows = len(m.step), len(m.estimates)
    fall = 0.0
    fill(m.step, 0.0)
    copy(m.gradient, m.slope)
    for i in range(size):
        copy(m.hessian[i], m.matrix[i])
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
            m.rates[i] = m.penalties[i] * dot(m.jacobian[i], m.direction)
            if not m.active[i] and m.rates[i] > 0 and -m.estimates[i] < length * m.rates[i]:
                length, blocker = max(0.0, -m.estimates[i] / m.rates[i]), size + i
        add_multiple(m.step, length, m.direction)
        add_multiple(m.estimates, length, m.rates)
        for i in range(size):
            m.slope[i] += length * dot(m.matrix[i], m.direction)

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
        fall -= m.step[i] * (m.gradient[i] + 0.5 * dot(m.hessian[i], m.step))
    for i in range(rows):
        if not m.is_equality[i]:
            m.estimates[i] = max(0.0, m.estimates[i])
        fall -= m.estimates[i] ** 2 / (2 * m.penalties[i])
    return fall


@helper
def _switch(row: Floats, estimate: float, penalty: float, slope: Floats, matrix: Floats) -> None:
    """Add one penalty term to the model's derivatives; with both numbers negated, take it out."""
    for i in range(len(row)):
        if row[i] != 0.0:
            slope[i] += estimate * row[i]
            add_multiple(matrix[i], penalty * row[i], row)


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
    solution = factor[len(held)]

    # Cholesky by rows, with inverted diagonal. The ridge keeps a flat direction from counting as negative.
    rank = count
    for i in range(count):
        for j in range(i):
            entry = matrix[free[i], free[j]]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            factor[i, j] = entry * factor[j, j]
        pivot, right = matrix[free[i], free[i]] + 1e-13 * largest, -slope[free[i]]
        for k in range(i):
            pivot -= factor[i, k] ** 2
            right -= factor[i, k] * solution[k]
        if not pivot > 0:
            # With l this row of the factor, (-L⁻ᵀ l, 1) has curvature `pivot` and slope `-right`.
            rank, sign = i, 1.0 if right >= 0 else -1.0
            direction[free[i]] = sign
            for k in range(i):
                solution[k] = -sign * factor[i, k]
            break
        factor[i, i] = 1 / math.sqrt(pivot)
        solution[i] = right * factor[i, i]
    for i in range(rank - 1, -1, -1):
        value = solution[i] * factor[i, i]
        direction[free[i]] = value
        for k in range(i):
            solution[k] -= factor[i, k] * value
    return 1.0 if rank == count else math.inf
