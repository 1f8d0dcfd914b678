"""One CasADi expression on several rows of an array at once, a row to each lane of the vector registers.

Nothing is left to the compiler's discretion, so a row gets the same bits whatever the number of lanes.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca

from .kernel import load
from .llvm_ir import Writer, literal
from .tape import Tape, record

# Pi in two parts. The first has 33 bits, so that its product with a count of half turns is exact.
_PI_HIGH, _PI_LOW = 3.1415926534682512, 1.2154201013012384e-10


class Pass(NamedTuple):
    """Updates of a row, in terms of the row as the passes before have left it."""

    updates: Mapping[int, ca.SX]  # the new value of some entries, by their index
    table: tuple[int, ca.SX] | None = None  # an entry that holds an offset into the table; symbols for what is there


class RowKernel:
    """Updates `lanes` consecutive rows in place. Run it with `call(kernel.address, (first row, table))`.

    Args:
        row: a symbol for each entry of a row.
    """

    def __init__(self, row: ca.SX, passes: Sequence[Pass], lanes: int = 1) -> None:
        self._program = []
        for updates, table in passes:
            offset, there = table or (0, ca.SX(0, 1))
            function = ca.Function("update", [row, there], [ca.vertcat(*updates.values())], {"cse": True})
            self._program.append((record(function), tuple(updates), offset))
        self._load(lanes)

    def _load(self, lanes: int) -> None:
        self.lanes, self.address = lanes, load(_to_ir(self._program, lanes))

    def with_lanes(self, lanes: int) -> "RowKernel":
        return _restore(self._program, lanes)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._program, self.lanes)  # an address means nothing to another process


Program = list[tuple[Tape, tuple[int, ...], int]]  # for each pass its tape, what it updates, and the table's offset


def _restore(program: Program, lanes: int) -> RowKernel:
    kernel = RowKernel.__new__(RowKernel)
    kernel._program = program
    kernel._load(lanes)
    return kernel


def _to_ir(program: Program, lanes: int) -> str:
    writer, updated = _RowWriter(lanes, stride=program[0][0]["inputs"][0]), dict[int, str]()
    for tape, places, offset in program:
        values: list[str] = []
        starts = writer.in_table(updated.get(offset) or writer.gather(writer.rows, offset)) if tape["inputs"][1] else []
        for operation, *operands in tape["instructions"]:
            if operation == "input" and operands[0]:
                values.append(writer.gather(starts, operands[1]))
            elif operation == "input":
                values.append(updated.get(operands[1]) or writer.gather(writer.rows, operands[1]))
            elif operation == "const":
                values.append(writer.constant(operands[0]))
            else:
                values.append(writer.operate(operation, *(values[i] for i in operands)))
        updated |= {place: values[source] for place, source in zip(places, tape["outputs"][0], strict=True)}
    writer.scatter(updated)
    return writer.module(["ptr %rows", "ptr %table"], f'"min-legal-vector-width"="{64 * lanes}"')


class LaneWriter(Writer):
    """It fuses products and sums itself, and has its own sine and cosine, which work on vectors."""

    def __init__(self, lanes: int) -> None:
        super().__init__(lanes, flags="")
        self._numbers: dict[str, float] = {}
        self._products: dict[str, tuple[str, ...]] = {}
        self._turns: dict[str, tuple[str, str, str]] = {}

    def constant(self, value: float) -> str:
        text = literal(value, self.lanes)
        self._numbers[text] = value
        return text

    def operate(self, operation: str, *operands: str) -> str:
        first, last = operands[0], operands[-1]
        if operation in ("sin", "cos"):
            return self._wave(first, odd=operation == "sin")
        if operation in ("fmin", "fmax"):  # one instruction; the exact rule for NaN would take three
            return self.select("olt" if operation == "fmin" else "ogt", first, last, first, last)
        if operation == "div" and self._numbers.get(last):
            return self.operate("mul", first, self.constant(1 / self._numbers[last]))
        if operation in ("add", "sub") and first in self._products:
            return self.call("fmuladd", *self._products[first], self._signed(operation, last))
        if operation in ("add", "sub") and last in self._products:
            factor, other = self._products[last]
            return self.call("fmuladd", self._signed(operation, factor), other, first)
        result = super().operate(operation, *operands)
        if operation in ("mul", "sq"):
            self._products[result] = first, last
        return result

    def _signed(self, operation: str, value: str) -> str:
        return self.operate("neg", value) if operation == "sub" else value

    def _linear(self, value: str, factor: float, offset: str) -> str:
        return self.call("fmuladd", value, self.constant(factor), offset)

    def _wave(self, angle: str, odd: bool) -> str:
        """With angle = k pi + r and |r| ≤ pi/2, (-1)^k times the Taylor series at r; its error is under 3e-16."""
        if angle not in self._turns:
            k = self.operate("floor", self._linear(angle, 1 / math.pi, self.constant(0.5)))
            r = self._linear(k, -_PI_LOW, self._linear(k, -_PI_HIGH, angle))
            parity = self._linear(self.operate("floor", self.operate("mul", k, self.constant(0.5))), -2.0, k)
            self._turns[angle] = r, self.operate("sq", r), self._linear(parity, -2.0, self.constant(1.0))
        r, square, sign = self._turns[angle]
        series, *rest = (self.constant((-1) ** (n // 2) / math.factorial(n)) for n in range(20 - odd, -1, -2))
        for coefficient in rest:
            series = self.call("fmuladd", series, square, coefficient)
        return self.operate("mul", series, self.operate("mul", sign, r) if odd else sign)


class _RowWriter(LaneWriter):
    def __init__(self, lanes: int, stride: int) -> None:
        super().__init__(lanes)
        self.rows = [self.emit(f"getelementptr double, ptr %rows, i64 {lane * stride}") for lane in range(lanes)]

    def _lane(self, vector: str, lane: int) -> str:
        return self.emit(f"extractelement {self.type} {vector}, i32 {lane}") if self.lanes > 1 else vector

    def in_table(self, offsets: str) -> list[str]:
        wholes = (self.emit(f"fptosi double {self._lane(offsets, lane)} to i64") for lane in range(self.lanes))
        return [self.emit(f"getelementptr double, ptr %table, i64 {whole}") for whole in wholes]

    def gather(self, starts: list[str], place: int) -> str:
        vector = "poison"
        for lane, start in enumerate(starts):
            value = self.emit(f"load double, ptr {self.emit(f'getelementptr double, ptr {start}, i64 {place}')}")
            if self.lanes == 1:
                return value
            vector = self.emit(f"insertelement {self.type} {vector}, double {value}, i32 {lane}")
        return vector

    def scatter(self, updated: dict[int, str]) -> None:
        """Neighbours go in pairs, which halves the stores and the shuffles."""
        places = sorted(updated)
        while places:
            place = places.pop(0)
            paired = self.lanes > 1 and places[:1] == [place + 1]
            other = updated[places.pop(0)] if paired else None
            for lane, row in enumerate(self.rows):
                target = self.emit(f"getelementptr double, ptr {row}, i64 {place}")
                if other:
                    both = f"{self.type} {updated[place]}, {self.type} {other}"
                    pair = self.emit(f"shufflevector {both}, <2 x i32> <i32 {lane}, i32 {self.lanes + lane}>")
                    self.lines.append(f"store <2 x double> {pair}, ptr {target}, align 8")
                else:
                    self.lines.append(f"store double {self._lane(updated[place], lane)}, ptr {target}")
