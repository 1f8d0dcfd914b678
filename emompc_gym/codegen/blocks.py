"""Statements as machine code that updates a block of rows in place, a row to each lane of the vector registers.

A row holds a number for each name, in its slot. A block holds the first slot of all its rows, then the second, and so
on. A block of one lane is a plain row. What is within an `If` or a `While` runs for one row at a time.
"""

import contextlib
import copy
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..common.checks import Floats, choice
from .kernel import Address, load
from .lanes import LaneWriter
from .statements import Append, If, Output, Statement, Values, While
from .tape import Tape, interpret, record

Routines = Sequence[Sequence[Statement]]
Names = Sequence[str]


class Recorded(NamedTuple):
    """A statement as plain data. The tape's results are its updates, what it hands out, and its condition."""

    kind: type
    tape: Tape
    reads: list[tuple[int, int | None]]  # a slot; and for the table, the offset from the row that the slot numbers
    writes: list[int]
    body: list["Recorded"]


class BlockKernels:
    """Routines of statements. In a kernel, `run` runs one.

    Args:
        first, last: the names whose values come from outside. They take those slots, in this order.
        columns: the names of the table's columns.
        never_nan: whether fmin and fmax may ignore CasADi's rule for NaN, which makes them faster.

    Attributes:
        slots: each name's index in a row.
    """

    def __init__(self, routines: Routines, first: Names, last: Names, columns: Names, never_nan: bool) -> None:
        written = [name for routine in routines for name in written_by(routine) if name not in last]
        self.slots = {name: slot for slot, name in enumerate(dict.fromkeys([*first, *written, *last]))}
        self._columns, self._never_nan = list(columns), never_nan
        self.recorded = [[self._record(statement) for statement in routine] for routine in routines]

    def _record(self, statement: Statement) -> Recorded:
        written, *groups = _parts(statement)
        outputs = [ca.densify(ca.vertcat(ca.SX(0, 1), *values)) for values in groups]
        symbols = ca.symvar(ca.vertcat(*outputs))
        tape = record(ca.Function("statement", [ca.vertcat(ca.SX(0, 1), *symbols)], outputs, {"cse": True}))
        body = [self._record(each) for each in statement.body] if isinstance(statement, If | While) else []
        reads = [self._locate(*symbol.name().split("@")) for symbol in symbols]
        return Recorded(type(statement), tape, reads, [self.slots[name] for name in written], body)

    def _locate(self, name: str, number: str = "", shift: str = "") -> tuple[int, int | None]:
        if not number:
            return self.slots[choice("name", name, self.slots)], None
        column = self._columns.index(choice("column", name, self._columns))
        return self._locate(number)[0], int(shift) * len(self._columns) + column

    def addresses(self, lanes: int) -> list[Address]:
        """Of the routines, compiled for blocks of that many rows."""
        sources = (_BlockWriter(lanes, len(self._columns), self._never_nan).routine(each) for each in self.recorded)
        return list(map(load, sources))


def written_by(statements: Sequence[Statement]) -> Iterator[str]:
    for each in statements:
        yield from written_by(each.body) if isinstance(each, If | While) else _parts(each)[0]


def _parts(statement: Statement) -> tuple[Sequence[str], Sequence[Any], Sequence[Any], Sequence[Any]]:
    """The names that it writes; their values, its results and its condition."""
    if isinstance(statement, If | While):
        return [], [], [], [statement.condition]
    if isinstance(statement, Append):
        count, *entries = (f"{statement.name}_{part}" for part in ("count", *range(statement.room)))
        return [count, *entries], [ca.SX.sym(count), statement.value], [], []
    results, updates = statement if isinstance(statement, Output) else ((), statement)
    return list(updates), list(updates.values()), results, []


def as_table(parts: Sequence[Values]) -> tuple[Floats, list[int]]:
    """Tables of the same columns as one for `run`, and the number of each one's first row.

    Row 0 says which is the last, so that no number can lead outside. Two spare rows are for reading ahead.
    """
    firsts = np.cumsum([1, *(max(map(len, part.values()), default=0) for part in parts)]).tolist()
    table = np.zeros((firsts[-1] + 2, max(1, len(parts[0]))))
    table[0, 0] = firsts[-1] - 1
    for first, part in zip(firsts, parts, strict=False):
        for column, values in enumerate(part.values()):
            table[first : first + len(values), column] = values
    return table, firsts[:-1]


