"""The Newton step on the controls alone, by one dense matrix. It is the faster for few controls.

With G = ∂x/∂(all controls) and E = ∂u/∂(all controls), two passes condense the stages, a control in each vector lane:

    forwards    G⁺ = ∇F (G, E), and likewise the costs' and the constraints' derivatives
    backwards   (M, the Hessian's rows of u) = W (G, E) + ∇Fᵀ M⁺
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ...codegen.jit import helper
from ...codegen.kernel import call
from ...codegen.lanes import register_lanes
from ...codegen.llvm_ir import Place
from ...codegen.pointer import pointer
from ...codegen.vectors import fill
from ...codegen.wide import WIDTH, add_row, padded
from ...common.checks import Floats
from .active_set import Subproblem, make_subproblem, solve_subproblem
from .scalar import Point
from .stage_functions import STAGE, STAGES, StageModel, kernel
from .stages import Stages, stage_at
from .step import Terms, Trial, prepare, propose, write_gains


class Dense(NamedTuple):
    forward: int  # the addresses of the passes' kernels
    turn: int
    backward: int
    lanes: int
    model: Subproblem
    gradients: Floats  # ∂J/∂u
    sensitivities: Floats  # G at each stage
    carried: Floats  # M
    identity: Floats  # the E of all stages


def make_dense(stage: StageModel, steps: int, rows: int) -> Dense:
    x, z, j = stage.x, stage.z, stage.jacobian.matrix
    n, k, size = x.numel(), stage.w.numel(), steps * z.numel()
    # Here g and e stand for a column of G and of E.
    g, e, sums, m = (ca.SX.sym("v", count) for count in (n, z.numel(), k, n))
    onward, ending = j @ ca.vertcat(g, e), stage.last.matrix @ g
    back = stage.hessian.matrix @ ca.vertcat(g, e) + j[:n, :].T @ m
    own, columns, count = (stage.own, STAGE), Place(padded(size), shared=False), k + stage.last_y.numel()
    lanes = register_lanes()
    return Dense(
        forward=kernel(
            [own, (g, STAGES), (e, columns), (sums, columns)],
            [(onward[:n, :], STAGES), (sums + onward[n : n + k, :], columns), (onward[n + k :, :], columns)],
            lanes,
        ),
        turn=kernel(
            [stage.last.symbols, (g, STAGES), (sums, columns)],
            [(sums + ending[:k, :], columns), (ending[k:count, :], columns), (ending[count:, :], STAGES)],
            lanes,
        ),
        backward=kernel(
            [own, (g, STAGES), (e, columns), (m, STAGES)], [(back[:n, :], STAGES), (back[n:, :], columns)], lanes
        ),
        lanes=lanes,
        model=make_subproblem(size, rows),
        gradients=np.zeros((k, padded(size))),
        sensitivities=np.zeros((steps + 1, n * WIDTH)),
        carried=np.zeros(n * WIDTH),
        identity=np.eye(size, padded(size)),
    )


@prepare.register(Dense)
def _prepare(step: Dense, stages: Stages, terms: Terms, first: bool) -> None:
    m, gradients = step.model, step.gradients
    _condense(step, stages)
    fill(m.gradient, 0.0)
    for i in range(len(gradients)):
        add_row(m.gradient, terms.weights[i], gradients[i])
        for j in range(len(m.hessian) if terms.curvatures[i] > 0 else 0):
            add_row(m.hessian[j], terms.curvatures[i] * gradients[i, j], gradients[i])


@helper
def _condense(d: Dense, s: Stages) -> None:
    """The Jacobian's entries for controls after their constraint are never written, and stay zero."""
    steps, inputs, each, width, blocks = s.steps, s.inputs, s.stage_constraints, d.identity.shape[1], s.blocks
    jacobian, hessian = d.model.jacobian, d.model.hessian
    for first in range(0, steps * inputs, d.lanes):
        start, sums = first // inputs, pointer(d.gradients, first)  # earlier stages do not depend on these controls
        fill(d.sensitivities[start], 0.0)
        for i in range(len(d.gradients)):
            for j in range(d.lanes):
                sums[i * width + j] = 0.0
        for k in range(start, steps):
            known = stage_at(blocks, k), d.sensitivities[k], pointer(d.identity, k * inputs * width + first)
            rows = pointer(jacobian, k * each * width + first)
            call(d.forward, (*known, sums, d.sensitivities[k + 1], sums, rows))
        rows = pointer(jacobian, steps * each * width + first)
        call(d.turn, (s.terminal, d.sensitivities[steps], sums, sums, rows, d.carried))
        for k in range(steps - 1, start - 1, -1):
            own = k * inputs * width + first
            vectors = d.sensitivities[k], pointer(d.identity, own), d.carried
            call(d.backward, (stage_at(blocks, k), *vectors, d.carried, pointer(hessian, own)))
        for i in range(start * inputs):
            for j in range(first, min(first + d.lanes, steps * inputs)):
                hessian[i, j] = hessian[j, i]


@propose.register(Dense)
def _propose(
    step: Dense, stages: Stages, terms: Terms, point: Point, radius: float, same_model: bool, trial: Trial
) -> tuple[float, float]:
    m, controls, lower, upper, length = step.model, point.controls, terms.lower, terms.upper, 0.0
    for i in range(len(controls)):
        m.lower[i], m.upper[i] = max(lower[i] - controls[i], -radius), min(upper[i] - controls[i], radius)
    predicted = solve_subproblem(m, terms)
    for i in range(len(controls)):
        trial.controls[i] = min(upper[i], max(lower[i], controls[i] + m.step[i]))
        length = max(length, abs(m.step[i]))
    return predicted, length


@write_gains.register(Dense)
def _has_no_gains(step: Dense, stages: Stages, terms: Terms, controls: Floats, feedback: Floats) -> None:
    pass
