"""Telling a file's format by its content, since names are not to be trusted."""

import re
from pathlib import Path
from typing import Any

from ..errors import InputError
from .choosing import choose_line
from .geojson import geojson_lines
from .limits import MAX_BYTES
from .lines import Line
from .markup import ROOTS, markup_lines
from .osrm import is_answer, osrm_line
from .packing import OTHER_WORKBOOK, is_zip, unpacked
from .tables.naming import ColumnNames, table_of
from .tables.parsing import parse_table
from .tables.table import Table
from .tables.vbox import is_vbox, vbox_table
from .tables.workbook import read_workbook
from .text import decode, parse_json, read_bytes

# Not any tag: a .vdri file begins with "<s>".
_MARKUP = re.compile(rf"\s*<(\?xml|!|(\w+:)?(html|{'|'.join(ROOTS)})\b)", re.IGNORECASE)
_JSON = re.compile(r"\s*(\{\s*[\"}]|\[\s*[\[{])")


def read_content(path: Path) -> bytes:
    return unpacked(read_bytes(path, MAX_BYTES))


def parse(content: bytes, wanted: str | int | None, option: str, columns: ColumnNames) -> Table | Line:
    """Of several lines or sheets, the one that is `wanted`. `option` is the user's name for that argument."""
    found = _parse(content, wanted, option, columns)
    if columns is not None and isinstance(found, Line):
        raise InputError("is no table; leave out columns")
    return found


def _parse(content: bytes, wanted: str | int | None, option: str, columns: ColumnNames) -> Table | Line:
    if is_zip(content):
        return read_workbook(content, wanted, option, columns)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(OTHER_WORKBOOK)
    if content[8:12] == b".FIT":
        raise InputError("is a FIT file; export it as GPX or TCX")
    text = decode(content)
    if _MARKUP.match(text):
        return choose_line(markup_lines(text), wanted, option)
    if re.search(r"LINESTRING ?Z?M? ?\(", text[:10_000], re.IGNORECASE):
        raise InputError("holds its line as WKT; export it as GeoJSON, or its vertices as CSV")
    if is_vbox(text):
        return vbox_table(text, columns)
    if not (_JSON.match(text) or '"coordinates":' in text):
        return parse_table(text, columns)
    document = parse_json(text)
    if is_answer(document):
        return osrm_line(document, wanted, option)
    return _named_lists(document, columns) or choose_line(geojson_lines(document, text), wanted, option)


def _named_lists(document: Any, columns: ColumnNames) -> Table | None:
    """Named lists of numbers, as MPCC keeps a track."""
    named = document.items() if isinstance(document, dict) and "type" not in document else ()
    lists = {name: each for name, each in named if isinstance(each, list) and float in map(type, each[:1])}
    if len(lists) < 2:
        return None
    if len(sizes := {len(each): name for name, each in lists.items()}) > 1:
        (one, first), (other, second), *_ = sizes.items()
        raise InputError(f"its lists differ in length: {first!r:.40} has {one} entries, and {second!r:.40} {other}")
    return table_of(list(lists.values()), list(lists), columns)
