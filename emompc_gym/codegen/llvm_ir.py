"""A tape as LLVM IR: `void kernel(double *argument, ..., double *result, ...)`.

Numba compiles the same arithmetic from Python source, but ten times more slowly.
"""

import struct

from .tape import Tape

# No flag that assumes finite values: a NaN must reach the solver, which gives it a status.
_FLAGS = "contract arcp nsz"
_INSTRUCTIONS = {
    "add": f"fadd {_FLAGS} double {{0}}, {{1}}",
    "sub": f"fsub {_FLAGS} double {{0}}, {{1}}",
    "mul": f"fmul {_FLAGS} double {{0}}, {{1}}",
    "div": f"fdiv {_FLAGS} double {{0}}, {{1}}",
    "sq": f"fmul {_FLAGS} double {{0}}, {{0}}",
    "twice": f"fmul {_FLAGS} double {{0}}, 2.0",
    "inv": f"fdiv {_FLAGS} double 1.0, {{0}}",
    "neg": "fneg double {0}",
    "fmod": "frem double {0}, {1}",
}
# A comparison, then the values where it holds and where it does not.
_SELECTIONS = {
    "lt": ("olt double {0}, {1}", "1.0", "0.0"),
    "le": ("ole double {0}, {1}", "1.0", "0.0"),
    "eq": ("oeq double {0}, {1}", "1.0", "0.0"),
    "ne": ("une double {0}, {1}", "1.0", "0.0"),
    "not": ("oeq double {0}, 0.0", "1.0", "0.0"),
    "if_else_zero": ("une double {0}, 0.0", "{1}", "0.0"),
}
_INTRINSICS = {
    **{name: name for name in ("sqrt", "fabs", "floor", "ceil", "exp", "log", "sin", "cos", "copysign")},
    **{"pow": "pow", "constpow": "pow", "fmin": "minnum", "fmax": "maxnum"},
}


def to_ir(tape: Tape) -> str:
    writer = _Writer()
    values: list[str] = []
    for operation, *operands in tape["instructions"]:
        if operation == "input":
            element = writer.emit(f"getelementptr double, ptr %in{operands[0]}, i64 {operands[1]}")
            values.append(writer.emit(f"load double, ptr {element}"))
        elif operation == "const":
            values.append("0x" + struct.pack(">d", operands[0]).hex())
        else:
            values.append(writer.operate(operation, *(values[i] for i in operands)))
    # Every store follows every load, so a result may overwrite an argument.
    for i, output in enumerate(tape["outputs"]):
        for place, source in enumerate(output):
            element = writer.emit(f"getelementptr double, ptr %out{i}, i64 {place}")
            writer.lines.append(f"store double {values[source]}, ptr {element}")
    pointers = [f"ptr %in{i}" for i in range(len(tape["inputs"]))]
    pointers += [f"ptr %out{i}" for i in range(len(tape["outputs"]))]
    header = f"define void @kernel({', '.join(pointers)}) nounwind {{"
    return "\n".join([*sorted(writer.declarations), header, *writer.lines, "ret void", "}"])


class _Writer:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declarations: set[str] = set()

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def select(self, comparison: str, then: str, otherwise: str) -> str:
        holds = self.emit(f"fcmp {comparison}")
        return self.emit(f"select i1 {holds}, double {then}, double {otherwise}")

    def operate(self, operation: str, *operands: str) -> str:
        if operation in _INSTRUCTIONS:
            return self.emit(_INSTRUCTIONS[operation].format(*operands))
        if operation in _SELECTIONS:
            return self.select(*(part.format(*operands) for part in _SELECTIONS[operation]))
        if operation == "sign":
            negative = self.select(f"olt double {operands[0]}, 0.0", "-1.0", operands[0])
            return self.select(f"ogt double {operands[0]}, 0.0", "1.0", negative)
        if operation in ("and", "or"):
            truths = (self.operate("ne", operand, "0.0") for operand in operands)
            return self.operate("fmin" if operation == "and" else "fmax", *truths)
        function = f"llvm.{_INTRINSICS[operation]}.f64" if operation in _INTRINSICS else operation
        self.declarations.add(f"declare double @{function}({', '.join(['double'] * len(operands))})")
        return self.emit(f"call double @{function}({', '.join(f'double {value}' for value in operands)})")
