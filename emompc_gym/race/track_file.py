"""A centre line from a CSV file."""

from pathlib import Path

import numpy as np

from .._checks import Floats
from .._tables import LENGTH_UNITS, Table, read_table
from ..errors import InputError

_COLUMNS = {
    "x": ("x", "x_ref", "x_center", "x_centre", "center_x", "centre_x", "pos_x", "east", "easting"),
    "y": ("y", "y_ref", "y_center", "y_centre", "center_y", "centre_y", "pos_y", "north", "northing"),
    "the right width": ("w_tr_right", "right_width", "width_right", "w_right", "right"),
    "the left width": ("w_tr_left", "left_width", "width_left", "w_left", "left"),
    "the width": ("width", "track_width", "w_tr"),
}


def read_centre_line(path: Path) -> tuple[Floats, list[Floats]]:
    """The points, and the left and right widths if the file has them."""
    table = read_table(path)
    values = {}
    for what, (column, unit) in _columns(table).items():
        values[what] = table.quantity(column, unit, what, LENGTH_UNITS)
        if "width" in what and (values[what] <= 0).any():
            row = int(np.argmax(values[what] <= 0))
            raise InputError(f"line {table.lines[row]}: {what} must be positive, not {table.rows[row][column]}")
    sides = [values[what] for what in ("the left width", "the right width") if what in values]
    if len(sides) == 1:
        raise InputError("has the width to one side only; give both, or one column 'width'")
    if not sides and "the width" in values:
        sides = [values["the width"] / 2] * 2
    return np.column_stack([values["x"], values["y"]]), sides


def _columns(table: Table) -> dict[str, tuple[int, str]]:
    """The place and unit of each column."""
    if table.header is None:
        if table.width not in (2, 4):
            raise InputError(
                f"has {table.width} columns and no header. Name the columns, or give x, y or "
                "x, y, right width, left width"
            )
        return {what: (column, "") for column, what in enumerate(list(_COLUMNS)[: table.width])}
    found = {what: place for what, spellings in _COLUMNS.items() if (place := table.find(spellings))}
    if not {"x", "y"} <= set(found):
        raise InputError(f"needs columns named x and y, but has {', '.join(table.header):.200}")
    unread = table.other_names(found.values())
    if len(found) == 2 and (widths := [name for name in unread if "width" in name.lower()]):
        raise InputError(f"cannot tell what {widths[0]!r} is; name the widths right_width and left_width")
    return found
