"""One CasADi function on several columns of arrays at once, a column to each lane of the vector registers."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca

from .kernel import load
from .lanes import LaneWriter
from .llvm_ir import Writer
from .tape import record


class Place(NamedTuple):
    """How an argument or a result lies in memory, from the pointer that is passed."""

    stride: int = 1  # from one of its entries to the next
    shared: bool = True  # all lanes read the same number; otherwise they have one each, side by side


def compile_columns(function: ca.Function, places: Sequence[Place], lanes: int) -> int:
    """The address of a kernel for `call`. `places` are those of the arguments, then of the results."""
    writer = _ColumnWriter(lanes)
    results = writer.replay(record(function), lambda array, entry: writer.read(array, entry, places[array]))
    # Every store follows every load, so a result may overwrite an argument.
    for array, output in enumerate(results, start=function.n_in()):
        for entry, value in enumerate(output):
            element = writer.emit(f"getelementptr double, ptr %array{array}, i64 {entry * places[array].stride}")
            writer.lines.append(f"store {writer.type} {value}, ptr {element}, align 8")
    arrays = [f"ptr %array{i}" for i in range(len(places))]
    return load(writer.module(arrays, f'"min-legal-vector-width"="{64 * lanes}"'))


class _ColumnWriter(LaneWriter):
    def __init__(self, lanes: int) -> None:
        super().__init__(lanes)
        self._inverses: dict[str, str] = {}

    def read(self, array: int, entry: int, place: Place) -> str:
        element = self.emit(f"getelementptr double, ptr %array{array}, i64 {entry * place.stride}")
        if self.lanes == 1 or not place.shared:
            return self.emit(f"load {self.type}, ptr {element}, align 8")
        return self.spread(self.emit(f"load double, ptr {element}"))

    def operate(self, operation: str, *operands: str) -> str:
        if operation == "div" and not self._numbers.get(operands[1]):  # derivatives divide by few numbers, often
            if operands[1] not in self._inverses:
                self._inverses[operands[1]] = Writer.operate(self, "inv", operands[1])
            return self.operate("mul", operands[0], self._inverses[operands[1]])
        return super().operate(operation, *operands)
