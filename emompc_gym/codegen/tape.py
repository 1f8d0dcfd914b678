"""A CasADi function as a list of arithmetic instructions: plain data, fit for JSON.

An instruction's result is referred to by its index in the list:

    ["input", argument, element]    ["const", value]    ["entry", table, operand]    [operation, operand, ...]
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NotRequired, TypedDict

import casadi as ca

from ..common.checks import whole
from ..errors import InputError
from .tables.entries import entry_function, is_entry_function, is_entry_slope, values_of
from .tables.interpolants import as_arithmetic, is_interpolant

Step = Callable[..., Any]
Table = tuple[float, ...]
MOST_OPERATIONS = 1_000_000  # of a kernel, which then takes a minute or two to compile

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
    tables: NotRequired[list[list[float]]]


def record(function: ca.Function) -> Tape:
    """The instructions of an SX function. Matrices are flattened by column, zeros included."""
    check_operations(function.n_instructions())
    recorder = _Recorder()
    outputs = recorder.follow(function, lambda argument, element: recorder.add("input", argument, element))
    inputs = [function.numel_in(i) for i in range(function.n_in())]
    tape = Tape(inputs=inputs, instructions=recorder.instructions, outputs=outputs)
    if recorder.tables:
        tape["tables"] = list(recorder.tables.values())
    return tape


def check_operations(count: int) -> None:
    if count > MOST_OPERATIONS:
        raise too_large(f"it takes {count:,} operations, and the limit is {MOST_OPERATIONS:,}")


def too_large(reason: str) -> InputError:
    return InputError(f"the model is too large to compile: {reason}. Give it fewer states or substeps")


class _Recorder:
    def __init__(self) -> None:
        self.instructions: list[list[Any]] = [["const", 0.0]]
        self.tables: dict[str, list[float]] = {}  # by their function's name
        self._bodies: dict[int, ca.Function] = {}  # of the other functions that are called

    def add(self, *instruction: Any) -> int:
        self.instructions.append(list(instruction))
        return len(self.instructions) - 1

    def follow(self, function: ca.Function, read: Callable[[int, int], int]) -> list[list[int]]:
        """Add a function's instructions, and return its results'. `read` gives that of an argument's element."""
        outputs = [[0] * function.numel_out(i) for i in range(function.n_out())]
        nonzeros = [function.sparsity_out(i).find() for i in range(function.n_out())]
        held: dict[int, int] = {}  # CasADi reuses registers; a tape does not
        expressions = functools.cache(function.instructions_sx)
        for k in range(function.n_instructions()):
            code = function.instruction_id(k)
            reads, writes = function.instruction_input(k), function.instruction_output(k)
            if code in _NAMES:
                held[writes[0]] = self.add(_NAMES[code], *(held[register] for register in reads))
            elif code == ca.OP_OUTPUT:
                outputs[writes[0]][nonzeros[writes[0]][writes[1]]] = held[reads[0]]
            elif code == ca.OP_INPUT:
                held[writes[0]] = read(*reads)
            elif code == ca.OP_CONST:
                held[writes[0]] = self.add("const", function.instruction_constant(k))
            elif code == ca.OP_CALL:
                results = self._call(expressions()[k].which_function(), [held[register] for register in reads])
                held |= zip(writes, results, strict=True)
            else:
                name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == code)
                raise _uncompilable(f"operation {name}")
        return outputs

    def _call(self, called: ca.Function, operands: list[int]) -> list[int]:
        """`operands` and the results are the nonzeros of all arguments, and of all results."""
        if is_entry_function(called):
            if called.name() not in self.tables:
                self.tables[called.name()] = values_of(called)
            return [self.add("entry", list(self.tables).index(called.name()), operands[0])]
        if is_entry_slope(called):
            return [0] * called.nnz_out()
        if hash(called) not in self._bodies:
            if not (is_interpolant(called) or called.is_a("SXFunction")):
                raise _uncompilable(f"function {called.name()}")
            self._bodies[hash(called)] = as_arithmetic(called) if is_interpolant(called) else called
        body = self._bodies[hash(called)]
        firsts = [0, *itertools.accumulate(body.nnz_in(i) for i in range(body.n_in()))]
        results = self.follow(body, lambda argument, element: operands[firsts[argument] + element])
        return [result[element] for i, result in enumerate(results) for element in body.sparsity_out(i).find()]


def _uncompilable(what: str) -> InputError:
    allowed = "arithmetic, elementary functions, if_else, fmin, fmax, and the values of a casadi.interpolant"
    return InputError(f"the CasADi {what} cannot be compiled. Use {allowed}")


def interpret(tape: Tape, read: Step, constant: Step, operate: Step, look_up: Step) -> Any:
    """For each result, its entries.

    The four give an argument's element, a number, an operation's value, and a table's entry at an index.
    """
    values: list[Any] = []
    tables = [tuple(map(float, table)) for table in tape.get("tables", ())]
    for operation, *operands in tape["instructions"]:
        if operation == "input":
            values.append(read(*operands))
        elif operation == "const":
            values.append(constant(float(operands[0])))
        elif operation == "entry":
            values.append(look_up(tables[operands[0]], values[operands[1]]))
        else:
            values.append(operate(operation, *(values[i] for i in operands)))
    return [[values[source] for source in output] for output in tape["outputs"]]


def apply(operation: str, *operands: ca.SX) -> ca.SX:
    return (ca.SX.unary if operation in UNARY else ca.SX.binary)(_CODES[operation], *operands)


def replay(name: str, tape: Tape) -> ca.Function:
    """The function that a tape records. Only the operations listed above can come out of it."""
    sizes = [whole("an argument's length", size, low=0, high=_LONGEST) for size in tape["inputs"]]
    arguments = [ca.SX.sym(f"in{i}", size) for i, size in enumerate(sizes)]
    results = expressions_of(tape, arguments)
    return ca.Function(name, arguments, [ca.vertcat(ca.SX(0, 1), *entries) for entries in results])


def expressions_of(tape: Tape, arguments: Sequence[ca.SX], operate: Step = apply) -> list[list[ca.SX]]:
    elements = [argument.elements() for argument in arguments]  # CasADi's own indexing fails badly on a wild index
    table_function = functools.cache(entry_function)

    def look_up(table: Table, index: ca.SX) -> ca.SX:
        return table_function(table)(index)

    return interpret(tape, lambda argument, element: elements[argument][element], ca.SX, operate, look_up)
