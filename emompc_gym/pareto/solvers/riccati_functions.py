"""The CasADi functions of one stage of the Riccati recursion.

The objectives so far count as states, s = (x, J), so that the goal is a cost of the last state alone. With
δs⁺ = F (δs, p) and the cost to go ½ δs⁺ᵀ P δs⁺ + q·δs⁺, a stage minimises over its step p

    ½ (δs, p)ᵀ (W + β |diag W| + Fᵀ P F + Cᵀ D C) (δs, p) + (Fᵀ q + Cᵀ e)·(δs, p) + ½ Σ d_i (p_i - o_i)² + f·(p - o).

D and e stand for the constraints; d, f and the offset o for the bounds. The result is p = o + K δs + k.

Written out, Fᵀ P F grows with the cube of the states. For many of them it is left to a loop over a kernel of v -> Fᵀ v.
"""

from typing import Any, NamedTuple

import casadi as ca

from ...codegen.llvm_ir import Place
from ...codegen.wide import WIDTH, padded
from ...problem.symbols import column
from .stage_functions import STAGE, StageModel, kernel

_MOST_PRODUCTS = 5000  # in P F, to be written out


class RiccatiKernels(NamedTuple):
    """Addresses."""

    end_backward: int
    backward: int
    forward: int
    end_forward: int
    transposed: int  # Fᵀ times columns, one in each lane; 0 if `backward` takes P and not Fᵀ P F


def compile_riccati(stage: StageModel) -> RiccatiKernels:
    m, size, own = stage.z.numel(), stage.x.numel() + stage.w.numel(), (stage.own, STAGE)
    f, c, w = _with_objectives(stage, stage.jacobian.matrix, stage.hessian.matrix, size)
    is_looped = f.nnz() * size > _MOST_PRODUCTS
    triangle = ca.SX.sym("P", ca.Sparsity.upper(size + m if is_looped else size))
    boost, q, given = ca.SX.sym("boost"), ca.SX.sym("q", size), ca.triu2symm(triangle)
    (row_d, row_e), (bound_d, bound_f, offset) = _symbols(c.size1(), 2), _symbols(m, 3)
    matrix = _boosted(w, boost) + (given if is_looped else f.T @ (given @ f)) + c.T @ _scaled_rows(row_d, c)
    matrix = ca.triu2symm(ca.triu(ca.densify(matrix)))
    vector = f.T @ q + c.T @ row_e + matrix[:, size:] @ offset
    pivots, factor, order = ca.ldl(matrix[size:, size:] + ca.diag(bound_d), False)
    law = -ca.ldl_solve(ca.horzcat(matrix[size:, :size], vector[size:] + bound_f), pivots, factor, order)
    coupling = matrix[:size, size:]
    to_go = _packed(matrix[:size, :size] + coupling @ law[:, :size], vector[:size] + coupling @ law[:, size])

    state, given, curvature = ca.SX.sym("s", size), ca.SX.sym("law", m, size + 1), ca.SX.sym("curvature")
    correction = given @ ca.vertcat(state, 1)
    both = ca.vertcat(state, offset + correction)
    columns = Place(padded(size + m), shared=False)
    return RiccatiKernels(
        transposed=kernel([own, (q, columns)], [(f.T @ q, columns)], WIDTH) if is_looped else 0,
        backward=kernel(
            [own, boost, column([*triangle.nonzeros(), q]), row_d, row_e, bound_d, bound_f, offset],
            [to_go, ca.densify(law), ca.mmin(pivots)],
        ),
        forward=kernel(
            [own, state, given, offset, curvature], [f @ both, correction, c @ both, curvature + _quadratic(w, both)]
        ),
        **compile_riccati_end(stage),
    )


def compile_riccati_end(stage: StageModel) -> dict[str, Any]:
    """The end is a stage without a control, after which the goal is all that counts. b are its curvatures."""
    k, last = stage.w.numel(), stage.last
    count = k + stage.last_y.numel()
    f, c, w = _with_objectives(stage, last.matrix[:count, :], last.matrix[count:, :], k)
    (boost, curvature), b, (d, e) = _symbols(1, 2), ca.SX.sym("b", k), _symbols(c.size1(), 2)
    matrix = _boosted(w, boost) + f.T @ _scaled_rows(b, f) + c.T @ _scaled_rows(d, c)
    state = ca.SX.sym("s", f.size2())
    return {
        "end_backward": kernel([last.symbols, boost, stage.w, b, d, e], [_packed(matrix, f.T @ stage.w + c.T @ e)]),
        "end_forward": kernel(
            [last.symbols, state, curvature], [f @ state, c @ state, curvature + _quadratic(w, state)]
        ),
    }


def _with_objectives(stage: StageModel, jacobian: ca.SX, hessian: ca.SX, rows: int) -> tuple[ca.SX, ca.SX, ca.SX]:
    """F, C and W, with columns for J after those for x. The Jacobian's first `rows` end with those of the costs."""
    n, k = stage.x.numel(), stage.w.numel()

    def widened(matrix: ca.SX) -> ca.SX:
        return ca.horzcat(matrix[:, :n], ca.SX(matrix.size1(), k), matrix[:, n:])

    onward = widened(jacobian[:rows, :])
    onward[rows - k :, n : n + k] = ca.SX.eye(k)
    return onward, widened(jacobian[rows:, :]), widened(widened(hessian).T)


def _symbols(size: int, count: int) -> list[ca.SX]:
    return [ca.SX.sym("v", size) for _ in range(count)]


def _scaled_rows(factors: ca.SX, matrix: ca.SX) -> ca.SX:
    return ca.diag(factors) @ matrix if factors.numel() else matrix


def _boosted(matrix: ca.SX, boost: ca.SX) -> ca.SX:
    return matrix + ca.diag(boost * ca.fabs(ca.diag(matrix)))


def _packed(matrix: ca.SX, vector: ca.SX) -> ca.SX:
    return column([*ca.triu(ca.densify(matrix)).nonzeros(), vector])


def _quadratic(symmetric: ca.SX, vector: ca.SX) -> ca.SX:
    """½ vᵀ A v"""
    return ca.dot(vector, ca.triu(symmetric, False) @ vector + 0.5 * ca.diag(symmetric) * vector)
