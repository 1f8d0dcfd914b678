"""Reading a table from a text file, as people and spreadsheets save them."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import InputError
from .limits import MAX_LINE, check_points
from .tables import MAYBE_THOUSANDS, NUMBER, UNIT_WORDS, Table, words_of

# A spreadsheet's error, such as #N/A or ####, starts no comment: its row must not vanish.
_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf"""["']?(?!{_ERROR}|#+["']?[,;\t]\s*["']?[-+.\d])(#+|%+|//|```)""")
_LATE_HASH = re.compile(rf"(?<=\s)(?!{_ERROR})#")
_SPACED_DECIMALS = re.compile(r"\s*+(?:[-+]?\d++(?:,\d++)?+(?:\s++|$))++")  # 1,5 2,5
_DELIMITERS = (";", "\t", "|", ",", " ")
_AN_AXIS = re.compile(r"\W*(x|y|s|lon|lng|lat|longitude|latitude|dist|distance)(?![a-z])", re.IGNORECASE)
_UNIT = re.compile(r"[(\[](.*?)[)\]]")
_SAME_UNITS = {"kph": "kmh", "kmph": "kmh", "mps": "ms", "pct": "percent", "sec": "s"}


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
    delimiter = _delimiter(sample)

    lines = []
    for number, line in numbered:
        comment = _COMMENT.match(line.lstrip())
        cells = _split(line.replace(comment[1], "", 1) if comment else line, delimiter)
        lines.append(_Line(number, cells, comment is not None))
    header, body = _header_and_rows(_without_numbered_header(lines))
    header = header or _header_in_another_style([line for number, line in numbered if number < body[0].number], body[0])
    if header is None:
        _refuse_short_header([line for line in lines if line.number < body[0].number], body[0])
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


def _delimiter(sample: list[str]) -> str:
    data = {mark: [line for line in sample if _is_data(_split(line, mark))] for mark in _DELIMITERS}
    best = max(_DELIMITERS, key=lambda mark: len(data[mark]))
    if best == "," and data[","] == data[" "] and all(map(_SPACED_DECIMALS.fullmatch, data[","])):
        return " "
    return best


def _without_numbered_header(lines: list[_Line]) -> list[_Line]:
    """Data frames without column names are saved with 0, 1, ... in their place, perhaps after an index."""
    if len(lines) < 3 or lines[0].is_comment:
        return lines
    indexed = lines[0].cells[:1] == [""]
    names = lines[0].cells[indexed:]
    if len(names) < 2 or names != list(map(str, range(len(names)))):
        return lines
    cells = (cell for line in lines[:20] for cell in line.cells)
    if not indexed and len(names) == 2 and all(cell.lstrip("-").isdecimal() for cell in cells):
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

    units: dict[int, list[str]] = {}
    names: list[int] = []
    for i in reversed(range(first)):
        cells = lines[i].cells
        if len(cells) < 2 or _count_numbers(cells):
            continue
        if all(map(_is_unit, cells)):
            units[i] = cells
        elif _may_be_header(lines[i], width):
            names.append(i)
            if not lines[i].is_comment:
                break
    if names:  # a comment may stand below the header, and the header may itself be one
        best = max(names, key=lambda i: (_count_axes(lines[i].cells), not lines[i].is_comment))
        below = min((i for i in units if i > best), default=best)
        pairs = itertools.zip_longest(lines[best].cells, units.get(below, []), fillvalue="")
        return [_with_unit(*pair) for pair in pairs][: len(lines[best].cells)], lines[below + 1 :]
    if units and any(words_of(unit) not in ([], ["m"]) for unit in units[max(units)]):
        return units[max(units)], lines[max(units) + 1 :]  # by position they would be read as metres
    # A faulty first row is no title.
    return None, lines[next(i for i, line in enumerate(lines) if i == first or _is_faulty_row(line, width)) :]


def _may_be_header(line: _Line, width: int) -> bool:
    count = len(line.cells)
    if line.is_comment and not _count_axes(line.cells):
        return count == width and all(len(cell.split()) < 3 for cell in line.cells)  # or else it is prose
    # The second kind is too short because decimal commas split every value; reading on will say so.
    return count >= width or 2 * count == width > 4


def _count_axes(cells: Sequence[str]) -> int:
    """Of cells that name a coordinate and at most its unit."""
    return sum(bool(_AN_AXIS.match(cell)) and set(words_of(cell)[1:]) <= UNIT_WORDS for cell in cells)


def _is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell)) or cell.lower() in {"", "-", "%", "°", "km/h", "m/s", *UNIT_WORDS}


