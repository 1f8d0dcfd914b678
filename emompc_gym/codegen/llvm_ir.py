"""A tape as LLVM IR: `void kernel(double *argument, ..., double *result, ...)`.

Numba compiles the same arithmetic from Python source, but ten times more slowly.
"""

import functools
import hashlib
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

from .tape import Table, Tape, interpret

# No flag that assumes finite values: a NaN must reach the solver, which gives it a status.
_FLAGS = "contract arcp nsz"
# An instruction and its operands. A number stands for itself, a string for the operation's operand of that index.
_INSTRUCTIONS: dict[str, tuple[Any, ...]] = {
    **{name: (f"f{name}", "0", "1") for name in ("add", "sub", "mul", "div")},
    "sq": ("fmul", "0", "0"),
    "twice": ("fmul", "0", 2.0),
    "inv": ("fdiv", 1.0, "0"),
    "neg": ("fneg", "0"),
    "fmod": ("frem", "0", "1"),
}
COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
# A comparison, its two sides, and the values where it holds and where it does not.
_SELECTIONS: dict[str, tuple[Any, ...]] = {
    **{name: (comparison, "0", "1", 1.0, 0.0) for name, comparison in COMPARISONS.items()},
    "not": ("oeq", "0", 0.0, 1.0, 0.0),
    "if_else_zero": ("une", "0", 0.0, "1", 0.0),
}
_INTRINSICS = {
    **{name: name for name in ("sqrt", "fabs", "floor", "ceil", "exp", "log", "sin", "cos", "copysign")},
    **{"pow": "pow", "constpow": "pow", "fmin": "minnum", "fmax": "maxnum"},
}
_LONG_KERNEL, _BLOCK = 4000, 500  # instructions


class Place(NamedTuple):
    """How an argument or a result lies in memory, from the pointer that is passed."""

    stride: int = 1  # from one of its entries to the next
    shared: bool = True  # all lanes read the same number; otherwise they have one each, side by side
    first: int = 0  # how many entries lie before its own
    apart: bool = False  # of a result: it overwrites no argument

    def offset(self, entry: int) -> int:
        return (self.first + entry) * self.stride


def literal(value: float, lanes: int = 1) -> str:
    bits = "0x" + struct.pack(">d", value).hex()
    return bits if lanes == 1 else f"splat (double {bits})"


@functools.lru_cache(maxsize=16)
def _constant_array(table: Table) -> tuple[str, str]:
    """Its name, and its declaration."""
    entries = ", ".join(f"double {literal(value)}" for value in table)
    name = f"@table{hashlib.sha256(entries.encode()).hexdigest()[:24]}"
    return name, f"{name} = private constant [{len(table)} x double] [{entries}]"


