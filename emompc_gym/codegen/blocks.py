"""CasADi expressions that update a block of rows in place, a row to each lane of the vector registers.

A block holds the first entry of all its rows, then the second, and so on. A block of one lane is a plain row.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .kernel import load
from .lanes import LaneWriter
from .tape import Tape, record


class Pass(NamedTuple):
    """In terms of the row as the passes before have left it."""

    updates: Mapping[int, Any]  # the new value of some entries, by their index
    table: tuple[int, ca.SX] | None = None  # an entry that holds a row's number; symbols for it and the next, (n, 2)
    results: Sequence[Any] = ()  # to be written in single precision, one row's after another's


class _Recorded(NamedTuple):
    tape: Tape
    updated: tuple[int, ...]
    table_entry: int


class BlockKernels:
    """Routines of passes. In a kernel, run one with `run(kernels.address, its number, block, table, results)`.

    Args:
        row: a symbol for each entry of a row.
    """

    def __init__(self, row: ca.SX, routines: Sequence[Sequence[Pass]]) -> None:
        self._load([[_record(row, each) for each in passes] for passes in routines], lanes=1)

    def _load(self, routines: list[list[_Recorded]], lanes: int) -> None:
        self._routines, self.lanes = routines, lanes
        self._addresses = np.array([load(_to_ir(passes, lanes)) for passes in routines], np.uintp)
        self.address = self._addresses.ctypes.data

    def with_lanes(self, lanes: int) -> "BlockKernels":
        return _restore(self._routines, lanes)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._routines, self.lanes)  # an address means nothing to another process


@intrinsic
def run(typing_context: Any, address: Any, routine: Any, block: Any, table: Any, results: Any) -> Any:
    """The last three are pointers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in values[2:]]).as_pointer()
        addresses = builder.inttoptr(values[0], function.as_pointer())
        builder.call(builder.load(builder.gep(addresses, [values[1]])), values[2:])
        return context.get_dummy_value()

    doubles, singles = types.CPointer(types.float64), types.CPointer(types.float32)
    return types.void(types.int64, types.int64, doubles, doubles, singles), generate


def _record(row: ca.SX, one: Pass) -> _Recorded:
    entry, there = one.table or (0, ca.SX(0, 1))
    outputs = [ca.vertcat(ca.SX(0, 1), *values) for values in (one.updates.values(), one.results)]
    return _Recorded(record(ca.Function("update", [row, there], outputs, {"cse": True})), tuple(one.updates), entry)


def _restore(routines: list[list[_Recorded]], lanes: int) -> BlockKernels:
    kernels = BlockKernels.__new__(BlockKernels)
    kernels._load(routines, lanes)
    return kernels


