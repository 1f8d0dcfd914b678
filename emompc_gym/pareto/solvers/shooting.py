"""Objectives and constraints as functions of the controls alone, with exact derivatives. See `stage_functions`."""

from typing import NamedTuple

import numpy as np

from ...codegen.jit import helper, inlined, jit
from ...codegen.kernel import call
from ...codegen.pointer import Pointer, pointer
from ...codegen.vectors import copy, fill
from ...codegen.wide import WIDTH, padded
from ...common.checks import Floats
from ...problem.problem import Problem
from .stage_functions import Kernels, compile_stages


class Shooting(NamedTuple):
    kernels: Kernels
    lanes: int
    inputs: int
    objectives: int
    stage_constraints: int
    parameters: Floats
    states: Floats  # (horizon + 1, states); the first row is the node's
    # With a column for each stage:
    points: Floats  # x and u
    duals: Floats  # y
    adjoints: Floats  # λ⁺
    jacobians: Floats
    hessians: Floats
    terminal: Floats  # the end's derivatives
    # For WIDTH controls at a time:
    sensitivities: Floats  # G at each stage
    carried: Floats  # M
    identity: Floats  # the E of all stages


def make_shooting(problem: Problem) -> Shooting:
    kernels, sizes = compile_stages(problem)
    steps, states, inputs = problem.horizon, len(problem.state_names), len(problem.control_names)

    def by_stage(rows: int) -> Floats:
        return np.zeros((rows, padded(steps)))

    return Shooting(
        kernels,
        sizes.lanes,
        inputs,
        len(problem.objective_names),
        sizes.stage_constraints,
        np.zeros(len(problem.parameter_names)),
        np.zeros((steps + 1, states)),
        points=by_stage(states + inputs),
        duals=by_stage(sizes.stage_constraints),
        adjoints=by_stage(states),
        jacobians=by_stage(sizes.jacobian),
        hessians=by_stage(sizes.hessian),
        terminal=np.zeros(sizes.terminal),
        sensitivities=np.zeros((steps + 1, states * WIDTH)),
        carried=np.zeros(states * WIDTH),
        identity=np.eye(steps * inputs, padded(steps * inputs)),
    )


@helper
def simulate(s: Shooting, controls: Floats, objectives: Floats, constraints: Floats) -> None:
    steps, states, each = len(s.states) - 1, s.states.shape[1], s.stage_constraints
    fill(objectives, 0.0)
    for k in range(steps):
        here, control = pointer(s.states, k * states), pointer(controls, k * s.inputs)
        results = pointer(here, states), objectives, pointer(constraints, k * each)
        call(s.kernels.stage, (here, control, s.parameters, objectives, *results))
    call(
        s.kernels.terminal, (s.states[steps], s.parameters, objectives, objectives, pointer(constraints, steps * each))
    )


@jit
def simulate_rows(
    s: Shooting, states: Floats, parameters: Floats, controls: Floats, objectives: Floats, constraints: Floats
) -> None:
    for row in range(len(states)):
        copy(states[row], s.states[0])
        copy(parameters[row], s.parameters)
        simulate(s, controls[row], objectives[row], constraints[row])


@helper
def linearise(
    s: Shooting,
    controls: Floats,
    w: Floats,
    y: Floats,
    gradients: Floats,
    jacobian: Floats,
    hessian: Floats,
    anew: bool,
) -> None:
    """At the controls last simulated: the derivatives of objectives and constraints, and ∇²(w·J + y·c).

    The results' rows are padded. The Jacobian's entries for controls after their constraint must be zero already.
    Unless `anew`, the stages keep the curvature of the last call.
    """
    _differentiate_stages(s, controls, w, y, anew)
    steps, inputs, each, width = len(s.states) - 1, s.inputs, s.stage_constraints, s.identity.shape[1]
    for first in range(0, width, WIDTH):
        start, sums = first // inputs, pointer(gradients, first)  # earlier stages do not depend on these controls
        fill(s.sensitivities[start], 0.0)
        for i in range(len(w)):
            for j in range(WIDTH):
                sums[i * width + j] = 0.0
        for k in range(start, steps):
            known = pointer(s.jacobians, k), s.sensitivities[k], pointer(s.identity, k * inputs * width + first)
            rows = pointer(jacobian, k * each * width + first)
            call(s.kernels.forward, (*known, sums, s.sensitivities[k + 1], sums, rows))
        rows = pointer(jacobian, steps * each * width + first)
        call(s.kernels.turn, (s.terminal, s.sensitivities[steps], sums, sums, rows, s.carried))
        for k in range(steps - 1, start - 1, -1):
            own, derivatives = k * inputs * width + first, (pointer(s.jacobians, k), pointer(s.hessians, k))
            vectors = s.sensitivities[k], pointer(s.identity, own), s.carried
            call(s.kernels.backward, (*derivatives, *vectors, s.carried, pointer(hessian, own)))
        for i in range(start * inputs):
            for j in range(first, min(first + WIDTH, steps * inputs)):
                hessian[i, j] = hessian[j, i]


@helper
def _differentiate_stages(s: Shooting, controls: Floats, w: Floats, y: Floats, anew: bool) -> None:
    steps, states, each = len(s.states) - 1, s.states.shape[1], s.stage_constraints
    _to_columns(pointer(s.states, 0), steps, s.points[:states])
    _to_columns(pointer(controls, 0), steps, s.points[states:])
    for k in range(0, steps, s.lanes):
        call(s.kernels.jacobian, (pointer(s.points, k), s.parameters, pointer(s.jacobians, k)))
    end = s.states[steps], s.parameters, w, pointer(y, steps * each)
    call(s.kernels.terminal_derivatives, (*end, pointer(s.adjoints, steps - 1), s.terminal))
    if not anew:
        return
    _to_columns(pointer(y, 0), steps, s.duals)
    for k in range(steps - 1, 0, -1):
        known = pointer(s.jacobians, k), w, pointer(s.duals, k), pointer(s.adjoints, k)
        call(s.kernels.adjoint, (*known, pointer(s.adjoints, k - 1)))
    for k in range(0, steps, s.lanes):
        weights = w, pointer(s.duals, k), pointer(s.adjoints, k)
        call(s.kernels.hessian, (pointer(s.points, k), s.parameters, *weights, pointer(s.hessians, k)))


@inlined
def _to_columns(by_stage: Pointer, steps: int, columns: Floats) -> None:
    """Spare lanes repeat the last stage, since made-up numbers could be slow to compute with."""
    count, lanes = columns.shape
    for i in range(count):
        row, last = columns[i], by_stage[(steps - 1) * count + i]
        for k in range(WIDTH):
            row[np.uint64(lanes - WIDTH + k)] = last
        for k in range(steps):
            row[k] = by_stage[k * count + i]
