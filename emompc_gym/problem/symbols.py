"""Small conversions between CasADi symbols, their names and NumPy arrays."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..codegen.tape import record
from ..common.checks import Floats
from ..common.interrupts import finishing
from ..errors import InputError


def column(entries: Any, kind: Any = ca.SX) -> Any:
    """An expression, a number, a list of them or None, as one dense column."""
    if entries is None:
        entries = []
    parts = entries if isinstance(entries, list | tuple) else [entries]
    return ca.densify(ca.vertcat(kind(0, 1), *(ca.vec(kind(part)) for part in parts)))


def names_of(variables: Any) -> tuple[str, ...]:
    """The name of each element of a symbol, of a name, or of a list of either."""
    if variables is None:
        return ()
    if isinstance(variables, str):
        return (variables,)
    if isinstance(variables, list | tuple):
        return tuple(name for part in variables for name in names_of(part))
    if isinstance(variables, ca.SX) and variables.is_valid_input():
        return tuple(variables[i].name() for i in range(variables.numel()))
    if isinstance(variables, ca.MX) and variables.is_valid_input():
        return tuple(name for part in variables.primitives() for name in names_of(ca.SX.sym(part.name(), part.numel())))
    raise InputError(
        f"expected CasADi symbols, such as casadi.SX.sym('x', 2), or names, such as 'x_0', not {variables!r:.80}"
    )


def named_symbols(names: Sequence[str]) -> ca.SX:
    return column([ca.SX.sym(name) for name in names])


def holds_nan(function: ca.Function) -> bool:
    """A function from `math` makes NaN of a symbol, in silence."""
    return any(kind == "const" and np.isnan(operands[0]) for kind, *operands in record(function)["instructions"])


@finishing
def evaluate_rows(function: ca.Function, *arguments: Floats) -> list[Floats]:
    """Evaluate `function` on each row of the arguments. Each result has a row for each."""
    count = len(arguments[0])
    # CasADi reads a matrix of many columns as many calls.
    results = function.call([ca.DM(np.ascontiguousarray(argument).T) for argument in arguments])
    return [
        np.ascontiguousarray(result.full().T).reshape(count, -1) if result.numel() else np.zeros((count, 0))
        for result in results
    ]


def collected(expression: ca.SX, variables: ca.SX) -> ca.SX:
    """The same values. If they are affine in `variables`, then in a form that works out their coefficients first."""
    if not ca.is_linear(expression, variables):
        return expression
    matrix, offset = ca.linear_coeff(expression, variables)
    return ca.densify(sum((matrix[:, i] * each for i, each in enumerate(variables.elements())), offset))
