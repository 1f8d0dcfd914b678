"""Arithmetic on the lanes of vector registers.

Nothing is left to the compiler's discretion, so a lane gets the same bits whatever the number of lanes.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import casadi as ca
import llvmlite.binding as llvm

from .kernel import load
from .llvm_ir import COMPARISONS, Place, Writer, literal
from .tape import record

# Pi in two parts. The first has 33 bits, so that its product with a count of half turns is exact.
_PI_HIGH, _PI_LOW = 3.1415926534682512, 1.2154201013012384e-10
_PAIR = "<2 x double>"


def _shortened_series(odd: bool) -> list[float]:
    """cos r, or sin(r) / r, by falling powers of r², for |r| ≤ pi/2.

    Taylor's series, with each power above the 16th cancelled by a Chebyshev polynomial, which is small throughout.
    """
    series = [Fraction((-1) ** n, math.factorial(2 * n + odd)) for n in range(14)]
    reach = Fraction(math.pi / 2) ** 2
    for n in range(len(series) - 1, 8, -1):
        chebyshev = [math.comb(n + k, 2 * k) * (-4 / reach) ** k / (n + k) for k in range(n + 1)]  # T_2n, scaled
        series = [series[k] - series[n] / chebyshev[n] * chebyshev[k] for k in range(n)]
    return [float(term) for term in reversed(series)]


_SERIES = _shortened_series(odd=False), _shortened_series(odd=True)


def register_lanes() -> int:
    """How many doubles this processor's vector registers hold, or at least four."""
    return 8 if llvm.get_host_cpu_features().get("avx512f") else 4


