"""The table on a sheet of an Excel workbook. Formulas are not run: their saved results are read."""

import dataclasses
import datetime
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...errors import InputError
from ..choosing import choose
from ..limits import MAX_POINTS, check_points
from ..packing import members
from .cells import UNSAVED, is_data
from .naming import ColumnNames
from .number_formats import as_shown
from .parsing import parse_table
from .table import Table

_MOST_CELLS = 5 * MAX_POINTS
_FORMULA = re.compile(rb"<(\w{1,20}:)?f[ >]")
# Programs that do not calculate ask the next one to, or leave the results out.
_UNCALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)|</(\w{1,20}:)?f>\s*+</""")


class _Sheet(NamedTuple):
    text: str  # with tabs
    notes: tuple[str, ...]


def read_workbook(content: bytes, wanted: str | int | None, option: str, columns: ColumnNames) -> Table:
    """Of several sheets with tables, the one that is `wanted`. It then has that sheet's name."""
    has_formulas = is_uncalculated = False
    for member in members(content):
        if b"<!ENTITY" in member.replace(b"\0", b""):
            raise InputError("has an XML entity; entities are not expanded")
        has_formulas |= bool(_FORMULA.search(member))
        is_uncalculated |= bool(_UNCALCULATED.search(member))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            sheets = _sheets(content, has_formulas, is_uncalculated)
    except InputError:
        raise
    except Exception as error:  # openpyxl fails in ways of its own
        raise InputError(f"is a damaged workbook, or none ({error!s:.100})") from None
    if not sheets:
        raise InputError("has no sheet with a table of numbers")
    names = list(sheets)
    is_chosen = len(names) > 1 or wanted in names
    sizes = [f"{sheet.text.count(chr(10)) + 1} rows" for sheet in sheets.values()]
    name = names[choose([[name] for name in names], sizes, wanted, option) if is_chosen else 0]
    table = parse_table(sheets[name].text, columns)
    return dataclasses.replace(table, sheet=name if is_chosen else "", notes=table.notes + sheets[name].notes)


def _sheets(content: bytes, has_formulas: bool, is_uncalculated: bool) -> dict[str, _Sheet]:
    """Those that are shown and hold rows of numbers."""
    import openpyxl  # slow to import

    # It gives either the results or the formulas.
    results = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True) if has_formulas else None
    found, count = {}, 0
    for sheet in (sheet for sheet in results.worksheets if sheet.sheet_state == "visible"):
        rows: list[list[str]] = []
        computed = []
        sources = _rows(formulas[sheet.title]) if formulas else None
        for row in _rows(sheet):
            check_points(len(rows) - 50_000)  # a sheet may be formatted down to its last row
            if (count := count + len(row)) > _MOST_CELLS:
                raise InputError(f"has more than the limit of {_MOST_CELLS:,} cells")
            rows.append(list(map(_text, row)))
            if sources:
                computed += [cell for cell, source in zip(row, next(sources), strict=True) if source.data_type == "f"]
        unsaved, notes = _without_results(computed, is_uncalculated)
        for cell in unsaved:  # which is refused only if its column is read
            rows[cell.row - 1][cell.column - 1] = UNSAVED + cell.coordinate
        if sum(map(is_data, rows)) > 1:
            margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows if any(row))
            found[sheet.title] = _Sheet("\n".join("\t".join(row[margin:]) for row in rows).rstrip(), notes)
    return found


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # which some programs state wrongly
    return sheet.iter_rows()


def _without_results(computed: list[Any], is_uncalculated: bool) -> tuple[list[Any], tuple[str, ...]]:
    """Those of a sheet's cells with formulas; and notes. XlsxWriter and others save 0 in place of each result."""
    if is_uncalculated and not any(cell.value for cell in computed):
        return computed, ()
    unsaved = [cell for cell in computed if cell.value is None and cell.data_type != "str"]  # or else its result is ""
    zeros = [cell.coordinate for cell in computed if is_uncalculated and cell.value == 0]
    note = f"it was saved without recalculating, so a formula's 0 may be no result: {', '.join(zeros):.60}"
    return unsaved, (note,) if zeros else ()


def _text(cell: Any) -> str:
    """As the sheet shows it, but unrounded."""
    value = cell.value
    if type(value) in (int, float):
        return as_shown(value, cell.number_format or "General")
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).replace('"', "").split())