def _to_ir(passes: list[_Recorded], lanes: int) -> str:
    writer = _BlockWriter(lanes)
    for tape, updated, table_entry in passes:
        values, there = list[str](), dict[int, str]()
        if wanted := sorted({each[2] for each in tape["instructions"] if each[:2] == ["input", 1]}):
            there = writer.gather(writer.read(table_entry), tape["inputs"][1] // 2, wanted)
        for operation, *operands in tape["instructions"]:
            if operation == "input":
                values.append(there[operands[1]] if operands[0] else writer.read(operands[1]))
            elif operation == "const":
                values.append(writer.constant(operands[0]))
            else:
                values.append(writer.operate(operation, *(values[i] for i in operands)))
        for entry, source in zip(updated, tape["outputs"][0], strict=True):
            writer.write(entry, values[source])
        writer.hand_out([values[source] for source in tape["outputs"][1]])
    pointers = [f"ptr noalias %{name}" for name in ("block", "table", "results")]
    return writer.module(pointers, f'"min-legal-vector-width"="{64 * lanes}"')


class _BlockWriter(LaneWriter):
    def read(self, entry: int) -> str:
        return self.emit(f"load {self.type}, ptr {self._at('%block', entry * self.lanes)}, align 8")

    def write(self, entry: int, value: str) -> None:
        place = self._at("%block", entry * self.lanes)
        self.lines.append(f"store {self.type} {value}, ptr {place}, align 8")

    def _at(self, start: str, offset: int | str, kind: str = "double") -> str:
        return self.emit(f"getelementptr {kind}, ptr {start}, i64 {offset}")

    def _shuffle(self, kind: str, width: int, first: str, second: str, places: Sequence[int]) -> str:
        chosen = f"<{len(places)} x i32> <{', '.join(f'i32 {place}' for place in places)}>"
        return self.emit(f"shufflevector <{width} x {kind}> {first}, <{width} x {kind}> {second}, {chosen}")

    def _joined(self, parts: list[str], width: int) -> str:
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts, width = [self._shuffle("double", width, *pair, range(2 * width)) for pair in pairs], 2 * width
        return parts[0]

    def gather(self, rows: str, columns: int, wanted: list[int]) -> dict[int, str]:
        """From each lane's place in the table. Neighbours come in pairs, which halves the loads and the shuffles."""
        lanes, found = range(self.lanes), dict[int, str]()
        numbers = [self.emit(f"extractelement {self.type} {rows}, i32 {i}") for i in lanes] if lanes[1:] else [rows]
        wholes = (self.emit(f"fptosi double {number} to i64") for number in numbers)
        starts = [self._at("%table", whole, f"[{columns} x double]") for whole in wholes]
        for place in wanted:
            if self.lanes == 1:
                found[place] = self.emit(f"load double, ptr {self._at(starts[0], place)}")
            elif place not in found:
                first = min(place, 2 * columns - 2)
                pairs = [self.emit(f"load <2 x double>, ptr {self._at(start, first)}, align 8") for start in starts]
                even, odd = self._joined(pairs[::2], 2), self._joined(pairs[1::2], 2)
                for half in (0, 1):
                    order = [i - i % 2 + half + i % 2 * self.lanes for i in lanes]
                    found[first + half] = self._shuffle("double", self.lanes, even, odd, order)
        return found

    def hand_out(self, values: list[str]) -> None:
        """Transposed, two or four entries at a time; the last group may overlap the one before."""
        count, lanes = len(values), self.lanes
        singles = [self.emit(f"fptrunc {self.type} {x} to {self.type.replace('double', 'float')}") for x in values]
        if lanes == 1:
            for entry, single in enumerate(singles):
                self._store("float", single, entry)
        elif count == 2:
            order = [i // 2 + i % 2 * lanes for i in range(2 * lanes)]
            self._store(f"<{2 * lanes} x float>", self._shuffle("float", lanes, singles[0], singles[1], order), 0)
        else:
            for first in (min(start, count - 4) for start in range(0, count, 4)):
                for offset, mixed in enumerate(self._transposed(*singles[first : first + 4])):
                    for lane in range(0, lanes, 4):
                        own = self._shuffle("float", lanes, mixed, "poison", range(lane, lane + 4))
                        self._store("<4 x float>", own, (lane + offset) * count + first)

    def _transposed(self, a: str, b: str, c: str, d: str) -> list[str]:
        """Within each group of four lanes."""

        def mix(first: str, second: str, *places: int) -> str:
            order = [
                group + place % 4 + place // 4 * self.lanes for group in range(0, self.lanes, 4) for place in places
            ]
            return self._shuffle("float", self.lanes, first, second, order)

        halves = [(mix(a, b, *places), mix(c, d, *places)) for places in ((0, 4, 1, 5), (2, 6, 3, 7))]
        return [mix(*half, *places) for half in halves for places in ((0, 1, 4, 5), (2, 3, 6, 7))]

    def _store(self, kind: str, value: str, offset: int) -> None:
        place = self._at("%results", offset, "float")
        self.lines.append(f"store {kind} {value}, ptr {place}, align 4")