class Writer:
    """Arithmetic on doubles, or on vectors of `lanes` doubles."""

    def __init__(self, lanes: int = 1, flags: str = _FLAGS) -> None:
        self.lanes, self._flags = lanes, flags
        self.type, self._truth = (kind if lanes == 1 else f"<{lanes} x {kind}>" for kind in ("double", "i1"))
        self.lines: list[str] = []
        self._declarations: set[str] = set()

    def module(self, arguments: list[str]) -> str:
        attributes = f'"min-legal-vector-width"="{64 * self.lanes}"'
        header = f"define void @kernel({', '.join(arguments)}) nounwind {attributes} {{"
        lines = self.lines if len(self.lines) < _LONG_KERNEL else self._in_blocks()
        return "\n".join([*sorted(self._declarations), header, *lines, "ret void", "}"])

    def _in_blocks(self) -> list[str]:
        """LLVM's time is quadratic in a block's length. A branch that it cannot foresee, never taken, ends a block."""
        self._declarations.add("@goes_on = internal global i1 true")
        lines = []
        for i in range(0, len(self.lines), _BLOCK):
            branch = [f"%on{i} = load volatile i1, ptr @goes_on", f"br i1 %on{i}, label %after{i}, label %end"]
            lines += [*self.lines[i : i + _BLOCK], *branch, f"after{i}:"]
        return [*lines, "br label %end", "end:"]

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def constant(self, value: float) -> str:
        return literal(value, self.lanes)

    def spread(self, number: str) -> str:
        """One double in every lane."""
        if self.lanes == 1:
            return number
        first = self.emit(f"insertelement {self.type} poison, double {number}, i32 0")
        return self.emit(f"shufflevector {self.type} {first}, {self.type} poison, <{self.lanes} x i32> zeroinitializer")

    def at(self, start: str, offset: int | str, kind: str = "double") -> str:
        return self.emit(f"getelementptr {kind}, ptr {start}, i64 {offset}")

    def load(self, address: str, kind: str = "") -> str:
        return self.emit(f"load {kind or self.type}, ptr {address}, align 8")

    def store(self, value: str, address: str, kind: str = "") -> None:
        self.lines.append(f"store {kind or self.type} {value}, ptr {address}, align 4")

    def function(self, tape: Tape, layouts: Sequence[Place]) -> str:
        """The module of a tape. `layouts` are those of the arguments, then of the results."""

        def read(array: int, entry: int) -> str:
            address = self.at(f"%array{array}", layouts[array].offset(entry))
            return self.spread(self.load(address, "double")) if layouts[array].shared else self.load(address)

        # Stores follow every load, so that a result may overwrite an argument. One that is apart need not wait.
        outputs = interpret(tape, read, self.constant, self.operate, self.look_up)
        for array, output in enumerate(outputs, start=len(tape["inputs"])):
            for entry, value in enumerate(output):
                self.store(value, self.at(f"%array{array}", layouts[array].offset(entry)))
                if layouts[array].apart and value.startswith("%v"):
                    self.lines[int(value[2:])] += "\n".join(["", *self.lines[-2:]])
                    self.lines[-2:] = "", ""
        return self.module([f"ptr %array{i}" for i in range(len(layouts))])

    def select(self, comparison: str, left: str, right: str, then: str, otherwise: str) -> str:
        holds = self.emit(f"fcmp {comparison} {self.type} {left}, {right}")
        return self.emit(f"select {self._truth} {holds}, {self.type} {then}, {self.type} {otherwise}")

    def bounded(self, value: str, last: str) -> str:
        """From 0 to `last`, even for NaN."""
        value = self.operate("fmax", value, self.constant(0.0))
        return self.select("olt", value, last, value, last)

    def look_up(self, table: Table, index: str) -> str:
        name, declaration = _constant_array(table)
        self._declarations.add(declaration)
        index, integers = self.bounded(index, self.constant(len(table) - 1.0)), self.type.replace("double", "i64")
        offsets = self.emit(f"fptosi {self.type} {index} to {integers}")
        if self.lanes == 1:
            return self.load(self.at(name, offsets))
        vector = "poison"
        for lane in range(self.lanes):
            entry = self.load(self.at(name, self.emit(f"extractelement {integers} {offsets}, i32 {lane}")), "double")
            vector = self.emit(f"insertelement {self.type} {vector}, double {entry}, i32 {lane}")
        return vector

    def call(self, intrinsic: str, *operands: str) -> str:
        return self._call(f"llvm.{intrinsic}.{f'v{self.lanes}' if self.lanes > 1 else ''}f64", operands, self.type)

    def _call(self, function: str, operands: tuple[str, ...], kind: str) -> str:
        self._declarations.add(f"declare {kind} @{function}({', '.join([kind] * len(operands))})")
        return self.emit(f"call {kind} @{function}({', '.join(f'{kind} {value}' for value in operands)})")

    def operate(self, operation: str, *operands: str) -> str:
        if form := _INSTRUCTIONS.get(operation) or _SELECTIONS.get(operation):
            parts = [operands[int(part)] if isinstance(part, str) else literal(part, self.lanes) for part in form[1:]]
            if operation in _SELECTIONS:
                return self.select(form[0], *parts)
            flags = "" if operation in ("neg", "fmod") else self._flags
            return self.emit(f"{form[0]} {flags} {self.type} {', '.join(parts)}")
        zero = literal(0.0, self.lanes)
        if operation == "sign":
            negative = self.select("olt", operands[0], zero, literal(-1.0, self.lanes), operands[0])
            return self.select("ogt", operands[0], zero, literal(1.0, self.lanes), negative)
        if operation in ("and", "or"):
            truths = (self.operate("ne", operand, zero) for operand in operands)
            return self.operate("fmin" if operation == "and" else "fmax", *truths)
        if operation in _INTRINSICS:
            return self.call(_INTRINSICS[operation], *operands)
        if self.lanes == 1:
            return self._call(operation, operands, "double")
        vector = "poison"
        for lane in range(self.lanes):  # the C library has no vector form
            own = tuple(self.emit(f"extractelement {self.type} {operand}, i32 {lane}") for operand in operands)
            value = self._call(operation, own, "double")
            vector = self.emit(f"insertelement {self.type} {vector}, double {value}, i32 {lane}")
        return vector
