"""A problem's expressions, kept apart from the symbols that they were written in."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca

from ..codegen.tape import record
from ..errors import InputError
from .arguments.relations import Relations
from .symbols import column, holds_nan, named_symbols, names_of, without_calls


class Formula(NamedTuple):
    """A column of expressions that knows its variables by name. So it can be pickled, and put into another problem."""

    variables: tuple[str, ...]
    function: ca.Function  # from their values, as one column
    labels: tuple[str, ...]  # of its entries
    counts: tuple[int, ...]  # how many of those each written one has become: two if it was two-sided, say

    def at(self, values: Mapping[str, ca.SX]) -> ca.SX:
        if unknown := [name for name in self.variables if name not in values]:
            raise _undeclared(self.function.name(), unknown)
        return column(self.function(column([values[name] for name in self.variables])))


def as_formula(argument: str, given: Any, known: Collection[str] = (), declared: list[Any] | None = None) -> Formula:
    """From what a user gave for that argument. If symbols are `declared`, it may use only those.

    `known` names the parameters and forecasts.
    """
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

    labels = []
    for name, part in zip(parts, columns, strict=True):
        is_named = parts is given and part.numel() == 1
        labels += [str(name)] if is_named else [f"{name}[{i}]" for i in range(part.numel())]
    entries = _scalar_entries(argument, expression, as_written=is_constraint)
    try:
        return (
            _of_constraints(argument, entries, labels, known)
            if is_constraint
            else formula_of(argument, entries, labels)
        )
    except InputError as error:
        raise error if argument in str(error) else InputError(f"in {argument}, {error}") from None


def _of_constraints(argument: str, entries: Sequence[ca.SX], labels: Sequence[str], known: Collection[str]) -> Formula:
    relations, residuals, names, counts = Relations(argument, known), list[ca.SX](), list[str](), []
    for label, entry in zip(labels, entries, strict=True):
        found = relations.residuals(entry, label)
        residuals += found.values()
        names += found
        counts.append(len(found))
    return formula_of(argument, residuals, names)._replace(counts=tuple(counts))


def formula_of(argument: str, entries: Sequence[ca.SX], labels: Sequence[str]) -> Formula:
    used = ca.symvar(expression := without_calls(column(list(entries))))
    function = ca.Function(argument, [column(used)], [expression])
    if holds_nan(record(function)):
        advice = "A function from `math` makes one of a symbol: use CasADi's, as in ca.sin"
        raise InputError(f"{argument} holds NaN. {advice}")
    return Formula(names_of(used), function, tuple(labels), (1,) * len(labels))


def _scalar_entries(argument: str, expression: ca.SX | ca.MX, as_written: bool) -> list[ca.SX]:
    """Unless they are to be `as_written`, CasADi simplifies them. It would make 1 of `bounded(0, x**2, 4)`."""
    if isinstance(expression, ca.SX):
        return expression.elements()
    used, simplifies = ca.symvar(expression), ca.GlobalOptions.getSimplificationOnTheFly()
    ca.GlobalOptions.setSimplificationOnTheFly(simplifies and not as_written)
    try:
        function = ca.Function(argument, [column(used, ca.MX)], [expression]).expand()
        return function(named_symbols(names_of(used))).elements()
    except RuntimeError:
        advice = "such as solve; use SX symbols"
        raise InputError(f"{argument} uses an MX operation without a scalar form, {advice}") from None
    finally:
        ca.GlobalOptions.setSimplificationOnTheFly(simplifies)


def _kind_of(entries: Any) -> type:
    if isinstance(entries, list | tuple):
        return ca.MX if any(_kind_of(entry) is ca.MX for entry in entries) else ca.SX
    return ca.MX if isinstance(entries, ca.MX) else ca.SX


def _undeclared(argument: str, names: list[str]) -> InputError:
    is_of_state = argument.startswith("terminal") or argument == "domain"
    allowed = "state and parameters" if is_of_state else "state, control and parameters"
    return InputError(f"{argument} may depend on {allowed} only, but uses {', '.join(names)}")
