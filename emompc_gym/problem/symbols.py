"""Small conversions between CasADi symbols, their names and NumPy arrays."""

import math
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..codegen.kernel import Kernel
from ..codegen.tape import Tape, expressions_of, record
from ..common.checks import Floats
from ..common.interrupts import finishing
from ..errors import InputError

_MAPPED_ROWS = 512  # at once. To map a function over more takes longer than to evaluate it


def column(entries: Any, kind: Any = ca.SX) -> Any:
    """An expression, a number, a list of them or None, as one dense column."""
    if entries is None:
        entries = []
    parts = entries if isinstance(entries, list | tuple) else [entries]
    parts = [part if isinstance(part, kind) else kind(part) for part in parts]
    return ca.densify(ca.veccat(kind(0, 1), *parts))


def names_of(variables: Any, argument: str = "") -> tuple[str, ...]:
    """The name of each element of a symbol, of a name, or of a list of either."""
    if variables is None:
        return ()
    if isinstance(variables, str):
        return (variables,)
    if isinstance(variables, list | tuple):
        return tuple(name for part in variables for name in names_of(part, argument))
    if isinstance(variables, ca.SX) and variables.is_valid_input():
        return tuple(variables[i].name() for i in range(variables.numel()))
    if isinstance(variables, ca.MX) and variables.is_valid_input():
        return tuple(name for part in variables.primitives() for name in names_of(ca.SX.sym(part.name(), part.numel())))
    start = f"for {argument}, " if argument else ""
    raise InputError(
        f"{start}expected CasADi symbols, such as casadi.SX.sym('x', 2), or names, such as 'x_0', not {variables!r:.80}"
    )


def named_symbols(names: Sequence[str]) -> ca.SX:
    return column([ca.SX.sym(name) for name in names])


def compiled(arguments: Sequence[ca.SX], results: Sequence[Any]) -> Kernel:
    """Machine code from those symbols, as one vector, to those expressions, as another."""
    return Kernel(ca.Function("kernel", [column(list(arguments))], [column(list(results))], {"cse": True}))


def without_calls(expression: ca.SX) -> ca.SX:
    """The same values, as a tape has them: tables are written out, and the slopes of their entries are zero."""
    used = column(ca.symvar(expression))
    function = ca.Function("calling", [used], [column(expression.nonzeros())])
    if not function.find_functions():
        return expression
    return ca.SX(expression.sparsity(), column(expressions_of(record(function), [used])[0]))


def holds_nan(tape: Tape) -> bool:
    """A function from `math` makes NaN of a symbol, in silence."""
    return any(kind == "const" and math.isnan(operands[0]) for kind, *operands in tape["instructions"])


@finishing
def evaluate_rows(function: ca.Function, *arguments: Floats) -> list[Floats]:
    """Evaluate `function` on each row of the arguments. Each result has a row for each."""
    count, symbols = len(arguments[0]), function.sx_in()
    inputs = [np.ascontiguousarray(each, float) for each in arguments]
    if [each.size for each in inputs] != [count * symbol.numel() for symbol in symbols]:
        raise ValueError(f"{function} does not take arguments of the shapes {[each.shape for each in inputs]}")
    results = [np.zeros((count, function.numel_out(i))) for i in range(function.n_out())]
    if not all(function.sparsity_out(i).is_dense() for i in range(function.n_out())):
        function = ca.Function("dense", symbols, [ca.densify(each) for each in function.call(symbols)])
    # Through buffers, since converting the arrays to CasADi's matrices and back takes far longer than evaluating.
    size = max(1, min(count, _MAPPED_ROWS))
    buffer, evaluate = function.map(size).buffer()
    for end in range(size, count + size, size):
        rows = slice(min(end, count) - size, end)  # the last block overlaps the one before
        for attach, arrays in ((buffer.set_arg, inputs), (buffer.set_res, results)):
            for i, array in enumerate(arrays):
                if array.size:
                    attach(i, array.reshape(count, -1)[rows].data)
        evaluate()
    return results


def soft_max(a: Any, b: Any, width: float) -> ca.SX:
    return (a + b + ca.sqrt((a - b) ** 2 + width**2)) / 2


def collected(expression: ca.SX, variables: ca.SX) -> ca.SX:
    """The same values. If they are affine in `variables`, then in a form that works out their coefficients first."""
    if not ca.is_linear(expression, variables):
        return expression
    matrix, offset = ca.linear_coeff(expression, variables)
    return ca.densify(sum((matrix[:, i] * each for i, each in enumerate(variables.elements())), offset))
