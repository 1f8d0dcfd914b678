"""An environment's endings as limits with a distance, which a backup can be trained to keep away from."""

from collections.abc import Mapping
from typing import Any

import casadi as ca

from ...problem.symbols import column


def excesses_of(endings: Mapping[str, Any]) -> list[tuple[str, ca.SX]]:
    """For each way in which an episode can fail, its ending's name, and a number that is above 0 when it does."""
    failures = {name: column(condition) for name, condition in endings.items() if name != "finished"}
    return [(name, _excess(each)) for name, condition in failures.items() for each in _alternatives(condition)]


def _alternatives(condition: ca.SX) -> list[ca.SX]:
    if condition.is_op(ca.OP_OR):
        return [*_alternatives(condition.dep(0)), *_alternatives(condition.dep(1))]
    return [] if condition.is_zero() else [condition]


def _excess(condition: ca.SX) -> ca.SX:
    if condition.is_op(ca.OP_LT) or condition.is_op(ca.OP_LE):
        return condition.dep(1) - condition.dep(0)
    if condition.is_op(ca.OP_NOT):
        return -_excess(condition.dep(0))
    for operation, joined in ((ca.OP_AND, ca.fmin), (ca.OP_OR, ca.fmax)):
        if condition.is_op(operation):
            return joined(_excess(condition.dep(0)), _excess(condition.dep(1)))
    return (condition != 0) - 0.5


def in_terms_of(expression: ca.SX, values: Mapping[str, ca.SX]) -> ca.SX | None:
    """With those values for the symbols of their names. None if it has other symbols."""
    symbols = ca.symvar(expression)
    if any(symbol.name() not in values for symbol in symbols):
        return None
    return ca.substitute(expression, column(symbols), column([values[symbol.name()] for symbol in symbols]))


def influencing(excesses: ca.SX, state: ca.SX, end: ca.SX) -> ca.SX:
    """The entries of the state that the excesses depend on, now or through any number of steps to `end`."""
    entries, found, reached = state.elements(), set[int](), excesses
    while more := {i for i, flag in enumerate(ca.which_depends(reached, state, 1, False)) if flag} - found:
        found |= more
        reached = column([end[i] for i in more])
    return column([entries[i] for i in sorted(found)])
