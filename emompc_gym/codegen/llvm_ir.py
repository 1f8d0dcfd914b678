"""A tape as LLVM IR: `void kernel(double *argument, ..., double *result, ...)`.

Numba compiles the same arithmetic from Python source, but ten times more slowly.
"""

import struct
from collections.abc import Callable
from typing import Any

from .tape import Tape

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
# A comparison, its two sides, and the values where it holds and where it does not.
_SELECTIONS: dict[str, tuple[Any, ...]] = {
    "lt": ("olt", "0", "1", 1.0, 0.0),
    "le": ("ole", "0", "1", 1.0, 0.0),
    "eq": ("oeq", "0", "1", 1.0, 0.0),
    "ne": ("une", "0", "1", 1.0, 0.0),
    "not": ("oeq", "0", 0.0, 1.0, 0.0),
    "if_else_zero": ("une", "0", 0.0, "1", 0.0),
}
_INTRINSICS = {
    **{name: name for name in ("sqrt", "fabs", "floor", "ceil", "exp", "log", "sin", "cos", "copysign")},
    **{"pow": "pow", "constpow": "pow", "fmin": "minnum", "fmax": "maxnum"},
}


def to_ir(tape: Tape) -> str:
    writer = Writer()

    def read(argument: int, entry: int) -> str:
        return writer.emit(f"load double, ptr {writer.emit(f'getelementptr double, ptr %in{argument}, i64 {entry}')}")

    # Every store follows every load, so a result may overwrite an argument.
    for i, output in enumerate(writer.replay(tape, read)):
        for place, value in enumerate(output):
            element = writer.emit(f"getelementptr double, ptr %out{i}, i64 {place}")
            writer.lines.append(f"store double {value}, ptr {element}")
    pointers = [f"ptr %in{i}" for i in range(len(tape["inputs"]))]
    pointers += [f"ptr %out{i}" for i in range(len(tape["outputs"]))]
    return writer.module(pointers)


def literal(value: float, lanes: int = 1) -> str:
    bits = "0x" + struct.pack(">d", value).hex()
    return bits if lanes == 1 else f"splat (double {bits})"


class Writer:
    """Arithmetic on doubles, or on vectors of `lanes` doubles."""

    def __init__(self, lanes: int = 1, flags: str = _FLAGS) -> None:
        self.lanes, self._flags = lanes, flags
        self.type, self._truth = (kind if lanes == 1 else f"<{lanes} x {kind}>" for kind in ("double", "i1"))
        self.lines: list[str] = []
        self._declarations: set[str] = set()

    def module(self, arguments: list[str], attributes: str = "") -> str:
        header = f"define void @kernel({', '.join(arguments)}) nounwind {attributes} {{"
        return "\n".join([*sorted(self._declarations), header, *self.lines, "ret void", "}"])

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def constant(self, value: float) -> str:
        return literal(value, self.lanes)

    def replay(self, tape: Tape, read: Callable[[int, int], str]) -> list[list[str]]:
        """The values of a tape's results. `read` gives an argument's entry."""
        values: list[str] = []
        for operation, *operands in tape["instructions"]:
            if operation in ("input", "const"):
                values.append(read(*operands) if operation == "input" else self.constant(*operands))
            else:
                values.append(self.operate(operation, *(values[i] for i in operands)))
        return [[values[source] for source in output] for output in tape["outputs"]]

    def select(self, comparison: str, left: str, right: str, then: str, otherwise: str) -> str:
        holds = self.emit(f"fcmp {comparison} {self.type} {left}, {right}")
        return self.emit(f"select {self._truth} {holds}, {self.type} {then}, {self.type} {otherwise}")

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
