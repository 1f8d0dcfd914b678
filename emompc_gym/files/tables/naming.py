"""The option `columns`, by which a user names a table's columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from .table import Table
from .units import COMPASS_WORDS, UNIT_WORDS, stem_and_unit, words_of

ColumnNames = Sequence[str | None] | str | None


def as_named(header: Sequence[str] | None, width: int, columns: ColumnNames) -> list[str]:
    """The user's names in place of the `header`, with "" for a skipped column. A name without a unit keeps the old."""
    names = columns.split(",") if isinstance(columns, str) else columns
    if not isinstance(names, list | tuple) or not all(name is None or isinstance(name, str) for name in names):
        raise InputError(f'columns must be a list of names, such as ["x", "y", None], not {columns!r:.80}')
    if len(names) != width:
        raise InputError(f"has {width} columns, and columns names {len(names)}; give - for each that is to be skipped")
    return [_renamed(old, name or "") for old, name in zip(header or [""] * width, names, strict=True)]


def _renamed(old: str, name: str) -> str:
    if not (words := words_of(name)):
        return ""
    is_coordinate = words[0].startswith(("lat", "lon", "lng"))  # whose unit may name a hemisphere, as in °W
    unit_words = UNIT_WORDS | COMPASS_WORDS if is_coordinate else UNIT_WORDS
    inherited = "" if stem_and_unit(name, unit_words)[1] else stem_and_unit(old, unit_words)[1]
    return f"{name} {inherited}".strip()


def table_of(lists: Sequence[Any], header: Sequence[str] | None, columns: ColumnNames) -> Table:
    """From one list of values for each column."""
    names = list(header or []) if columns is None else as_named(header, len(lists), columns)
    values = zip(*(each if isinstance(each, list) else np.ravel(each).tolist() for each in lists), strict=True)
    rows = [["" if value is None else str(value) for value in row] for row in values]
    return Table(names, rows, list(range(1, len(rows) + 1)))
