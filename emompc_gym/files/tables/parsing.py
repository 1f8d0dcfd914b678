"""Reading a table from a text file, as people and spreadsheets save them."""

import csv
import itertools
import re

import numpy as np

from ...errors import InputError
from ..limits import MAX_LINE, check_points
from .cells import NUMBER, count_values, is_data, measure
from .header import AN_AXIS, Header, Row, count_axes, header_and_body
from .naming import ColumnNames, as_named
from .table import Table
from .thousands import refuse_thousands
from .units import words_of

# A spreadsheet's error, such as #N/A or ####, starts no comment: its row must not vanish.
_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf"""["']?(?!{_ERROR}|#+["']?[,;\t]\s*["']?[-+.\d])(#+|%+|//|```)""")
_LATE_HASH = re.compile(rf"(?<=\s)(?!{_ERROR})#")
_SPACED_DECIMALS = re.compile(r"\s*+(?:[-+]?\d++(?:,\d++)?+(?:\s++|$))++")  # 1,5 2,5
_FEET = re.compile(r"[-+]?[\d.,]++'")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
_DELIMITERS = (";", "\t", "|", ",", " ")


def parse_table(text: str, columns: ColumnNames = None) -> Table:
    """Comments, empty rows, totals and whatever stands above the header are left out. No other row is."""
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
        lines.append(Row(number, cells, comment is not None))
    header, body = header_and_body(_without_numbered_header(lines))
    header = header or _header_in_another_style([pair for pair in numbered if pair[0] < body[0].number], body[0])
    if header is None and columns is None:
        _refuse_short_header([line for line in lines if line.number < body[0].number], body[0])
    rows, sections = _rows_and_sections(body, header)
    names = header.names if header else None
    if columns is not None:
        names = as_named(names, len(names) if names else max(len(row.cells) for row in rows), columns)
    _fill_up(rows, len(names) if names else len(rows[0].cells), delimiter)
    notes: tuple[str, ...] = (header.note,) if header and header.note else ()
    if len(rows) - 1 not in sections and _are_totals(rows):
        notes += (f"the totals in line {rows.pop().number} were left out",)
    refuse_thousands(rows, delimiter)
    return Table(names, [row.cells for row in rows], [row.number for row in rows], sections, notes=notes)


def _rows_and_sections(body: list[Row], header: Header | None) -> tuple[list[Row], list[int]]:
    """The rows of data, and those of them before which the header is repeated."""
    header_rows = {tuple(row.cells) for row in header.rows} if header else set()
    rows: list[Row] = []
    sections = set()
    for row in body:
        if header and row.cells == header.rows[0].cells:
            sections.add(len(rows))
        elif not row.is_comment and not (len(rows) in sections and tuple(row.cells) in header_rows):
            rows.append(row)
    if not rows:
        raise InputError("has no rows of numbers below its header")
    return rows, sorted(sections - {0, len(rows)})


def _fill_up(rows: list[Row], width: int, delimiter: str) -> None:
    check_points(max(len(rows), len(rows) * width // 50))
    for number, cells, _ in rows:
        if len(cells) > width:
            hint = "; with decimal commas, separate the values by semicolons" if delimiter == "," else ""
            raise InputError(f"line {number} has {len(cells)} values where {width} are expected{hint}")
        cells += [""] * (width - len(cells))


def _delimiter(sample: list[str]) -> str:
    data = {mark: [line for line in sample if is_data(_split(line, mark))] for mark in _DELIMITERS}
    spaced = data.pop(" ")  # which may also be titles, or rows with spaces within their cells
    best = max(data, key=lambda mark: len(data[mark]))
    has_decimal_commas = best == "," and all(line in spaced and _SPACED_DECIMALS.fullmatch(line) for line in data[","])
    return " " if has_decimal_commas or len(spaced) >= 2 * len(data[best]) else best


def _without_numbered_header(lines: list[Row]) -> list[Row]:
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


def _header_in_another_style(above: list[tuple[int, str]], first: Row) -> Header | None:
    """One that was typed by hand, with another separator than the program put between the numbers."""
    for number, line in above[:-4:-1]:
        for delimiter in _DELIMITERS:
            cells = _split(line.lstrip(" #%/"), delimiter)
            if len(cells) == len(first.cells) and not count_values(cells) and any(map(AN_AXIS.match, cells)):
                return Header(cells, [Row(number, cells, is_comment=False)])
    return None


def _refuse_short_header(above: list[Row], first: Row) -> None:
    """Reading by position would ignore its order and its units."""
    for number, cells, is_comment in above[-3:]:
        as_by_position = is_comment and [word for cell in cells for word in words_of(cell) if word != "m"] == ["x", "y"]
        if count_axes(cells) > 1 and len(cells) < len(first.cells) and not as_by_position:
            raise InputError(
                f"line {number} names {len(cells)} columns, and line {first.number} has {len(first.cells)} values. "
                "Name them all; with decimal commas, separate the values by semicolons"
            )


def _are_totals(rows: list[Row]) -> bool:
    """Whether the last row is so labelled, and holds the sum of a column."""
    if len(rows) < 4 or not any(map(_TOTAL.fullmatch, rows[-1].cells)):
        return False
    *numbers, last = np.array([[measure(cell)[0] for cell in row.cells] for row in rows]).clip(-1e100, 1e100)
    return bool((np.isclose(np.nansum(numbers, axis=0), last, rtol=1e-3) & (last != 0)).any())


def _without_comment(line: str, delimiter: str) -> str:
    """The # of "Point #" or "Bus stop #4" starts no comment if cells follow: they must not vanish."""
    for mark in itertools.islice(_LATE_HASH.finditer(line), 20):
        before, (text, *later) = line[: mark.start()], line[mark.end() :].split(delimiter)
        if delimiter == " ":
            return before
        later = [cell.strip() for cell in later]
        prose = text[:1].isspace() and text.strip() and not count_values(later)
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
    cells = [cell.strip() for cell in cells]
    if "'" in line or '"' in line:
        cells = [cell if _FEET.fullmatch(cell) else cell.strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
