"""The same values, with derivatives that are finite wherever the values are.

Automatic differentiation gives NaN in two places where a model is sound:

- At a singular point of a root, norm or angle. The drag |v| v is smooth at rest, but the chain rule finds 0 · ∞ there.
  The operation gets the derivative 0 at that one point, as `fabs` has.
- In the branch of an `if_else` that is not taken, since 0 · NaN is NaN. There its operations get a harmless argument.
"""

import math
from typing import Any

import casadi as ca

from ...codegen.tape import Tape, apply, expressions_of, record

_HARMLESS = {
    **dict.fromkeys(("sqrt", "log", "log1p", "exp", "inv", "div", "pow", "constpow", "hypot", "atan2"), 0.5),
    **{"asin": 0.5, "acos": 0.5, "atanh": 0.5, "acosh": 2.0},
}
_COMPARISONS = ("lt", "le", "eq", "ne")
_NO_OPERATIONS = ("input", "const", "entry")


def regularised(function: ca.Function) -> ca.Function:
    tape, arguments = record(function), function.sx_in()
    instructions = tape["instructions"]
    if not any(operation in _HARMLESS for operation, *_ in instructions):
        return function
    (plain,) = expressions_of(tape | {"outputs": [list(range(len(instructions)))]}, arguments)
    needed = _needed(tape, plain)
    operations = (i for i, (operation, *_) in enumerate(instructions) if operation not in _NO_OPERATIONS)

    def operate(operation: str, *operands: ca.SX) -> ca.SX:
        i = next(operations)
        if operation in _COMPARISONS:
            return plain[i]
        if operation not in _HARMLESS:
            return apply(operation, *operands)
        return _guarded(operation, operands, needed.get(i, ca.SX(1)))

    results = [ca.vertcat(ca.SX(0, 1), *entries) for entries in expressions_of(tape, arguments, operate)]
    return ca.Function(function.name(), arguments, results, {"cse": True})


def _needed(tape: Tape, plain: list[ca.SX]) -> dict[int, ca.SX]:
    """For each instruction, the condition under which a result is made from its value."""
    needed = {i: ca.SX(1) for output in tape["outputs"] for i in output}

    def need(i: int, condition: ca.SX) -> None:
        known = needed.setdefault(i, condition)
        if condition.is_one():
            needed[i] = condition
        elif not (known.is_one() or ca.is_equal(known, condition)):
            needed[i] = ca.logic_or(known, condition)

    for i in reversed(range(len(plain))):
        operation, *operands = tape["instructions"][i]
        if i not in needed or operation in _COMPARISONS or operation in ("input", "const"):
            continue
        if operation == "if_else_zero":
            need(operands[1], ca.logic_and(needed[i], plain[operands[0]] != 0))
        for operand in {"if_else_zero": operands[:1], "entry": operands[1:]}.get(operation, operands):
            need(operand, needed[i])
    return needed


def _guarded(operation: str, operands: tuple[ca.SX, ...], needed: ca.SX) -> ca.SX:
    singular, limit = _singular_point(operation, operands[0], operands[-1])
    which = 1 if operation == "div" else 0  # the operand that can make trouble
    if operands[which].is_constant() and (operation == "div" or singular.is_zero()):
        return apply(operation, *operands)
    safe = list(operands)
    is_sound = ca.logic_not(singular) if needed.is_one() else ca.logic_and(needed, ca.logic_not(singular))
    safe[which] = ca.if_else(is_sound, operands[which], _HARMLESS[operation])
    return ca.if_else(singular, limit, apply(operation, *safe))


def _singular_point(operation: str, a: ca.SX, b: ca.SX) -> tuple[ca.SX, Any]:
    """Where the value is finite and a derivative is not, and that value."""
    match operation:
        case "sqrt":
            return a == 0, 0
        case "pow" | "constpow":
            return ca.logic_and(a == 0, ca.logic_and(b > 0, b != ca.floor(b))), 0
        case "hypot" | "atan2":
            return ca.logic_and(a == 0, b == 0), 0
        case "asin":
            return ca.fabs(a) == 1, math.pi / 2 * ca.sign(a)
        case "acos":
            return ca.fabs(a) == 1, math.pi * (a < 0)
        case "acosh":
            return a == 1, 0
    return ca.SX(0), 0