class LaneWriter(Writer):
    """It fuses products and sums itself, and has its own sine and cosine, which work on vectors."""

    def __init__(self, lanes: int, never_nan: bool = False) -> None:
        super().__init__(lanes, flags="")
        self._never_nan, self._numbers = never_nan, dict[str, float]()
        self.forget()

    def forget(self) -> None:
        """Reuse nothing that has been worked out so far."""
        self._products: dict[str, tuple[str, ...]] = {}
        self._masks: dict[str, str] = {}  # for a value that is 0 or 1, the same as bits
        self._opposites: dict[str, str] = {}
        self._masked: dict[str, tuple[str, str]] = {}  # for a value that is another or 0, the condition and that one
        self._pairs: dict[str, str] = {}
        self._turns: dict[str, tuple[str, str, str]] = {}

    def constant(self, value: float) -> str:
        text = literal(value, self.lanes)
        self._numbers[text] = value
        return text

    def operate(self, operation: str, *operands: str) -> str:
        first, last = operands[0], operands[-1]
        if result := self._logic(operation, first, last):
            return result
        if operation in ("sin", "cos"):
            return self._wave(first, odd=operation == "sin")
        if operation in ("fmin", "fmax") and (self._never_nan or first in self._numbers or last in self._numbers):
            # One instruction, which gives `last` if either is NaN. The rule for any two would take three.
            first, last = (last, first) if first in self._numbers else (first, last)
            return self.select("olt" if operation == "fmin" else "ogt", first, last, first, last)
        if operation == "div" and self._numbers.get(last):
            return self.operate("mul", first, self.constant(1 / self._numbers[last]))
        if operation == "twice" or (operation == "mul" and first in self._numbers and last not in self._numbers):
            return self.operate("mul", last, self.constant(2.0) if operation == "twice" else first)
        if operation == "mul" and last in self._numbers and self._products.get(first, ("", ""))[1] in self._numbers:
            value, factor = self._products[first]  # constant factors in a row become one
            return self.operate("mul", value, self.constant(self._numbers[factor] * self._numbers[last]))
        if operation in ("add", "sub") and first in self._products:
            return self.call("fmuladd", *self._products[first], self._signed(operation, last))
        if operation in ("add", "sub") and last in self._products:
            factor, other = self._products[last]
            return self.call("fmuladd", self._signed(operation, factor), other, first)
        result = super().operate(operation, *operands)
        if operation in ("mul", "sq"):
            self._products[result] = first, last
        return result

    def _logic(self, operation: str, first: str, last: str) -> str | None:
        """CasADi's conditions are numbers, and its choice is a sum of two; here they become masks and one blend."""
        zero = self.constant(0.0)
        if operation in COMPARISONS:
            mask = self.emit(f"fcmp {COMPARISONS[operation]} {self.type} {first}, {last}")
        elif operation == "not":
            mask = self.emit(f"icmp eq {self._truth} {self.mask(first)}, zeroinitializer")
            self._opposites[mask], self._opposites[self.mask(first)] = self.mask(first), mask
        elif operation in ("and", "or"):
            mask = self.emit(f"{operation} {self._truth} {self.mask(first)}, {self.mask(last)}")
        elif operation == "if_else_zero":
            result = self._blend(self.mask(first), last, zero)
            self._masked[result] = self.mask(first), last
            return result
        elif operation == "add" and first in self._masked and last in self._masked:
            (mask, then), (other, otherwise) = self._masked[first], self._masked[last]
            return self._blend(mask, then, otherwise) if self._opposites.get(mask) == other else None
        else:
            return None
        result = self._blend(mask, self.constant(1.0), zero)
        self._masks[result] = mask
        return result

    def mask(self, value: str) -> str:
        if value not in self._masks:
            self._masks[value] = self.emit(f"fcmp une {self.type} {value}, {self.constant(0.0)}")
        return self._masks[value]

    def _blend(self, mask: str, then: str, otherwise: str) -> str:
        return self.emit(f"select {self._truth} {mask}, {self.type} {then}, {self.type} {otherwise}")

    def _signed(self, operation: str, value: str) -> str:
        return self.operate("neg", value) if operation == "sub" else value

    def _linear(self, value: str, factor: float, offset: str) -> str:
        return self.call("fmuladd", value, self.constant(factor), offset)

    def _wave(self, angle: str, odd: bool) -> str:
        """With angle = k pi + r and |r| ≤ pi/2, (-1)^k times a series at r; its error is under 3e-16."""
        if angle not in self._turns:
            k = self.operate("floor", self._linear(angle, 1 / math.pi, self.constant(0.5)))
            r = self._linear(k, -_PI_LOW, self._linear(k, -_PI_HIGH, angle))
            parity = self._linear(self.operate("floor", self.operate("mul", k, self.constant(0.5))), -2.0, k)
            self._turns[angle] = r, self.operate("sq", r), self._linear(parity, -2.0, self.constant(1.0))
        r, square, sign = self._turns[angle]
        series = self._both_series(square, odd) if self.lanes == 1 else self._series(square, odd)
        return self.operate("mul", series, self.operate("mul", sign, r) if odd else sign)

    def _series(self, square: str, odd: bool) -> str:
        series, *rest = map(self.constant, _SERIES[odd])
        for coefficient in rest:
            series = self.call("fmuladd", series, square, coefficient)
        return series

    def _both_series(self, square: str, odd: bool) -> str:
        """A single lane leaves room beside it for the other series."""
        if square not in self._pairs:
            first = self.emit(f"insertelement {_PAIR} poison, double {square}, i32 0")
            twice = self.emit(f"shufflevector {_PAIR} {first}, {_PAIR} poison, <2 x i32> zeroinitializer")
            series, *rest = (f"<double {literal(a)}, double {literal(b)}>" for a, b in zip(*_SERIES, strict=True))
            for coefficients in rest:
                series = self._call("llvm.fmuladd.v2f64", (series, twice, coefficients), _PAIR)
            self._pairs[square] = series
        return self.emit(f"extractelement {_PAIR} {self._pairs[square]}, i32 {int(odd)}")


def compile_columns(function: ca.Function, layouts: Sequence[Place], lanes: int) -> int:
    """The address of a kernel for `call`, which runs `function` on a column of its arrays in each lane.

    `layouts` are those of the arguments, then of the results.
    """
    return load(_ColumnWriter(lanes).function(record(function), layouts))


class _ColumnWriter(LaneWriter):
    def __init__(self, lanes: int) -> None:
        super().__init__(lanes)
        self._inverses: dict[str, str] = {}

    def operate(self, operation: str, *operands: str) -> str:
        if operation == "div" and not self._numbers.get(operands[1]):  # derivatives divide by few numbers, often
            if operands[1] not in self._inverses:
                self._inverses[operands[1]] = Writer.operate(self, "inv", operands[1])
            return self.operate("mul", operands[0], self._inverses[operands[1]])
        return super().operate(operation, *operands)
