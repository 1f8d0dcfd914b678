"""The CasADi functions of one stage that `stages` runs, and how their arguments lie in memory.

With F the step and L = w·cost + y·constraints + λ⁺·F, a stage has the derivatives ∇(F, costs, constraints) and
W = ∇²L. They need no other stage, so a vector register holds several stages: each has a column in a block of WIDTH.
"""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca

from ...codegen.lanes import compile_columns, register_lanes
from ...codegen.llvm_ir import Place
from ...codegen.statements import within
from ...codegen.tape import check_operations, too_large
from ...codegen.wide import WIDTH
from ...problem import transcription
from ...problem.problem import Problem
from ...problem.symbols import column, without_calls

PLAIN, STAGE, STAGES = Place(), Place(WIDTH), Place(WIDTH, shared=False)
_MOST_SWEPT = 2_000_000
Placed = Any  # expressions with their `Place`; or alone, for a plain array


class StageKernels(NamedTuple):
    """Addresses."""

    stage: int
    terminal: int
    jacobian: int
    terminal_derivatives: int
    adjoint: int
    hessian: int


class Stored(NamedTuple):
    """A matrix that one kernel works out and others read."""

    symbols: ca.SX  # for its entries that are no constants
    values: ca.SX  # of those
    matrix: ca.SX  # in terms of the symbols


class StageModel:
    """The expressions of a stage and of the end, with the controls z scaled so that their range is [-1, 1].

    Attributes:
        bounds: of z.
        own: all that a stage's column holds: the forecasts, x, z, y, λ⁺, and the entries of the two derivatives.
        last: the derivatives of the end's costs and constraints, and below them its Hessian.
    """

    def __init__(self, problem: Problem) -> None:
        self.x, self.z, self.p = x, z, p = transcription.symbols(problem)
        self.ahead = ca.SX.sym("ahead", 2 * len(problem.forecast.names))
        fixed = transcription.with_fixed_parameters(problem, p).elements()[: transcription.own_parameters(problem)]
        known, self.bounds = column([*fixed, self.ahead]), transcription.scaled_bounds(problem)
        self.end, self.costs, self.constraints = transcription.stage(problem)(
            x, transcription.unscaled(problem.control_range, z), known
        )
        self.w, self.y, self.adjoint = (ca.SX.sym("v", like.numel()) for like in (self.costs, self.constraints, x))
        xz, rows = ca.vertcat(x, z), ca.vertcat(self.end, self.costs, self.constraints)
        _check_sweeps(self.end, xz)
        jacobian, hessian = (
            ca.jacobian(rows, xz),
            ca.hessian(ca.dot(ca.vertcat(self.adjoint, self.w, self.y), rows), xz)[0],
        )
        self.jacobian, self.hessian = _stored(jacobian), _stored(hessian, True)
        # What the Hessian needs of the point alone is mostly at hand when the Jacobian is worked out.
        rest, kept, values = ca.extract_parametric(self.hessian.values, column([xz, p, self.ahead]))
        self.hessian = self.hessian._replace(values=rest)
        self._first_pass = column([self.jacobian.symbols, *kept]), column([self.jacobian.values, *values])
        self.own = column([self.ahead, xz, self.y, self.adjoint, self.hessian.symbols, self._first_pass[0]])
        self.lanes = next(count for count in (1, 2, 4, 8) if count >= min(register_lanes(), problem.horizon))
        self._end_with(*transcription.terminal(problem)(x, known))

    def _end_with(self, costs: ca.SX, constraints: ca.SX) -> None:
        self.last_costs, self.last_constraints, rows = costs, constraints, ca.vertcat(costs, constraints)
        self.last_y = ca.SX.sym("y", constraints.numel())
        hessian, self.last_gradient = ca.hessian(ca.dot(ca.vertcat(self.w, self.last_y), rows), self.x)
        self.last = _stored(ca.vertcat(ca.jacobian(rows, self.x), hessian))

    def without_terminal_constraints(self) -> "StageModel":
        other = copy.copy(self)
        other._end_with(self.last_costs, column([]))
        return other

    def compile_end(self) -> dict[str, Any]:
        known, sums = [(self.ahead, STAGE), self.x, self.p], ca.SX.sym("sums", self.w.numel())
        return {
            "terminal": kernel([*known, sums], [sums + self.last_costs, self.last_constraints]),
            "terminal_derivatives": kernel([*known, self.w, self.last_y], [self.last_gradient, self.last.values]),
        }

    def compile(self, with_feedback: bool) -> StageKernels:
        """With feedback, a stage applies v + K (x - x̂), and λ is that of the closed loop, which stays bounded."""
        x, z, p, n = self.x, self.z, self.p, self.x.numel()
        sums, wanted = ca.SX.sym("sums", self.w.numel()), ca.SX.sym("v", z.numel())
        fed_back = n if with_feedback else 0
        planned, gains = ca.SX.sym("planned", fed_back), ca.SX.sym("K", z.numel(), fed_back)
        applied = within(wanted + gains @ (x - planned), *map(ca.DM, self.bounds)) if with_feedback else wanted
        moved = ca.substitute([self.end, sums + self.costs, self.constraints], [z], [applied])
        noted = [applied, x] if with_feedback else [column([])] * 2

        pulled = self.jacobian.matrix.T @ ca.vertcat(self.adjoint, self.w, self.y)
        adjoint = pulled[:n, :] + gains.T @ pulled[n:, :] if with_feedback else pulled[:n, :]
        j_entries, ahead = (self.jacobian.symbols, self._layout(self.jacobian.symbols, STAGE)), (self.ahead, STAGE)
        point, duals, fresh = ca.vertcat(x, z), ca.vertcat(self.y, self.adjoint), STAGES._replace(apart=True)
        return StageKernels(
            stage=kernel(
                [ahead, x, wanted, planned, gains, p, sums],
                [(ca.vertcat(x, applied), self._layout(point, STAGE)), *noted, *moved],
            ),
            jacobian=kernel(
                [(self.own, STAGES), p],
                [(self._first_pass[1], self._layout(self._first_pass[0], fresh))],
                self.lanes,
            ),
            adjoint=kernel(
                [j_entries, self.w, self.y, self.adjoint, gains], [(duals, self._layout(duals, STAGE)), adjoint]
            ),
            hessian=kernel(
                [(self.own, STAGES), p, self.w],
                [(self.hessian.values, self._layout(self.hessian.symbols, fresh))],
                self.lanes,
            ),
            **self.compile_end(),
        )

    def _layout(self, part: ca.SX, layout: Place) -> Place:
        """Of a part of the stage's column."""
        found = (i for i, entry in enumerate(self.own.elements()) if part.numel() and ca.is_equal(entry, part[0]))
        return layout._replace(first=next(found, 0))


