"""The table on a sheet of an Excel workbook. Formulas are not run: their saved results are read."""

import dataclasses
import datetime
import io
import re
import warnings
from typing import Any

from ..errors import InputError
from .limits import MAX_POINTS, check_points
from .lines import choose
from .packing import members
from .table_text import parse_table
from .tables import NUMBER, Table

_MOST_CELLS = 5 * MAX_POINTS
_UNSAVED = re.compile(  # a cell with a formula and no result, as programs that do not calculate write it
    rb'<c r="(\w{1,10})"(?![^<>]*t="str")[^<>]*+><f[^<>]*+>[^<>]*+</f>(?:<v ?/>|<v></v>)?</c>'
)


def read_workbook(content: bytes, wanted: str | int | None, option: str) -> Table:
    """Of several sheets with tables, the one that is `wanted`. It then has that sheet's name."""
    for member in members(content):
        if b"<!ENTITY" in member.replace(b"\0", b""):
            raise InputError("has an XML entity; entities are not expanded")
        if unsaved := _UNSAVED.search(member):
            raise InputError(f"the formula in {unsaved[1].decode()} has no result; open the workbook and save it")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            sheets = _sheets(content)
    except InputError:
        raise
    except Exception as error:  # openpyxl fails in ways of its own
        raise InputError(f"is a damaged workbook, or none ({error!s:.100})") from None
    if not sheets:
        raise InputError("has no sheet with a table of numbers")
    names = list(sheets)
    if len(names) == 1 and wanted not in names:
        return parse_table(sheets[names[0]])
    sizes = [f"{text.count(chr(10)) + 1} rows" for text in sheets.values()]
    name = names[choose([[name] for name in names], sizes, wanted, option)]
    return dataclasses.replace(parse_table(sheets[name]), sheet=name)


def _sheets(content: bytes) -> dict[str, str]:
    """Those that are shown and hold rows of numbers, as text with tabs."""
    import openpyxl  # slow to import

    book, found, cells = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True), {}, 0
    for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
        sheet.reset_dimensions()  # which some programs state wrongly
        rows: list[list[str]] = []
        for row in sheet.iter_rows():
            check_points(len(rows) - 50_000)  # a sheet may be formatted down to its last row
            if (cells := cells + len(row)) > _MOST_CELLS:
                raise InputError(f"has more than the limit of {_MOST_CELLS:,} cells")
            rows.append(list(map(_text, row)))
        if sum(sum(map(bool, map(NUMBER.fullmatch, row))) > 1 for row in rows) > 1:
            margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows if any(row))
            found[sheet.title] = "\n".join("\t".join(row[margin:]) for row in rows).rstrip()
    return found


def _text(cell: Any) -> str:
    """As the sheet shows it, but unrounded."""
    value = cell.value
    if isinstance(value, int | float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{100 * value:.15g}%"
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).replace('"', "").split())
