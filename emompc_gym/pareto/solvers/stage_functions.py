"""The CasADi functions of one stage that `shooting` runs, and how their arguments lie in memory.

With F the step, L = w·cost + y·constraints + λ⁺·F, W = ∇²L, G = ∂x/∂(all controls) and E = ∂u/∂(all controls):

    backwards   λ = ∂L/∂x
    forwards    G⁺ = ∇F (G, E), and likewise the costs' and the constraints' derivatives
    backwards   (M, the Hessian's rows of u) = W (G, E) + ∇Fᵀ M⁺

∇F and W need no other stage, so a vector register holds several stages. In the last two passes, several controls.
"""

from typing import NamedTuple

import casadi as ca

from ...codegen.columns import compile_columns
from ...codegen.llvm_ir import Place
from ...codegen.wide import WIDTH, padded
from ...problem import transcription
from ...problem.problem import Problem
from ...problem.symbols import column


class Kernels(NamedTuple):
    """Addresses."""

    stage: int
    terminal: int
    jacobian: int
    terminal_derivatives: int
    adjoint: int
    hessian: int
    forward: int
    turn: int
    backward: int


class Sizes(NamedTuple):
    lanes: int  # stages at once
    stage_constraints: int
    jacobian: int  # non-zeros
    hessian: int
    terminal: int


def compile_stages(problem: Problem) -> tuple[Kernels, Sizes]:
    x, z, p = transcription.symbols(problem)
    lower, upper = problem.control_bounds
    known = transcription.with_fixed_parameters(problem, p)
    end, costs, constraints = transcription.stage(problem)(x, (lower + upper) / 2 + (upper - lower) / 2 * z, known)
    last_costs, last_constraints = transcription.terminal(problem)(x, known)

    n, k, xz = x.numel(), costs.numel(), ca.vertcat(x, z)
    w, adjoint, sums, m = (ca.SX.sym("v", size) for size in (k, n, k, n))
    y, last_y = ca.SX.sym("y", constraints.numel()), ca.SX.sym("y", last_constraints.numel())
    rows, last_rows = ca.vertcat(end, costs, constraints), ca.vertcat(last_costs, last_constraints)
    jacobian, last_jacobian = ca.jacobian(rows, xz), ca.jacobian(last_rows, x)
    hessian = ca.triu(ca.hessian(ca.dot(ca.vertcat(adjoint, w, y), rows), xz)[0])
    last_hessian, last_gradient = ca.hessian(ca.dot(ca.vertcat(w, last_y), last_rows), x)

    # The passes take those as numbers. Here x and z stand for a column of G and of E.
    (j_entries, j_values, j), (w_entries, w_values, triangle) = _as_numbers(jacobian), _as_numbers(hessian)
    last_entries, last_values, last = _as_numbers(ca.vertcat(last_jacobian, last_hessian))
    onward, ending = j @ xz, last @ x
    back = ca.triu2symm(triangle) @ xz + j[:n, :].T @ m
    pulled = j[:, :n].T @ ca.vertcat(adjoint, w, y)

    lanes = next(count for count in (1, 2, 4, WIDTH) if count >= min(WIDTH, problem.horizon))
    plain, block = Place(), Place(WIDTH, shared=False)
    stages, stage = Place(padded(problem.horizon), shared=False), Place(padded(problem.horizon))
    columns = Place(padded(problem.horizon * z.numel()), shared=False)

    def kernel(count: int, arguments: list[tuple[ca.SX, Place]], results: list[tuple[ca.SX, Place]]) -> int:
        inputs, outputs = ([value for value, _ in pairs] for pairs in (arguments, results))
        function = ca.Function("kernel", inputs, outputs, {"cse": True})
        return compile_columns(function, [place for _, place in arguments + results], count)

    def scalar(arguments: list[ca.SX], results: list[ca.SX]) -> int:
        return kernel(1, [(value, plain) for value in arguments], [(value, plain) for value in results])

    count = last_rows.numel()
    kernels = Kernels(
        stage=scalar([x, z, p, sums], [end, sums + costs, constraints]),
        terminal=scalar([x, p, sums], [sums + last_costs, last_constraints]),
        jacobian=kernel(lanes, [(xz, stages), (p, plain)], [(j_values, stages)]),
        terminal_derivatives=kernel(
            1, [(value, plain) for value in (x, p, w, last_y)], [(last_gradient, stage), (last_values, plain)]
        ),
        adjoint=kernel(1, [(j_entries, stage), (w, plain), (y, stage), (adjoint, stage)], [(pulled, stage)]),
        hessian=kernel(
            lanes, [(xz, stages), (p, plain), (w, plain), (y, stages), (adjoint, stages)], [(w_values, stages)]
        ),
        forward=kernel(
            WIDTH,
            [(j_entries, stage), (x, block), (z, columns), (sums, columns)],
            [(onward[:n, :], block), (sums + onward[n : n + k, :], columns), (onward[n + k :, :], columns)],
        ),
        turn=kernel(
            WIDTH,
            [(last_entries, plain), (x, block), (sums, columns)],
            [(sums + ending[:k, :], columns), (ending[k:count, :], columns), (ending[count:, :], block)],
        ),
        backward=kernel(
            WIDTH,
            [(j_entries, stage), (w_entries, stage), (x, block), (z, columns), (m, block)],
            [(back[:n, :], block), (back[n:, :], columns)],
        ),
    )
    return kernels, Sizes(lanes, constraints.numel(), j_entries.numel(), w_entries.numel(), last_entries.numel())


def _as_numbers(matrix: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
    """A symbol for each entry that is no constant, those entries, and the matrix with the symbols in their place."""
    entries = matrix.nonzeros()
    varying = [i for i, entry in enumerate(entries) if not entry.is_constant()]
    symbols, values = ca.SX.sym("entries", len(varying)), column([entries[i] for i in varying])
    for i, symbol in zip(varying, symbols.elements(), strict=True):
        entries[i] = symbol
    return symbols, values, ca.SX(matrix.sparsity(), column(entries))
