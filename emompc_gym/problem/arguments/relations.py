"""From a constraint as it is written to residuals, which must be at most zero, or zero.

CasADi's comparisons have the value 0 or 1. Taken as it stands, `a <= b` would constrain the opposite, and
`bounded(a, x, b)`, which is `(a <= x) <= b`, nothing at all.
"""

import math
import warnings
from collections.abc import Collection

import casadi as ca
import numpy as np

from ...codegen.tape import record
from ...errors import InputError, ModelWarning
from ..symbols import column, evaluate_rows

_ORDERINGS = (ca.OP_LE, ca.OP_LT)
_CONDITIONS = (*_ORDERINGS, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT)
_STEPS = {"le", "lt", "eq", "ne"}  # on a tape
_CALLER = 5  # frames from a warning to whoever makes the problem


class Relations:
    """Reads the entries of one argument. `known` names the variables that a plan cannot change."""

    def __init__(self, argument: str, known: Collection[str]) -> None:
        self._argument, self._known, self._is_equality = argument, known, "inequality" not in argument
        self._doubts: list[str] = []

    def residuals(self, entry: ca.SX, label: str) -> dict[str, ca.SX]:
        """By name: one as a rule, two for a two-sided constraint, and none for a limit of infinity."""
        if entry.is_one():
            self._doubts.append(
                "is always true as CasADi has simplified it, as x**2 >= 0 is, and is left out. "
                "If it was two-sided, write each side as a constraint of its own"
            )
        found = [each for each in self._parts(entry) if not self._is_unlimited(each, label)]
        for each in found:
            self._refuse_truth_value(each)
        while self._doubts:
            warnings.warn(f"{label} {self._doubts.pop()}", ModelWarning, stacklevel=_CALLER)
        if len(found) == 2 and entry.op() in _ORDERINGS:
            return {f"{label} (lower)": found[0], f"{label} (upper)": found[1]}
        return {label if len(found) == 1 else f"{label} ({i + 1})": each for i, each in enumerate(found)}

    def _parts(self, entry: ca.SX) -> list[ca.SX]:
        """Residuals that must all hold."""
        operation, operands = entry.op(), [entry.dep(i) for i in range(entry.n_dep())]
        if operation not in _CONDITIONS:
            return [] if entry.is_one() else [entry]
        if self._is_equality and operation == ca.OP_EQ:
            return [operands[0] - operands[1]]
        if operation == ca.OP_AND and all(map(_is_condition, operands)):
            return self._parts(operands[0]) + self._parts(operands[1])
        if self._is_equality:
            raise self._unreadable(entry)
        if operation in _ORDERINGS:
            return self._ordered(operands[0], operands[1], strict=operation == ca.OP_LT)
        if operation == ca.OP_OR and all(map(_is_condition, operands)):
            either, other = map(self._parts, operands)
            return [ca.fmin(ca.mmax(column(either)), ca.mmax(column(other)))] if either and other else []
        if operation == ca.OP_NOT and operands[0].op() in _ORDERINGS:
            return [-ca.mmax(column(self._parts(operands[0])))]
        raise self._unreadable(entry)

    def _ordered(self, low: ca.SX, high: ca.SX, strict: bool) -> list[ca.SX]:
        """A side that is a comparison makes a chain of them, as in CasADi's Opti."""
        if low.op() in _ORDERINGS and self._is_chain(low, high, as_bounded=low.is_op(ca.OP_LE) and not strict):
            links = [*self._parts(low), low.dep(1) - high]
        elif high.op() in _ORDERINGS and self._is_chain(high, low, as_bounded=False):
            links = [low - high.dep(0), *self._parts(high)]
        else:
            return [low - high]
        if any(link.is_constant() and float(link) > 0 for link in links):
            raise InputError(f"{self._argument} has a chain of comparisons that can never hold: {low} <= {high}")
        return [link for link in links if not link.is_constant()]

    def _is_chain(self, inner: ca.SX, outer: ca.SX, as_bounded: bool) -> bool:
        """Otherwise the inner comparison is a switch, as in `u <= (mode > 0)`."""
        if not self._varying(outer):
            return True
        if self._varying(inner) and not as_bounded:
            self._doubts.append(
                f"compares {outer} with {inner}, which counts as 0 or 1. If it is two-sided, write each side as a "
                "constraint of its own; to keep that value, write casadi.if_else(condition, 1, 0)"
            )
        return bool(self._varying(inner)) and as_bounded

    def _varying(self, expression: ca.SX) -> list[ca.SX]:
        return [symbol for symbol in ca.symvar(expression) if symbol.name() not in self._known]

    def _is_unlimited(self, residual: ca.SX, label: str) -> bool:
        function = ca.Function("residual", [column(ca.symvar(residual))], [residual])
        if not any(kind == "const" and math.isinf(rest[0]) for kind, *rest in record(function)["instructions"]):
            return False
        points = np.random.default_rng(0).uniform(-1, 3, (64, function.numel_in(0)))
        values = evaluate_rows(function, points)[0]
        if not self._is_equality and np.isneginf(values).any() and not (values > -np.inf).any():
            return True
        if not np.isfinite(values).any():
            raise InputError(f"{label} can never hold, since it asks for infinity: {residual}")
        return False

    def _refuse_truth_value(self, residual: ca.SX) -> None:
        """Such as `2 * (x <= 1)`. It is flat wherever it does not jump, so no solver could follow it."""
        varying = column(self._varying(residual))
        if varying.numel() and ca.gradient(residual, varying).is_zero():
            tape = record(ca.Function("residual", ca.symvar(residual), [residual]))
            if any(kind in _STEPS for kind, *_ in tape["instructions"]):
                raise self._unreadable(residual, ", in which a comparison counts as 0 or 1")

    def _unreadable(self, entry: ca.SX, reason: str = "") -> InputError:
        form = "a == b" if self._is_equality else "a <= b"
        return InputError(f"{self._argument} takes {form} or an expression, not {entry!s:.200}{reason}")


def _is_condition(expression: ca.SX) -> bool:
    return expression.op() in _CONDITIONS or expression.is_one()
