"""The table in a .vbo file, as Racelogic's VBOX loggers and many lap timers write it."""

import re

from ...errors import InputError
from .cells import NUMBER
from .naming import ColumnNames
from .parsing import parse_table
from .table import Table

_NAMES = re.compile(r"^\[column names\]", re.IGNORECASE | re.MULTILINE)
_DATA = re.compile(r"^\[data\]", re.IGNORECASE | re.MULTILINE)


def is_vbox(text: str) -> bool:
    return bool(_NAMES.search(text, 0, 100_000))


def vbox_table(text: str, columns: ColumnNames) -> Table:
    """Its positions are in minutes of arc, and its longitudes count to the west."""
    settings, body = _NAMES.split(text, maxsplit=1)
    table = parse_table("\n" * settings.count("\n") + _DATA.sub("", body), columns)
    for spellings, degrees_per_minute in ((("lat", "latitude"), 1 / 60), (("long", "longitude", "lon"), -1 / 60)):
        if not (found := table.named(spellings)):
            raise InputError(f"is a VBOX file without the column {spellings[0]}")
        for row in table.rows:
            if NUMBER.fullmatch(cell := row[found[0].place]):
                row[found[0].place] = str(float(cell.replace(",", ".")) * degrees_per_minute)
    return table
