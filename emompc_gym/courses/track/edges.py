"""A track's widths from the points of its two edges, as MPCC and DeepRacer give them."""

import numpy as np

from ...common.checks import Floats
from ...errors import InputError
from ...files.tables.table import Table
from ...files.tables.units import LENGTHS

_PAIRS = (("i", "o"), ("inner", "outer"), ("left", "right"), ("l", "r"))


def edge_columns(table: Table, usual_unit: str) -> list[Floats]:
    """x and y of one edge and then of the other, from columns such as X_i or outer_y; or none."""
    for pair in _PAIRS:
        found = [table.find((f"{axis}_{edge}", f"{edge}_{axis}"), LENGTHS) for edge in pair for axis in "xy"]
        if len(columns := list(filter(None, found))) == 4:
            columns = [column._replace(unit=column.unit or usual_unit) for column in columns]
            return [table.quantity(column, "an edge", LENGTHS) for column in columns]
        if len(columns) == 3:
            raise InputError("has three of the four columns of its edges' points; give x and y of both")
    return []


def widths_between(rows: Floats) -> list[Floats]:
    """To the left and to the right. A row has x and y of the centre line, and of either edge beside it."""
    centre, *edges = (rows[:, 0::2] + 1j * rows[:, 1::2]).T
    onward = np.gradient(centre) if len(centre) > 1 else np.zeros(len(centre))
    sides = np.sign([((edge - centre) * onward.conj()).imag[onward != 0] for edge in edges])
    if not sides.size or (sides[0] * sides[1] < 0).mean() < 0.9 or abs(sides[0].mean()) < 0.8:
        raise InputError("its six coordinates are no centre line with an edge on either side")
    return [np.abs(edge - centre) for edge in edges[:: 1 if sides[0].sum() > 0 else -1]]
