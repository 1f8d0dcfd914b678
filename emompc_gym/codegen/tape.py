"""A CasADi function as a list of arithmetic instructions: plain data, fit for JSON.

An instruction's result is referred to by its index in the list:

    ["input", argument, element]    ["const", value]    [operation, operand, ...]
"""

from collections.abc import Callable
from typing import Any, TypedDict

import casadi as ca

from ..common.checks import whole
from ..errors import InputError

UNARY = (
    *("neg", "sq", "twice", "inv", "sqrt", "fabs", "sign", "not", "floor", "ceil"),
    *("exp", "expm1", "log", "log1p", "erf", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
BINARY = (
    *("add", "sub", "mul", "div", "pow", "constpow", "fmod", "remainder", "atan2", "hypot", "copysign"),
    *("fmin", "fmax", "lt", "le", "eq", "ne", "and", "or", "if_else_zero"),
)
_CODES = {name: getattr(ca, f"OP_{name.upper()}") for name in UNARY + BINARY}
_LONGEST = 10**6
_NAMES = {code: name for name, code in _CODES.items()}


class Tape(TypedDict):
    inputs: list[int]  # the length of each argument
    instructions: list[list[Any]]
    outputs: list[list[int]]  # for each element of each result, the instruction that gives it


def record(function: ca.Function) -> Tape:
    """The instructions of an SX function. Matrices are flattened by column, zeros included."""
    instructions: list[list[Any]] = [["const", 0.0]]
    outputs = [[0] * function.numel_out(i) for i in range(function.n_out())]
    nonzeros = [function.sparsity_out(i).find() for i in range(function.n_out())]
    held: dict[int, int] = {}  # CasADi reuses registers; a tape does not
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_OUTPUT:
            outputs[writes[0]][nonzeros[writes[0]][writes[1]]] = held[reads[0]]
            continue
        if code == ca.OP_INPUT:
            instructions.append(["input", *reads])
        elif code == ca.OP_CONST:
            instructions.append(["const", function.instruction_constant(k)])
        elif code in _NAMES:
            instructions.append([_NAMES[code], *(held[register] for register in reads)])
        else:
            name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == code)
            raise InputError(
                f"the CasADi operation {name} cannot be compiled. Use arithmetic, elementary functions, "
                "if_else, fmin and fmax. Write a lookup table with casadi.pw_lin, which takes only SX. For MX, make a "
                "function first: s = ca.SX.sym('s'); table = ca.Function('table', [s], [ca.pw_lin(s, knots, values)])"
            )
        held[writes[0]] = len(instructions) - 1
    inputs = [function.numel_in(i) for i in range(function.n_in())]
    return Tape(inputs=inputs, instructions=instructions, outputs=outputs)


def interpret(tape: Tape, read: Callable[..., Any], constant: Callable[..., Any], operate: Callable[..., Any]) -> Any:
    """For each result, its entries. The three give an argument's entry, a number, and an operation's value."""
    values: list[Any] = []
    for operation, *operands in tape["instructions"]:
        if operation in ("input", "const"):
            values.append(read(*operands) if operation == "input" else constant(float(operands[0])))
        else:
            values.append(operate(operation, *(values[i] for i in operands)))
    return [[values[source] for source in output] for output in tape["outputs"]]


def replay(name: str, tape: Tape) -> ca.Function:
    """The function that a tape records. Only the operations listed above can come out of it."""
    sizes = [whole("an argument's length", size, low=0, high=_LONGEST) for size in tape["inputs"]]
    arguments = [ca.SX.sym(f"in{i}", size) for i, size in enumerate(sizes)]
    entries_of = [argument.elements() for argument in arguments]  # CasADi's own indexing fails badly on a wild index

    def operate(operation: str, *operands: ca.SX) -> ca.SX:
        return (ca.SX.unary if operation in UNARY else ca.SX.binary)(_CODES[operation], *operands)

    results = interpret(tape, lambda argument, entry: entries_of[argument][entry], ca.SX, operate)
    return ca.Function(name, arguments, [ca.vertcat(ca.SX(0, 1), *entries) for entries in results])