def kernel(arguments: Sequence[Placed], results: Sequence[Placed], lanes: int = 1) -> int:
    """The address of machine code that takes a pointer for each argument, and then for each result."""
    values, layouts = zip(
        *(each if isinstance(each, tuple) else (each, PLAIN) for each in (*arguments, *results)), strict=True
    )
    function = ca.Function("kernel", values[: len(arguments)], values[len(arguments) :], {"cse": True})
    return compile_columns(function, layouts, lanes)


def _check_sweeps(end: ca.SX, variables: ca.SX) -> None:
    """Before CasADi spends minutes on them: derivatives take a sweep for each group of variables that share no row."""
    operations, sweeps = ca.n_nodes(end), ca.jacobian_sparsity(end, variables).uni_coloring().size2()
    if operations * sweeps > _MOST_SWEPT and not ca.is_linear(end, variables):
        raise too_large(
            f"a step takes {operations:,} operations and couples {sweeps} variables, and the limit for their product "
            f"is {_MOST_SWEPT:,}"
        )


def _stored(matrix: ca.SX, symmetric: bool = False) -> Stored:
    """Entries that are the same expression, or opposite ones as those of a two-sided limit are, share a symbol."""
    matrix = ca.triu(matrix) if symmetric else matrix
    check_operations(ca.n_nodes(matrix))
    matrix = ca.cse(without_calls(matrix))
    symbols, values, entries = dict[int, ca.SX](), [], []
    for entry in matrix.nonzeros():
        sign, value = (-1, entry.dep(0)) if entry.is_op(ca.OP_NEG) else (1, entry)
        if not entry.is_constant() and value.element_hash() not in symbols:
            symbols[value.element_hash()] = ca.SX.sym("entry")
            values.append(value)
        entries.append(entry if entry.is_constant() else sign * symbols[value.element_hash()])
    filled = ca.SX(matrix.sparsity(), column(entries))
    return Stored(column(list(symbols.values())), column(values), ca.triu2symm(filled) if symmetric else filled)
