"""Objectives and constraints as functions of the controls alone, with exact derivatives, stage by stage.

With F the step and L = w·cost + y·constraints + λ⁺·F, a backward pass gives at each stage

    λ = ∂L/∂x,    Q = ∇²L + ∇Fᵀ P⁺ ∇F,    P = Q_xx,

and a forward pass carries G = ∂x/∂(earlier controls). The Hessian's block row of a stage is (Q_ux G, Q_uu).
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from .._checks import Floats
from ..codegen.jit import helper, jit
from ..codegen.kernel import Kernel, call
from ..problem import transcription
from ..problem.problem import Problem
from .vectors import add_multiple, copy, fill


class Kernels(NamedTuple):
    """Addresses. A chain kernel multiplies a block's state columns, zeros left out, with a column of G."""

    stage: int
    terminal: int
    stage_derivatives: int
    terminal_derivatives: int
    stage_chain: int
    terminal_chain: int


class Shooting(NamedTuple):
    kernels: Kernels
    inputs: int
    stage_constraints: int
    parameters: Floats
    states: Floats  # (horizon + 1, states); the first row is the node's
    costs: Floats  # of one stage
    adjoint: Floats  # λ
    curvature: Floats  # the lower triangle of P
    by_state: Floats  # for each stage, the non-zeros of ∂(F, costs, constraints, ∂L/∂u)/∂x, the last being Q_ux
    by_control: Floats  # (horizon, inputs, rows): the same rows by u
    column: Floats  # those rows' derivative by one control; the first entries are a column of G


def make_shooting(problem: Problem) -> Shooting:
    functions = _stage_functions(problem)
    stage, terminal, derivatives, terminal_derivatives = functions[:4]
    steps, states, inputs = problem.horizon, len(problem.state_names), len(problem.control_names)
    rows = derivatives.size1_out(3)
    return Shooting(
        Kernels(*(Kernel(function).address for function in functions)),
        inputs,
        stage_constraints=stage.numel_out(2),
        parameters=np.zeros(len(problem.parameter_names)),
        states=np.zeros((steps + 1, states)),
        costs=np.zeros(len(problem.objective_names)),
        adjoint=np.zeros(states),
        curvature=np.zeros(states * (states + 1) // 2),
        by_state=np.zeros((steps + 1, max(derivatives.numel_out(2), terminal_derivatives.numel_out(2)))),
        by_control=np.zeros((steps, inputs, rows)),
        column=np.zeros(max(rows, terminal.numel_out(0) + terminal.numel_out(1))),
    )


def _stage_functions(problem: Problem) -> list[ca.Function]:
    x, z, p = transcription.symbols(problem)
    lower, upper = problem.control_bounds
    known = transcription.with_fixed_parameters(problem, p)
    end, costs, constraints = transcription.stage(problem)(x, (lower + upper) / 2 + (upper - lower) / 2 * z, known)
    last_costs, last_constraints = transcription.terminal(problem)(x, known)

    n, xz = x.numel(), ca.vertcat(x, z)
    w, adjoint = ca.SX.sym("w", costs.numel()), ca.SX.sym("adjoint", n)
    y, last_y = ca.SX.sym("y", constraints.numel()), ca.SX.sym("y", last_constraints.numel())
    curvature = ca.SX.sym("curvature", n * (n + 1) // 2)

    def packed(symmetric: ca.SX) -> ca.SX:
        return ca.densify(symmetric)[:n, :n][ca.Sparsity.lower(n)].nz[:]

    rows = ca.vertcat(end, costs, constraints)
    jacobian = ca.jacobian(rows, xz)
    hessian, gradient = ca.hessian(ca.dot(ca.vertcat(adjoint, w, y), rows), xz)
    q = hessian + jacobian[:n, :].T @ (ca.tril2symm(ca.SX(ca.Sparsity.lower(n), curvature)) @ jacobian[:n, :])
    last_rows = ca.vertcat(last_costs, last_constraints)
    last_hessian, last_gradient = ca.hessian(ca.dot(ca.vertcat(w, last_y), last_rows), x)

    block, last_block = ca.vertcat(jacobian, q[n:, :]), ca.jacobian(last_rows, x)

    def chain(by_state: ca.SX) -> tuple[list[ca.SX], list[ca.SX]]:
        entries = ca.SX.sym("entries", by_state.nnz())
        return [entries, x], [ca.SX(by_state.sparsity(), entries) @ x]

    definitions = [
        ([x, z, p], [end, costs, constraints]),
        ([x, p], [last_costs, last_constraints]),
        ([x, z, p, w, y, adjoint, curvature], [gradient[:n, :], packed(q), block[:, :n].nz[:], block[:, n:]]),
        ([x, p, w, last_y], [last_gradient, packed(last_hessian), last_block.nz[:]]),
        chain(block[:, :n]),
        chain(last_block),
    ]
    return [ca.Function("kernel", inputs, outputs, {"cse": True}) for inputs, outputs in definitions]


@helper
def simulate(s: Shooting, controls: Floats, objectives: Floats, constraints: Floats) -> None:
    steps, inputs, each = len(s.by_control), s.inputs, s.stage_constraints
    fill(objectives, 0.0)
    for k in range(steps):
        control, rows = controls[k * inputs :], constraints[k * each :]
        call(s.kernels.stage, (s.states[k], control, s.parameters, s.states[k + 1], s.costs, rows))
        add_multiple(objectives, 1.0, s.costs)
    call(s.kernels.terminal, (s.states[steps], s.parameters, s.costs, constraints[steps * each :]))
    add_multiple(objectives, 1.0, s.costs)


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
    s: Shooting, controls: Floats, w: Floats, y: Floats, gradients: Floats, jacobian: Floats, hessian: Floats
) -> None:
    """At the controls last simulated: the derivatives of objectives and constraints, and ∇²(w·J + y·c)."""
    steps, inputs, each = len(s.by_control), s.inputs, s.stage_constraints
    states, objectives = len(s.adjoint), len(w)
    carried = s.adjoint, s.curvature
    last = (s.states[steps], s.parameters, w, y[steps * each :])
    call(s.kernels.terminal_derivatives, (*last, *carried, s.by_state[steps]))
    for k in range(steps - 1, -1, -1):
        here = (s.states[k], controls[k * inputs :], s.parameters, w, y[k * each :])
        call(s.kernels.stage_derivatives, (*here, *carried, *carried, s.by_state[k], s.by_control[k]))

    for j in range(steps * inputs):
        first, column = j // inputs, s.column
        copy(s.by_control[first, j % inputs], column[: s.by_control.shape[2]])
        for i in range(objectives):
            gradients[i, j] = 0.0
        for k in range(first, steps):
            if k > first:
                call(s.kernels.stage_chain, (s.by_state[k], column, column))
            for i in range(objectives):
                gradients[i, j] += column[states + i]
            for i in range(each):
                jacobian[k * each + i, j] = column[states + objectives + i]
            for i in range(inputs):
                hessian[k * inputs + i, j] = hessian[j, k * inputs + i] = column[states + objectives + each + i]
        call(s.kernels.terminal_chain, (s.by_state[steps], column, column))
        for i in range(objectives):
            gradients[i, j] += column[i]
        for i in range(len(y) - steps * each):
            jacobian[steps * each + i, j] = column[objectives + i]
