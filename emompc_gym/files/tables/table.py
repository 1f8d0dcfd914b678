"""A table of text cells: finding its columns by name, and reading them as quantities."""

import dataclasses
import itertools
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...common.checks import Flags, Floats
from ...errors import InputError
from .cells import NO_VALUE, NUMBER, UNSAVED, coordinate, is_value, measure
from .repeats import best_of, disagreements
from .units import DEGREES, LENGTHS, UNIT_WORDS, Units, in_si, stem_and_unit, unit_of, words_of

COLUMNS_OPTION = "columns= or --columns"
_LARGEST = 1e100  # beyond it, squares overflow
_NUMBER_LIKE = re.compile(rf"{NUMBER.pattern}(:\d\d)?\s*[%°a-z/]{{0,4}}", re.IGNORECASE)  # also 0:30, and odd units


class Column(NamedTuple):
    place: int  # from 0
    unit: str = ""
    unit_in_cells: bool = False  # and not in the header


@dataclasses.dataclass(frozen=True)
class Table:
    header: list[str] | None  # as written
    rows: list[list[str]]
    lines: list[int]  # where each row is in the file
    sections: Sequence[int] = ()  # the rows before which the header is repeated
    sheet: str = ""  # its name, if it was chosen among a workbook's
    notes: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def named(self, spellings: Sequence[str], remarks: Collection[str] = ()) -> list[Column]:
        """The columns with the first of the `spellings` that any has. A unit may follow it, and `remarks`.

        Case and punctuation play no part: "x", "X [m]" and "<x>_m" are alike.
        """
        names = [words_of(name) for name in self.header or []]
        for spelling in map(words_of, spellings):
            found = []
            for place, words in enumerate(names):
                rest = [word for word in words[len(spelling) :] if word not in remarks]
                if words[: len(spelling)] == spelling and UNIT_WORDS.issuperset(rest):
                    found.append(Column(place, unit_of(rest)))
            if found:
                return found
        return []

    def find(self, spellings: Sequence[str], units: Units, remarks: Collection[str] = ()) -> Column | None:
        """The column of a quantity. Of several, as in m and in ft, the best if they agree."""
        columns = [self._with_unit_of_cells(column, units) for column in self.named(spellings, remarks)]
        if len(columns) < 2:
            return columns[0] if columns else None
        columns.sort(key=lambda column: not column.unit)
        advice = f"remove one, or skip it with {COLUMNS_OPTION}"
        if any(column.unit not in units for column in columns):
            raise InputError(f"has more than one column for {self._name(columns[0])!r}; {advice}")
        readings = [(self._values(column, units)[0], column.unit) for column in columns]
        best = best_of(readings, units)
        for column, reading in zip(columns, readings, strict=True):
            if (faults := disagreements(readings[best], reading, units)).any():
                row = int(faults.argmax())
                one, other = (f"{self._name(c)!r} is {self.rows[row][c.place]!r:.40}" for c in (columns[best], column))
                raise InputError(f"line {self.lines[row]}: {one}, but {other}; {advice}")
        return columns[best]

    def other_names(self, found: Iterable[Column]) -> list[str]:
        """The names of the columns that are not among those `found`, nor the same in another unit."""
        header = self.header or []
        taken = {stem_and_unit(header[column.place])[0] for column in found}
        return [name for name in header if name and stem_and_unit(name)[0] not in taken]

    def quantity(self, column: Column, what: str, units: Units, blank: float | None = None) -> Floats:
        """A column's numbers in SI units, given what an empty cell is.

        If that is NaN, so are the words that loggers and spreadsheets write for a missing value.
        """
        if column.unit not in units:
            raise InputError(f"{what} is in {column.unit!r}; give it in {next(name for name in units if name)}")
        values, own_units = self._values(column, units)
        sizes = np.array([units.get(unit, math.nan) for unit in own_units])
        is_bare = own_units == ""
        if column.unit and not column.unit_in_cells:
            conflicts = ~is_bare & (sizes != units[column.unit])
            self.refuse(conflicts, column, f"{what} is {{!r}}, but its column is in {column.unit}; correct either")
        elif (np.isfinite(values) & (sizes != units[""])).any():
            self.refuse(is_bare & (np.abs(values) > 0), column, f"{what} {{}} has no unit, unlike others; add it")
        for row in np.flatnonzero(~(np.abs(values) < _LARGEST)):
            cell = self.rows[row][column.place]
            if cell.startswith(UNSAVED):
                place = cell.removeprefix(UNSAVED)
                raise InputError(f"the formula in {place:.20} has no result; recalculate the workbook and save it")
            if blank is None or (cell and not (math.isnan(blank) and cell.lower() in NO_VALUE)):
                raise InputError(f"line {self.lines[row]}: {what} must be a finite number, not {cell!r:.40}")
            values[row] = blank
        return values

    def _values(self, column: Column, units: Units) -> tuple[Floats, np.ndarray]:
        """In SI units, with NaN for what cannot be read; and the unit that each cell names."""
        measures = list(self._measures(column, units))
        numbers = np.array([number for number, _ in measures])
        own_units = np.array([unit for _, unit in measures], dtype=object)
        values = np.full(len(numbers), math.nan)
        for unit in set(own_units) & set(units):
            rows = (own_units == unit) & (np.abs(numbers) < _LARGEST)
            values[rows] = in_si(numbers[rows], unit or column.unit, units)
        return values, own_units

    def _measures(self, column: Column, units: Units) -> Iterator[tuple[float, str]]:
        cells = (row[column.place] for row in self.rows)
        if units is DEGREES:
            return map(coordinate, cells)
        next_name = "".join((self.header or [])[column.place + 1 : column.place + 2])
        if next_name.lower().endswith(("unit", "units")) and (column.unit_in_cells or not column.unit):
            with_units = (" ".join(row[column.place : column.place + 2]) for row in self.rows)
            cells = (both if is_value(both) else cell for both, cell in zip(with_units, cells, strict=True))
        return map(measure, cells)

    def _with_unit_of_cells(self, column: Column, units: Units) -> Column:
        """If the header names no unit, the first cell's counts. A 0 needs none."""
        telling = (unit for number, unit in self._measures(column, units) if unit or abs(number) > 0)
        unit = "" if column.unit else next(telling, "")
        return Column(column.place, unit, unit_in_cells=True) if unit else column

    def _name(self, column: Column) -> str:
        return (self.header or [])[column.place][:40]

    def check_lengths(self, found: Mapping[str, Column]) -> None:
        """A length without a unit is in metres only if the others are in metres or, but for x and y, kilometres."""
        usual = (1.0,) if "x" in found and found["x"].unit != found["y"].unit else (1.0, 1e3)
        others = [column.unit for column in found.values() if LENGTHS.get(column.unit, 1.0) not in usual]
        for what, column in found.items():
            if others and not column.unit:
                name, other = self._name(column), others[0]
                raise InputError(
                    f"{what} has no unit, and another column is in {other}; name it {name}_m or {name}_{other}"
                )

    def is_numeric(self, name: str) -> bool:
        """Judged by the cells that are not empty, since a column of stops has few."""
        place = (self.header or []).index(name)
        cells = list(itertools.islice(filter(None, (row[place] for row in self.rows)), 200))
        return 2 * sum(is_value(cell) or _NUMBER_LIKE.fullmatch(cell) is not None for cell in cells) > len(cells)

    def refuse(self, faults: Flags, column: Column, message: str) -> None:
        """Name the first row with a fault. `message` has {} for its cell."""
        if faults.any():
            row = int(faults.argmax())
            raise InputError(f"line {self.lines[row]}: {message.format(self.rows[row][column.place][:40])}")

    def select(self, rows: Sequence[int]) -> "Table":
        return Table(self.header, [self.rows[i] for i in rows], [self.lines[i] for i in rows], notes=self.notes)