@intrinsic
def run(typing_context: Any, address: Any, block: Any, table: Any, results: Any, active: Any) -> Any:
    """The three in the middle are pointers. A row whose bit in `active` is 0 skips each `If` and `While`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values[1:]]).as_pointer()
        builder.call(builder.inttoptr(values[0], function), values[1:])

    doubles, singles = types.CPointer(types.float64), types.CPointer(types.float32)
    return types.void(types.int64, doubles, doubles, singles, types.int64), generate


class _BlockWriter(LaneWriter):
    def __init__(self, lanes: int, columns: int, never_nan: bool) -> None:
        super().__init__(lanes, never_nan)
        self._block, self._stride, self._columns = "%block", lanes, columns

    def routine(self, statements: list[Recorded]) -> str:
        self.lines += ["%pending = alloca i64", f"%offsets = alloca <{self.lanes} x i64>"]
        self._statements(statements)
        return self.module([*(f"ptr noalias %{name}" for name in ("block", "table", "results")), "i64 %active"])

    def _statements(self, statements: list[Recorded]) -> None:
        for each in statements:
            top = self._label() if each.kind is While and self.lanes == 1 else None
            updates, results, condition = self._evaluate(each)
            if condition and self.lanes > 1:
                self._for_rows(self.mask(condition[0]), [each] if each.kind is While else each.body)
            elif condition:
                with self._branch(self.mask(condition[0]), then=top):
                    self._statements(each.body)
            elif each.kind is Append:
                count = self.bounded(updates[0], self.constant(len(each.writes) - 2.0))
                self.store(updates[1], self._rows_at(self._slot(each.writes[1]), count, self._stride)[0])
                self.store(self.operate("add", count, self.constant(1.0)), self._slot(each.writes[0]))
            else:
                for slot, value in zip(each.writes, updates, strict=True):
                    # Volatile, or a choice between new and old becomes a masked store, which AMD's AVX2 does slowly.
                    self.store(value, self._slot(slot), f"volatile {self.type}" if self.lanes > 1 else "")
                self.hand_out(results)

    def _label(self) -> str:
        self.lines += [f"br label %{(label := f'at{len(self.lines)}')}", f"{label}:"]
        return label

    @contextlib.contextmanager
    def _branch(self, truth: str, then: str | None) -> Iterator[None]:
        """What is written within runs only if `truth` holds, and `then` goes back to that label if there is one."""
        label = f"at{len(self.lines)}"
        self.lines += [f"br i1 {truth}, label %{label}, label %{label}.end", f"{label}:"]
        yield
        self.lines += [f"br label %{then or f'{label}.end'}", f"{label}.end:"]

    def _for_rows(self, mask: str, body: list[Recorded]) -> None:
        """A loop over the active lanes in which `mask` is set."""
        bits = self.emit(f"zext i{self.lanes} {self.emit(f'bitcast {self._truth} {mask} to i{self.lanes}')} to i64")
        self.store(self.emit(f"and i64 {bits}, %active"), "%pending", "i64")
        self._declarations.add("declare i64 @llvm.cttz.i64(i64, i1)")
        top, left = self._label(), self.load("%pending", "i64")
        with self._branch(self.emit(f"icmp ne i64 {left}, 0"), then=top):
            self.store(self.emit(f"and i64 {left}, {self.emit(f'sub i64 {left}, 1')}"), "%pending", "i64")
            row = copy.copy(self)  # it writes into the same lines
            row.lanes, row.type, row._truth = 1, "double", "i1"
            row._block = self.at("%block", self.emit(f"call i64 @llvm.cttz.i64(i64 {left}, i1 true)"))
            row._statements(body)

    def _evaluate(self, statement: Recorded) -> list[list[str]]:
        self.forget()  # what an earlier statement worked out may lie on another branch
        in_table = sorted((slot, at) for slot, at in statement.reads if at is not None)
        rows = itertools.groupby(in_table, lambda read_at: read_at[0])
        there = {slot: self.gather(self.load(self._slot(slot)), [at for _, at in wanted]) for slot, wanted in rows}

        def read(_: int, entry: int) -> str:
            slot, at = statement.reads[entry]
            return self.load(self._slot(slot)) if at is None else there[slot][at]

        return interpret(statement.tape, read, self.constant, self.operate, self.look_up)

    def _slot(self, slot: int) -> str:
        return self.at(self._block, slot * self._stride)

    def _rows_at(self, start: str, numbers: str, width: int) -> list[str]:
        """For each lane, the address of the row of that number."""
        kind, offsets = self.type.replace("double", "i64"), self.operate("mul", numbers, self.constant(width))
        wholes = self.emit(f"fptosi {self.type} {offsets} to {kind}")
        if self.lanes == 1:
            return [self.at(start, wholes)]
        # Loading them from memory is faster than extracting them.
        self.store(wholes, "%offsets", f"volatile {kind}")
        return [self.at(start, self.load(self.at("%offsets", i), "volatile i64")) for i in range(self.lanes)]

    def _shuffle(self, kind: str, width: int, first: str, second: str, indices: Sequence[int]) -> str:
        chosen = f"<{len(indices)} x i32> <{', '.join(f'i32 {i}' for i in indices)}>"
        return self.emit(f"shufflevector <{width} x {kind}> {first}, <{width} x {kind}> {second}, {chosen}")

    def _joined(self, parts: list[str], width: int, kind: str = "double") -> str:
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts, width = [self._shuffle(kind, width, *pair, range(2 * width)) for pair in pairs], 2 * width
        return parts[0]

    def gather(self, rows: str, wanted: list[int]) -> dict[int, str]:
        """From each lane's row in the table. Neighbours come in pairs, which halves the loads and the shuffles."""
        lanes, found = range(self.lanes), dict[int, str]()
        rows = self.bounded(rows, self.spread(self.load("%table", "double")))
        starts = self._rows_at("%table", rows, self._columns)
        if self.lanes == 1:
            self._prefetch(starts[0], wanted)
        for offset in wanted:
            if self.lanes == 1:
                found[offset] = self.load(self.at(starts[0], offset))
            elif offset not in found:
                pairs = [self.load(self.at(start, offset), "<2 x double>") for start in starts]
                even, odd = self._joined(pairs[::2], 2), self._joined(pairs[1::2], 2)
                for half in (0, 1):
                    order = [i - i % 2 + half + i % 2 * self.lanes for i in lanes]
                    found[offset + half] = self._shuffle("double", self.lanes, even, odd, order)
        return found

    def _prefetch(self, row: str, wanted: list[int]) -> None:
        """The same columns some rows on, which the next steps along a course will read. It may point anywhere."""
        self._declarations.add("declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")
        cache_lines = {(offset + rows * self._columns) // 8 for offset in wanted for rows in (2, 4)}
        for line in sorted(cache_lines):
            self.lines.append(f"call void @llvm.prefetch.p0(ptr {self.at(row, 8 * line)}, i32 0, i32 3, i32 1)")

    def hand_out(self, values: list[str]) -> None:
        """Transposed, four entries at a time; the last group may overlap the one before."""
        count, lanes = len(values), self.lanes
        singles = [self.emit(f"fptrunc {self.type} {x} to {self.type.replace('double', 'float')}") for x in values]
        if lanes == 1:
            for entry, single in enumerate(singles):
                self._store("float", single, entry)
            return
        for first in (min(start, max(0, count - 4)) for start in range(0, count, 4)):
            group = singles[first : first + 4]
            whole, size = self._joined([*group, *["poison"] * (4 - len(group))], lanes, "float"), len(group)
            order = [i // size + i % size * lanes for i in range(size * lanes)]
            mixed = self._shuffle("float", 4 * lanes, whole, "poison", order)
            rows = 1 if size < count else lanes  # that are stored at once
            for lane in range(0, lanes, rows):
                own = self._shuffle("float", size * lanes, mixed, "poison", range(size * lane, size * (lane + rows)))
                self._store(f"<{size * rows} x float>", own, lane * count + first)

    def _store(self, kind: str, value: str, offset: int) -> None:
        self.store(value, self.at("%results", offset, "float"), kind)
