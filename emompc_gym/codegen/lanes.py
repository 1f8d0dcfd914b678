"""One CasADi expression on several rows of an array at once, a row to each lane of the vector registers.

Nothing is left to the compiler's discretion, so a row gets the same bits whatever the number of lanes.
"""

import math
from collections.abc import Mapping
from typing import Any

import casadi as ca

from .kernel import load
from .llvm_ir import Writer, literal
from .tape import Tape, record

# Pi in two parts. The first has 33 bits, so that its product with a count of half turns is exact.
_PI_HIGH, _PI_LOW = 3.1415926534682512, 1.2154201013012384e-10


class RowKernel:
    """Updates `lanes` consecutive rows in place. Run it with `call(kernel.address, (first row,))`.

    Args:
        row: a symbol for each entry of a row.
        updates: the new value of some entries, by their index.
    """

    def __init__(self, row: ca.SX, updates: Mapping[int, ca.SX], lanes: int = 1) -> None:
        function = ca.Function("update", [row], [ca.vertcat(*updates.values())], {"cse": True})
        self._load(record(function), tuple(updates), lanes)

    def _load(self, tape: Tape, places: tuple[int, ...], lanes: int) -> None:
        self._tape, self._places, self.lanes = tape, places, lanes
        self.address = load(_to_ir(tape, places, lanes))

    def with_lanes(self, lanes: int) -> "RowKernel":
        return _restore(self._tape, self._places, lanes)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._tape, self._places, self.lanes)  # an address means nothing to another process


def _restore(tape: Tape, places: tuple[int, ...], lanes: int) -> RowKernel:
    kernel = RowKernel.__new__(RowKernel)
    kernel._load(tape, places, lanes)
    return kernel


def _to_ir(tape: Tape, places: tuple[int, ...], lanes: int) -> str:
    writer = _RowWriter(lanes, stride=tape["inputs"][0])
    values: list[str] = []
    for operation, *operands in tape["instructions"]:
        if operation == "input":
            values.append(writer.gather(operands[1]))
        elif operation == "const":
            values.append(writer.constant(operands[0]))
        else:
            values.append(writer.operate(operation, *(values[i] for i in operands)))
    for place, source in zip(places, tape["outputs"][0], strict=True):
        writer.scatter(place, values[source])
    return writer.module(["ptr %rows"], f'"min-legal-vector-width"="{64 * lanes}"')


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
        self._stride = stride

    def _pointer(self, lane: int, place: int) -> str:
        return self.emit(f"getelementptr double, ptr %rows, i64 {lane * self._stride + place}")

    def gather(self, place: int) -> str:
        vector = "poison"
        for lane in range(self.lanes):
            value = self.emit(f"load double, ptr {self._pointer(lane, place)}")
            if self.lanes == 1:
                return value
            vector = self.emit(f"insertelement {self.type} {vector}, double {value}, i32 {lane}")
        return vector

    def scatter(self, place: int, vector: str) -> None:
        for lane in range(self.lanes):
            value = self.emit(f"extractelement {self.type} {vector}, i32 {lane}") if self.lanes > 1 else vector
            self.lines.append(f"store double {value}, ptr {self._pointer(lane, place)}")
