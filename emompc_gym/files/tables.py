"""A table of text cells: finding its columns by name, and reading them as quantities."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..common.checks import Floats
from ..errors import InputError

LENGTH_UNITS = dict.fromkeys(("", "m", "meter", "meters", "metre", "metres"), 1.0)
LENGTH_UNITS |= {"km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048, "mi": 1609.344, "miles": 1609.344}
LENGTH_UNITS |= dict.fromkeys(("kilometers", "kilometres"), 1e3)
LENGTH_UNITS |= dict.fromkeys(("yd", "yards"), 0.9144)
NUMBER = re.compile(r"[+-]?((\d++[.,]?\d*+|[.,]\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII)
NO_VALUE = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_MEASURE = re.compile(rf"({NUMBER.pattern})(:\d\d)?\s*[%°a-z/]{{0,4}}", re.IGNORECASE)  # also 0:30, 2° and 30 s


@dataclass(frozen=True)
class Table:
    header: list[str] | None  # as written
    rows: list[list[str]]
    lines: list[int]  # where each row is in the file
    sections: Sequence[int] = ()  # the rows before which the header is repeated
    sheet: str = ""  # its name, if it was chosen among a workbook's

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def find(self, spellings: Sequence[str]) -> tuple[int, str] | None:
        """The column whose name is one of `spellings`, and what follows the name, which may be a unit.

        Case and punctuation play no part: "x", "X [m]" and "<x>_m" are alike. Earlier spellings win.
        """
        names = [words_of(name) for name in self.header or []]
        for spelling in map(words_of, spellings):
            found = [(i, words[len(spelling) :]) for i, words in enumerate(names) if words[: len(spelling)] == spelling]
            found = [(i, rest) for i, rest in found if all(word in UNIT_WORDS for word in rest)]
            if len(found) > 1:
                raise InputError(f"has more than one column for {'_'.join(spelling)}")
            if found:
                unit = " ".join(dict.fromkeys(word for word in found[0][1] if word != "per"))
                return found[0][0], unit.removeprefix("in ")
        return None

    def other_names(self, found: Iterable[tuple[int, str]]) -> list[str]:
        """The names of the columns that are not among those `found`."""
        taken = {column for column, _ in found}
        return [name for column, name in enumerate(self.header or []) if name and column not in taken]

    def quantity(
        self, column: int, unit: str, what: str, units: Mapping[str, float], blank: float | None = None
    ) -> Floats:
        """A column's numbers in SI units, given the size of each unit that it may be in and what an empty cell is.

        If that is NaN, so are the words that loggers and spreadsheets write for a missing value.
        """
        if unit not in units:
            raise InputError(f"{what} is in {unit!r}; give it in {next(name for name in units if name)}")
        values = np.empty(len(self.rows))
        for i, row in enumerate(self.rows):
            cell = row[column]
            if cell.endswith("%") and "percent" in units and unit in ("", "percent"):
                cell = cell[:-1].rstrip()
            values[i] = float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else math.nan
            if blank is not None and (not cell or (math.isnan(blank) and cell.lower() in NO_VALUE)):
                values[i] = blank
            elif not abs(values[i]) < _LARGEST:
                raise InputError(f"line {self.lines[i]}: {what} must be a finite number, not {row[column]!r:.40}")
        return values * units[unit]

    def check_lengths(self, found: Mapping[str, tuple[int, str]]) -> None:
        """A length without a unit is in metres only if the others are in metres or, but for x and y, kilometres."""
        usual = (1.0,) if "x" in found and found["x"][1] != found["y"][1] else (1.0, 1e3)
        others = [unit for _, unit in found.values() if LENGTH_UNITS.get(unit, 1.0) not in usual]
        for what, (column, unit) in found.items():
            if others and not unit:
                name, other = (self.header or [])[column][:40], others[0]
                raise InputError(
                    f"{what} has no unit, and another column is in {other}; name it {name}_m or {name}_{other}"
                )

    def is_numeric(self, name: str) -> bool:
        """Judged by the cells that are not empty, since a column of stops has few."""
        column = (self.header or []).index(name)
        cells = list(itertools.islice(filter(None, (row[column] for row in self.rows)), 200))
        return 2 * sum(_MEASURE.fullmatch(cell) is not None for cell in cells) > len(cells)

    def refuse(self, faults: np.ndarray, column: int, message: str) -> None:
        """Name the first row with a fault. `message` has {} for its cell."""
        if faults.any():
            row = int(faults.argmax())
            raise InputError(f"line {self.lines[row]}: {message.format(self.rows[row][column][:40])}")

    def select(self, rows: Sequence[int]) -> "Table":
        return Table(self.header, [self.rows[i] for i in rows], [self.lines[i] for i in rows])


_LARGEST = 1e100  # beyond it, squares overflow
UNIT_WORDS = {
    *filter(None, LENGTH_UNITS),
    *("in", "per", "px", "deg", "degree", "degrees", "rad", "percent", "pct", "permille", "fraction", "ratio"),
    *(
        "kmh",
        "kph",
        "kmph",
        "h",
        "hr",
        "s",
        "sec",
        "secs",
        "second",
        "seconds",
        "hour",
        "min",
        "minutes",
        "ms",
        "mps",
        "mph",
        "knots",
    ),
}


def words_of(name: str) -> list[str]:
    name = name.replace("%", " percent").replace("‰", " permille").replace("°", " deg").replace("[-]", " fraction")
    name = name.replace("m/m", " fraction") if "m/min" not in name else name
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|[XYZ]\b)", " ", name).lower())
