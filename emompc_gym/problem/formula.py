"""A problem's expressions, kept apart from the symbols that they were written in."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca

from ..errors import InputError
from .symbols import column, holds_nan, names_of

_COMPARISONS = (ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT)


class Formula(NamedTuple):
    """A column of expressions that knows its variables by name. So it can be pickled, and put into another problem."""

    variables: tuple[str, ...]
    function: ca.Function  # from their values, as one column
    labels: tuple[str, ...]  # of its entries

    def at(self, values: Mapping[str, ca.SX]) -> ca.SX:
        if unknown := [name for name in self.variables if name not in values]:
            raise _undeclared(self.function.name(), unknown)
        return column(self.function(column([values[name] for name in self.variables])))


def as_formula(argument: str, given: Any, declared: list[Any] | None = None) -> Formula:
    """From what a user gave for that argument. If symbols are `declared`, it may use only those."""
    if isinstance(given, Formula):
        return given
    is_constraint = "equality" in argument
    parts = given if is_constraint and isinstance(given, Mapping) else {argument: given}
    try:
        kind = _kind_of(declared or list(parts.values()))
        columns, symbols = [column(part, kind) for part in parts.values()], column(declared, kind)
    except (NotImplementedError, TypeError, RuntimeError):
        raise InputError(f"{argument} must be CasADi expressions, all SX or all MX, not {given!r:.80}") from None
    expression = column(columns, kind)
    if declared and (free := ca.Function(argument, [symbols], [expression], {"allow_free": True}).get_free()):
        raise _undeclared(argument, free)

    used = ca.symvar(expression)
    try:
        function = ca.Function(argument, [column(used, kind)], [expression]).expand()
    except RuntimeError:
        advice = "such as solve; use SX symbols"
        raise InputError(f"{argument} uses an MX operation without a scalar form, {advice}") from None
    if is_constraint:
        inputs = function.sx_in()
        residuals = [_residual(argument, entry) for entry in function.call(inputs)[0].elements()]
        function = ca.Function(argument, inputs, [column(residuals)])
    if holds_nan(function):
        advice = "A function from `math` makes one of a symbol: use CasADi's, as in ca.sin"
        raise InputError(f"{argument} holds NaN. {advice}")

    labels = []
    for name, part in zip(parts, columns, strict=True):
        is_named = parts is given and part.numel() == 1
        labels += [str(name)] if is_named else [f"{name}[{i}]" for i in range(part.numel())]
    return Formula(names_of(used), function, tuple(labels))


def _kind_of(entries: Any) -> type:
    if isinstance(entries, list | tuple):
        return ca.MX if any(_kind_of(entry) is ca.MX for entry in entries) else ca.SX
    return ca.MX if isinstance(entries, ca.MX) else ca.SX


def _undeclared(argument: str, names: list[str]) -> InputError:
    is_of_state = argument.startswith("terminal") or argument == "domain"
    allowed = "state and parameters" if is_of_state else "state, control and parameters"
    return InputError(f"{argument} may depend on {allowed} only, but uses {', '.join(names)}")


def _residual(argument: str, entry: ca.SX) -> ca.SX:
    """`a <= b` or `a == b` as a - b. Its own value is a truth value, which would constrain the opposite."""
    form, wanted = ("a <= b", (ca.OP_LE, ca.OP_LT)) if "inequality" in argument else ("a == b", (ca.OP_EQ,))
    if entry.op() in wanted:
        return entry.dep(0) - entry.dep(1)
    if entry.op() in _COMPARISONS:
        raise InputError(f"{argument} takes {form} or an expression, not {entry}")
    return entry
