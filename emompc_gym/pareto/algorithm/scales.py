"""How much the controls move a node's objectives and constraints, so that no tolerance depends on units."""

import math
from typing import Any

from ...codegen.jit import helper
from ...codegen.vectors import copy, fill
from ..solvers.scalar import evaluate
from .partial_front import PartialFront, trial_slot

_PROBE = 0.25  # in the scaled controls
_STEEP = 1e3  # for a probe four times as large. A quadratic cost grows 16-fold
_RUNAWAY = 1e3  # a constraint that grows by more from one step to the next shows the integrator failing


@helper
def measure_scales(backend: Any, front: PartialFront) -> None:
    """Probes that run into an exponential, or throw the integrator off, are made smaller until they do not."""
    scales, middle, before = front.scales, front.objectives[0], front.objectives[1]
    fill(front.controls[trial_slot(front)], 0.0)
    evaluate(backend, front.controls[trial_slot(front)], middle, front.constraints[0])
    for attempt in range(8):
        _probe(backend, front, _PROBE / 4**attempt)
        doubtful, all_orderly = False, True
        for i in range(len(middle)):
            size = scales.objectives[i]
            orderly = attempt > 0 and size <= 4 * before[i] <= _STEEP * size
            doubtful |= size > 1e4 * abs(middle[i]) and not orderly
            all_orderly &= orderly or size == before[i] == 0
        if attempt > 0 and all_orderly:  # the smaller probe only vouches for the one before
            _probe(backend, front, _PROBE / 4 ** (attempt - 1))
        if not doubtful:
            break
        copy(scales.objectives, before)
    for i in range(len(middle)):
        scales.objectives[i] = _usable(scales.objectives[i], middle[i])
    # A row's kind is never after the row, so going backwards overwrites no kind before its last use.
    for i in range(len(front.kinds) - 1, -1, -1):
        scales.constraints[i] = _usable(scales.constraints[front.kinds[i]], _first_value(front, i))


@helper
def _probe(backend: Any, front: PartialFront, size: float) -> None:
    """The largest changes from slot 0 under three controls of that size, extended linearly to the usual size."""
    scales, probe, moved = front.scales, front.controls[trial_slot(front)], front.objectives[trial_slot(front)]
    fill(scales.objectives, 0.0)
    fill(scales.constraints, 0.0)
    for pattern in range(3):
        for j in range(len(probe)):
            probe[j] = size if pattern == 0 else -size if pattern == 1 else size * math.cos(1.0 + j * j)
        evaluate(backend, probe, moved, front.constraints[1])
        for i in range(len(moved)):
            change = (moved[i] - front.objectives[0, i]) * (_PROBE / size)
            scales.objectives[i] = _larger_finite(scales.objectives[i], change)
        for i in range(len(front.kinds)):
            change = (front.constraints[1, i] - front.constraints[0, i]) * (_PROBE / size)
            kind = front.kinds[i]
            so_far = scales.constraints[kind]
            if so_far == 0 or abs(change) < _RUNAWAY * (so_far + abs(_first_value(front, i))):
                scales.constraints[kind] = _larger_finite(so_far, change)


@helper
def _first_value(front: PartialFront, row: int) -> float:
    """In slot 0, of that row's constraint at the first step. A terminal one has only its own."""
    kind = front.kinds[row]
    return front.constraints[0, kind if front.kinds[kind] == kind else row]


@helper
def _larger_finite(size: float, change: float) -> float:
    return max(size, abs(change)) if math.isfinite(change) else size


@helper
def _usable(change: float, value: float) -> float:
    return change if change > 1e-12 * _larger_finite(0.0, value) else _larger_finite(1.0, value)
