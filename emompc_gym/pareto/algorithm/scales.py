"""How much the controls move a node's objectives and constraints, so that no tolerance depends on units."""

import math
from typing import Any

from ...codegen.jit import helper
from ...codegen.vectors import add_multiple, copy, fill
from ...common.checks import Floats
from ..solvers.scalar import evaluate
from .partial_front import PartialFront, point_at, trial_slot

_PROBE, _MOST_PROBES = 0.25, 8  # in the scaled controls. Each further probe is a quarter of the last
_SUSPECT, _ROUNDING = 1e4, 1e-12  # times a value: a change that needs a smaller probe to confirm it; one that is none
_STEEP = 1e3  # for a probe four times as large. A quadratic cost grows 16-fold
_RUNAWAY = 1e3  # a constraint that grows by more from one step to the next shows the integrator failing


@helper
def measure_scales(backend: Any, front: PartialFront) -> None:
    """Probes that run into an exponential, or throw the integrator off, are made smaller until they do not."""
    scales, middle, before = front.scales, front.objectives[0], front.objectives[1]
    _try(backend, front, 0.0, False, front.constraints[0])
    copy(front.objectives[trial_slot(front)], middle)
    for attempt in range(_MOST_PROBES):
        _probe(backend, front, _PROBE / 4**attempt)
        suspect, all_polynomial = False, True
        for i in range(len(middle)):
            size = scales.objectives[i]
            polynomial = attempt > 0 and size <= 4 * before[i] <= _STEEP * size
            suspect |= size > _SUSPECT * abs(middle[i]) and not polynomial
            all_polynomial &= polynomial or size == before[i] == 0
        if attempt > 0 and all_polynomial:  # the smaller probe only vouches for the one before
            _probe(backend, front, _PROBE / 4 ** (attempt - 1))
        if not suspect:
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
    scales, moved = front.scales, front.objectives[trial_slot(front)]
    fill(scales.objectives, 0.0)
    fill(scales.constraints, 0.0)
    for pattern in range(3):
        _try(backend, front, -size if pattern == 1 else size, pattern == 2, front.constraints[1])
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
def _try(backend: Any, front: PartialFront, size: float, irregular: bool, constraints: Floats) -> None:
    """Evaluate a probe in the trial slot. Where the first start has feedback, the probe is added to that start."""
    probe = point_at(front, trial_slot(front))
    for j in range(len(probe.controls)):
        probe.controls[j] = size * front.waves[j] if irregular else size
    if len(probe.feedback):
        add_multiple(probe.controls, 1.0, front.first_start)
        copy(front.first_feedback, probe.feedback)
    evaluate(backend, probe, constraints)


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
    return change if change > _ROUNDING * _larger_finite(0.0, value) else _larger_finite(1.0, value)
