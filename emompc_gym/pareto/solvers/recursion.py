"""One Riccati recursion along the horizon: the minimum of a quadratic model. See `riccati_functions`."""

from typing import NamedTuple

import numpy as np

from ...codegen.jit import helper
from ...codegen.kernel import call
from ...codegen.pointer import Pointer, pointer
from ...codegen.wide import WIDTH, padded
from ...common.checks import Floats
from .riccati_functions import RiccatiKernels
from .stage_functions import StageModel
from .stages import Stages, stage_at
from .step import Terms


class Recursion(NamedTuple):
    kernels: RiccatiKernels
    boost: Floats  # one number: β
    # For each constraint, then for each control:
    stiffness: Floats  # D, d
    force: Floats  # e, f
    moves: Floats  # C·p, p - o
    offsets: Floats  # o, for each control
    # For each stage:
    to_go: Floats  # P and q
    laws: Floats  # K and k, by columns
    changes: Floats  # δs
    totals: Floats  # δJ; then ½ Σ (δx, p)ᵀ W (δx, p); then the least pivot of the stage in hand
    # Room for `_pulled_back`, where the kernels need that:
    squares: Floats
    pulled: Floats


def make_recursion(stage: StageModel, kernels: RiccatiKernels, steps: int, rows: int) -> Recursion:
    size, inputs = stage.x.numel() + stage.w.numel(), stage.z.numel()
    both = size + inputs if kernels.transposed else 0
    return Recursion(
        kernels,
        boost=np.zeros(1),
        stiffness=np.zeros(rows + steps * inputs),
        force=np.zeros(rows + steps * inputs),
        moves=np.zeros(rows + steps * inputs),
        offsets=np.zeros(steps * inputs),
        to_go=np.zeros((steps + 1, size * (size + 3) // 2)),
        laws=np.zeros((steps, inputs * (size + 1))),
        changes=np.zeros((steps + 1, size)),
        totals=np.zeros(stage.w.numel() + 2),
        squares=np.zeros((2, both, padded(both))),
        pulled=np.zeros(both * (both + 1) // 2 + size),
    )


@helper
def go_backwards(r: Recursion, s: Stages, terms: Terms, last: int, least_pivot: float) -> bool:
    """Write the laws, where nothing has changed after stage `last`. False as soon as a pivot is not above the least."""
    steps, inputs, each, blocks, rows = s.steps, s.inputs, s.stage_constraints, s.blocks, len(terms.estimates)
    stiffness, force, offsets, laws, to_go, boost = r.stiffness, r.force, r.offsets, r.laws, r.to_go, r.boost
    address, pivot, wide = r.kernels.backward, pointer(r.totals, len(terms.weights) + 1), to_go.shape[1]
    if last >= steps:
        limits = pointer(stiffness, steps * each), pointer(force, steps * each)
        call(r.kernels.end_backward, (s.terminal, boost, terms.weights, terms.curvatures, *limits, to_go[steps]))
    for k in range(min(last, steps - 1), -1, -1):
        limits = pointer(stiffness, k * each), pointer(force, k * each)
        bounds = pointer(stiffness, rows + k * inputs), pointer(force, rows + k * inputs), pointer(offsets, k * inputs)
        results = pointer(to_go, k * wide), pointer(laws, k * laws.shape[1]), pivot
        own, later = stage_at(blocks, k), pointer(to_go, (k + 1) * wide)
        if r.kernels.transposed:
            later = _pulled_back(r, own, later)
        call(address, (own, boost, later, *limits, *bounds, *results))
        if not pivot[0] > least_pivot:
            return False
    return True


@helper
def _pulled_back(r: Recursion, stage: Pointer, to_go: Pointer) -> Pointer:
    """From P and q to Fᵀ P F and q. Each matrix is packed: the columns of its upper triangle."""
    given, product, pulled, size, both = r.squares[0], r.squares[1], r.pulled, r.changes.shape[1], r.squares.shape[1]
    for j in range(size):
        for i in range(j + 1):
            given[i, j] = given[j, i] = to_go[j * (j + 1) // 2 + i]
    for first in range(0, size, WIDTH):
        call(r.kernels.transposed, (stage, pointer(given, first), pointer(product, first)))
    for i in range(size):
        for j in range(both):
            given[i, j] = product[j, i]
    for first in range(0, both, WIDTH):
        call(r.kernels.transposed, (stage, pointer(given, first), pointer(product, first)))
    for j in range(both):
        for i in range(j + 1):
            pulled[j * (j + 1) // 2 + i] = product[j, i]
    for i in range(size):
        pulled[len(pulled) - size + i] = to_go[size * (size + 1) // 2 + i]
    return pointer(pulled, 0)


@helper
def go_forwards(r: Recursion, s: Stages, terms: Terms) -> None:
    """Apply the laws: write the moves, the changes and the totals."""
    steps, inputs, each, blocks, rows = s.steps, s.inputs, s.stage_constraints, s.blocks, len(terms.estimates)
    moves, offsets, laws, changes, size = r.moves, r.offsets, r.laws, r.changes, r.changes.shape[1]
    address, curvature = r.kernels.forward, pointer(r.totals, len(terms.weights))
    curvature[0] = 0.0
    for k in range(steps):
        known = pointer(changes, k * size), pointer(laws, k * laws.shape[1]), pointer(offsets, k * inputs), curvature
        moved = pointer(changes, (k + 1) * size), pointer(moves, rows + k * inputs), pointer(moves, k * each)
        call(address, (stage_at(blocks, k), *known, *moved, curvature))
    ends = r.totals, pointer(moves, steps * each), curvature
    call(r.kernels.end_forward, (s.terminal, changes[steps], curvature, *ends))