def _with_unit(name: str, unit: str) -> str:
    def spelt(words: list[str]) -> str:
        return _SAME_UNITS.get("".join(words), "".join(words))

    repeated = any(spelt(words_of(name)[1:][-count:]) == spelt(words_of(unit)) for count in (1, 2))
    return name if repeated or not unit else f"{name} {unit}"


def _refuse_short_header(above: list[_Line], first: _Line) -> None:
    """Reading by position would ignore its order and its units."""
    for number, cells, is_comment in above[-3:]:
        as_by_position = is_comment and [word for cell in cells for word in words_of(cell) if word != "m"] == ["x", "y"]
        if _count_axes(cells) > 1 and len(cells) < len(first.cells) and not as_by_position:
            raise InputError(
                f"line {number} names {len(cells)} columns, and line {first.number} has {len(first.cells)} values. "
                "Name them all; with decimal commas, separate the values by semicolons"
            )


def _refuse_thousands(rows: list[_Line], delimiter: str) -> None:
    """12,000 is twelve only if the comma may be this file's decimal mark, and 12.000 likewise."""
    doubtful: dict[str, tuple[int, str]] = {}
    marks: set[str] = set()
    for number, cells, _ in rows:
        for cell in cells:
            if match := MAYBE_THOUSANDS.fullmatch(cell):
                doubtful.setdefault(match[1], (number, cell))
            elif len(marks) < 2 and NUMBER.fullmatch(cell):
                marks |= {".", ","} & set(cell)
    for mark, (number, cell) in doubtful.items():
        if mark not in marks and (marks or mark == delimiter or len(doubtful) > 1 or _is_padded_in_part(rows)):
            raise InputError(f"line {number}: {cell} seems to have a thousands separator; save the numbers without one")


def _is_padded_in_part(rows: list[_Line]) -> bool:
    """A column with 800 and 1.500: whatever writes needless zeros after a decimal mark would have written 800.000."""
    columns = zip(*(row.cells for row in rows), strict=True)
    return any(
        any(map(str.isdecimal, column)) and any(MAYBE_THOUSANDS.fullmatch(x) and x.endswith("0") for x in column)
        for column in columns
    )


def _is_faulty_row(line: _Line, width: int) -> bool:
    if line.is_comment or len(line.cells) > width or (len(line.cells) == 1 and line.cells[0].isdecimal()):
        return False  # some programs begin with the number of rows
    return _count_numbers([*line.cells[:1], *(cell for cell in line.cells if not cell.isdecimal())]) > 0


def _without_comment(line: str, delimiter: str) -> str:
    """The # of "Point #" or "Bus stop #4" starts no comment if cells follow: they must not vanish."""
    for mark in itertools.islice(_LATE_HASH.finditer(line), 20):
        before, (text, *later) = line[: mark.start()], line[mark.end() :].split(delimiter)
        if delimiter == " ":
            return before
        later = [cell.strip() for cell in later]
        prose = text[:1].isspace() and text.strip() and not _count_numbers(later)
        follows_number = NUMBER.fullmatch(before.rpartition(delimiter)[2].strip())
        if before.count('"') % 2 == 0 and (prose or follows_number or not any(later)):
            return before
    return line


def _split(line: str, delimiter: str) -> list[str]:
    line = _without_comment(line, delimiter) if "#" in line else line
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
    return sum(NUMBER.fullmatch(cell) is not None for cell in cells)


def _is_data(cells: Sequence[str]) -> bool:
    return _count_numbers(cells) >= 2
