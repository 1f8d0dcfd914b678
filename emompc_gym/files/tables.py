"""Reading a table of numbers from a text file, as people and spreadsheets save them."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Floats
from ..errors import InputError
from .limits import MAX_LINE, check_points

LENGTH_UNITS = dict.fromkeys(("", "m", "meter", "meters", "metre", "metres"), 1.0)
LENGTH_UNITS |= {"km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048, "mi": 1609.344, "miles": 1609.344}
LENGTH_UNITS |= dict.fromkeys(("kilometers", "kilometres"), 1e3)
# A spreadsheet's error, such as #N/A or ####, starts no comment: its row must not vanish.
_COMMENT = re.compile(r"""["']?(?!#(?:N/A|[A-Z/0]+[!?])|#+["']?[,;\t]\s*["']?[-+.\d])(#+|%+|//|```)""")
_NUMBER = re.compile(r"[+-]?((\d++[.,]?\d*+|[.,]\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_DELIMITERS = (";", "\t", "|", ",", " ")
_AN_AXIS = re.compile(r"\W*(x|y|s|lon|lng|lat|longitude|latitude|dist|distance)(?![a-z])", re.IGNORECASE)
_UNIT = re.compile(r"[(\[](.*?)[)\]]")


@dataclass(frozen=True)
class Table:
    header: list[str] | None  # as written
    rows: list[list[str]]
    lines: list[int]  # where each row is in the file
    sections: Sequence[int] = ()  # the rows before which the header is repeated

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def find(self, spellings: Sequence[str]) -> tuple[int, str] | None:
        """The column whose name is one of `spellings`, and what follows the name, which may be a unit.

        Case and punctuation play no part: "x", "X [m]" and "<x>_m" are alike. Earlier spellings win.
        """
        names = [_words(name) for name in self.header or []]
        for spelling in map(_words, spellings):
            found = [(i, words[len(spelling) :]) for i, words in enumerate(names) if words[: len(spelling)] == spelling]
            found = [(i, rest) for i, rest in found if all(word in _UNIT_WORDS for word in rest)]
            if len(found) > 1:
                raise InputError(f"has more than one column for {'_'.join(spelling)}")
            if found:
                return found[0][0], " ".join(dict.fromkeys(word for word in found[0][1] if word != "per")).removeprefix(
                    "in "
                )
        return None

    def other_names(self, found: Iterable[tuple[int, str]]) -> list[str]:
        """The names of the columns that are not among those `found`."""
        taken = {column for column, _ in found}
        return [name for column, name in enumerate(self.header or []) if name and column not in taken]

    def quantity(
        self, column: int, unit: str, what: str, units: Mapping[str, float], blank: float | None = None
    ) -> Floats:
        """A column's numbers in SI units, given the size of each unit that it may be in and what an empty cell is."""
        if unit not in units:
            raise InputError(f"{what} is in {unit!r}; give it in {next(name for name in units if name)}")
        values = np.empty(len(self.rows))
        for i, row in enumerate(self.rows):
            cell = row[column]
            if cell.endswith("%") and "percent" in units and unit in ("", "percent"):
                cell = cell[:-1].rstrip()
            values[i] = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan
            if blank is not None and not cell:
                values[i] = blank
            elif not abs(values[i]) < _LARGEST:
                raise InputError(f"line {self.lines[i]}: {what} must be a finite number, not {row[column]!r:.40}")
        return values * units[unit]

    def check_lengths(self, found: Mapping[str, tuple[int, str]]) -> None:
        """A length without a unit is in metres only if no other is in feet or miles."""
        imperial = [unit for _, unit in found.values() if unit in ("ft", "feet", "mi", "miles")]
        for what, (column, unit) in found.items():
            if imperial and not unit:
                name = (self.header or [])[column]
                raise InputError(
                    f"{what} has no unit, and another column is in {imperial[0]}; name it {name:.40}_m or {name:.40}_ft"
                )

    def is_numeric(self, name: str) -> bool:
        column = (self.header or []).index(name)
        return 2 * _count_numbers([row[column].rstrip("% ") for row in self.rows[:200]]) > min(200, len(self.rows))

    def refuse(self, faults: np.ndarray, column: int, message: str) -> None:
        """Name the first row with a fault. `message` has {} for its cell."""
        if faults.any():
            row = int(faults.argmax())
            raise InputError(f"line {self.lines[row]}: {message.format(self.rows[row][column][:40])}")

    def select(self, rows: Sequence[int]) -> "Table":
        return Table(self.header, [self.rows[i] for i in rows], [self.lines[i] for i in rows])


_LARGEST = 1e100  # beyond it, squares overflow
_UNIT_WORDS = {
    *filter(None, LENGTH_UNITS),
    *("in", "per", "px", "deg", "degree", "degrees", "rad", "percent", "pct", "permille", "fraction", "ratio"),
    *("kmh", "kph", "kmph", "h", "hr", "s", "sec", "secs", "seconds", "min", "minutes", "ms", "mps", "mph", "knots"),
}


def _words(name: str) -> list[str]:
    name = name.replace("%", " percent").replace("‰", " permille").replace("°", " deg").replace("[-]", " fraction")
    name = name.replace("m/m", " fraction") if "m/min" not in name else name
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|[XYZ]\b)", " ", name).lower())


def parse_table(text: str) -> Table:
    """Comments, empty rows and whatever stands above the header are left out. No row below it is."""
    check_points(text.count("\n") // 2 - 1000)  # some programs leave an empty line after each row
    text = text.replace("\u2212", "-").replace("\u00a0", " ")
    numbered = [(n, line) for n, line in enumerate(text.split("\n"), start=1) if line.strip(' \t,;|"')]
    check_points(len(numbered) - 1000)
    for number, line in numbered:
        if len(line) > MAX_LINE:
            raise InputError(f"line {number} is longer than the limit of {MAX_LINE:,} characters")
    sample = [line for _, line in numbered if not _COMMENT.match(line.lstrip())][:200]
    delimiter = max(_DELIMITERS, key=lambda mark: sum(_is_data(_split(x, mark)) for x in sample))

    lines = []
    for number, line in numbered:
        comment = _COMMENT.match(line.lstrip())
        cells = _split(line.replace(comment[1], "", 1) if comment else line, delimiter)
        lines.append(_Line(number, cells, comment is not None))
    header, body = _header_and_rows(_without_numbered_header(lines))
    header = header or _header_in_another_style([line for number, line in numbered if number < body[0].number], body[0])
    rows: list[_Line] = []
    sections = set()
    for entry in body:
        if entry.cells == header:
            sections.add(len(rows))
        elif not entry.is_comment:
            rows.append(entry)

    columns = len(header) if header else len(rows[0].cells)
    check_points(max(len(rows), len(rows) * columns // 50))  # short rows are filled up
    for number, cells, _ in rows:
        if len(cells) > columns:
            hint = "; with decimal commas, separate the values by semicolons" if delimiter == "," else ""
            raise InputError(f"line {number} has {len(cells)} values where {columns} are expected{hint}")
        cells += [""] * (columns - len(cells))
    _refuse_thousands(rows, delimiter)
    return Table(header, [row.cells for row in rows], [row.number for row in rows], sorted(sections - {0, len(rows)}))


class _Line(NamedTuple):
    number: int
    cells: list[str]
    is_comment: bool


def _without_numbered_header(lines: list[_Line]) -> list[_Line]:
    """Data frames without column names are saved with 0, 1, ... in their place, perhaps after an index."""
    if len(lines) < 3 or lines[0].is_comment:
        return lines
    indexed = lines[0].cells[:1] == [""]
    names = lines[0].cells[indexed:]
    if len(names) < 2 or names != list(map(str, range(len(names)))):
        return lines
    if (
        not indexed
        and len(names) == 2
        and all(cell.lstrip("-").isdecimal() for line in lines[:20] for cell in line.cells)
    ):
        return lines  # whole numbers throughout, so it is a point
    return [line._replace(cells=line.cells[indexed:]) for line in lines[1:]]


def _header_in_another_style(above: list[str], first: _Line) -> list[str] | None:
    """One that was typed by hand, with another separator than the program put between the numbers."""
    for line in above[:-4:-1]:
        for delimiter in _DELIMITERS:
            cells = _split(line.lstrip(" #%/"), delimiter)
            if len(cells) == len(first.cells) and not _count_numbers(cells) and any(map(_AN_AXIS.match, cells)):
                return cells
    return None


def _header_and_rows(lines: list[_Line]) -> tuple[list[str] | None, list[_Line]]:
    data = [i for i, line in enumerate(lines) if not line.is_comment and _is_data(line.cells)]
    if not data:
        raise InputError("has no rows of numbers")
    width = Counter(len(lines[i].cells) for i in data).most_common(1)[0][0]
    first = next(i for i in data if len(lines[i].cells) == width)

    header, units = None, None
    for i in reversed(range(first)):
        cells = lines[i].cells
        if len(cells) > 1 and all(
            _UNIT.fullmatch(cell) or cell in {"-", "%", "km/h", "m/s", *_UNIT_WORDS} for cell in cells
        ):
            first, units = i + 1, cells
        elif not _count_numbers(cells) and len(cells) > 1 and (len(cells) >= width or 2 * len(cells) == width > 4):
            # The second kind is too short because decimal commas split every value; reading on will say so.
            header = [f"{name} {unit}" for name, unit in zip(cells, units, strict=False)] if units else cells
            first = first if units else i + 1
            break
    if header is None:  # a faulty first row is no title
        first = next(i for i, line in enumerate(lines) if i == first or _is_faulty_row(line, width))
    return header, lines[first:]


def _refuse_thousands(rows: list[_Line], delimiter: str) -> None:
    """12,000 is twelve only if the comma may be this file's decimal mark, and 12.000 likewise."""
    doubtful: dict[str, tuple[int, str]] = {}
    marks: set[str] = set()
    for number, cells, _ in rows:
        for cell in cells:
            if match := _MAYBE_THOUSANDS.fullmatch(cell):
                doubtful.setdefault(match[1], (number, cell))
            elif len(marks) < 2 and _NUMBER.fullmatch(cell):
                marks |= {".", ","} & set(cell)
    for mark, (number, cell) in doubtful.items():
        if mark not in marks and (marks or mark == delimiter or len(doubtful) > 1 or _is_padded_in_part(rows)):
            raise InputError(f"line {number}: {cell} seems to have a thousands separator; save the numbers without one")


def _is_padded_in_part(rows: list[_Line]) -> bool:
    """A column with 800 and 1.500: whatever writes needless zeros after a decimal mark would have written 800.000."""
    columns = zip(*(row.cells for row in rows), strict=True)
    return any(
        any(map(str.isdecimal, column)) and any(_MAYBE_THOUSANDS.fullmatch(x) and x.endswith("0") for x in column)
        for column in columns
    )


def _is_faulty_row(line: _Line, width: int) -> bool:
    return not line.is_comment and len(line.cells) <= width and _count_numbers(line.cells[:1]) > 0


def _split(line: str, delimiter: str) -> list[str]:
    line = re.sub(r"\s#.*", "", line)
    if delimiter == " ":
        cells = re.sub(r"(?<!\s)\s++(?=[(\[])", "", line).split()
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(_NUMBER.fullmatch(cell) is not None for cell in cells)


def _is_data(cells: Sequence[str]) -> bool:
    return _count_numbers(cells) >= 2
