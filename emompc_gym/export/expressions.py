"""CasADi functions as straight-line C, and NumPy arrays as C's."""

import hashlib
import math
import textwrap
from collections.abc import Callable, Iterator
from itertools import count

import casadi as ca
import numpy as np

from ..codegen.tape import Table, Tape, interpret, record

_FORMS = {
    **{name: f"{{0}} {sign} {{1}}" for name, sign in {"add": "+", "sub": "-", "mul": "*", "div": "/"}.items()},
    **{name: f"(real)({{0}} {sign} {{1}})" for name, sign in {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}.items()},
    "neg": "-{0}",
    "sq": "{0} * {0}",
    "twice": "{0} + {0}",
    "inv": "1 / {0}",
    "not": "(real)({0} == 0)",
    "and": "(real)({0} != 0 && {1} != 0)",
    "or": "(real)({0} != 0 || {1} != 0)",
    "if_else_zero": "{0} != 0 ? {1} : 0",
    "sign": "{0} > 0 ? 1 : {0} < 0 ? -1 : {0}",
    "constpow": "MATH(pow)({0}, {1})",
}


def literal(value: float) -> str:
    if math.isfinite(value):
        return f"(real){float(value)!r}"
    return "(real)NAN" if math.isnan(value) else "(real)INFINITY" if value > 0 else "(real)-INFINITY"


def as_c(name: str, function: ca.Function) -> tuple[str, int, dict[str, np.ndarray]]:
    """`static void name(const real *in0, ..., real *out)`, its number of operations, and the tables that it reads."""
    tape = record(function)
    (lines, (outputs,), tables), arguments = straight_line(tape, "in{}[{}]".format, count()), range(len(tape["inputs"]))
    lines += [*(f"(void)in{i};" for i in arguments), *(f"out[{i}] = {value};" for i, value in enumerate(outputs))]
    head = f"static void {name}({''.join(f'const real *in{i}, ' for i in arguments)}real *out)"
    return "\n".join([head, "{", *(f"    {line}" for line in lines), "}"]), len(tape["instructions"]), tables


def straight_line(
    tape: Tape, read: Callable[[int, int], str], numbers: Iterator[int]
) -> tuple[list[str], list[list[str]], dict[str, np.ndarray]]:
    """Declarations of numbered values, the tape's results in terms of those, and the tables that they read."""
    lines, tables = list[str](), dict[str, np.ndarray]()

    def declared(value: str) -> str:
        name = f"v{next(numbers)}"
        lines.append(f"const real {name} = {value};")
        return name

    def operate(operation: str, *operands: str) -> str:
        return declared(_FORMS.get(operation, f"MATH({operation})({', '.join(operands)})").format(*operands))

    def look_up(table: Table, index: str) -> str:
        array = np.array(table)
        table_name = f"table_{hashlib.sha256(array.tobytes()).hexdigest()[:12]}"
        tables[table_name], last = array, len(table) - 1
        return declared(f"{table_name}[{index} > 0 ? {index} < {last} ? (long){index} : {last} : 0]")

    return lines, interpret(tape, read, literal, operate, look_up), tables


def c_array(name: str, array: np.ndarray) -> str:
    if array.dtype == np.float64:
        kind, texts = "real", list(map(literal, array.ravel().tolist()))
    elif array.dtype == np.float32:  # the smallest would be subnormal, which some compilers warn of
        kind, texts = "float", [f"{x:.8e}f" for x in np.where(np.abs(array) < 1e-30, 0, array).ravel().tolist()]
    else:
        kind, texts = f"{array.dtype.name}_t", list(map(str, array.ravel().tolist()))
    each = max(1, 116 // (max(map(len, texts)) + 1))
    rows = "\n".join(",".join(texts[first : first + each]) + "," for first in range(0, len(texts), each))
    return f"static const {kind} {name}[{len(texts)}] = {{\n{textwrap.indent(rows, '    ')}\n}};"
