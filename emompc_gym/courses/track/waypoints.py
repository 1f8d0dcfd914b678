"""Telling a car's waypoints, with a heading and a speed, from a centre line with two widths."""

import itertools

import numpy as np

from ...common.checks import Floats
from ...errors import InputError
from .closure import as_complex

NAME_THEM = (
    "If the columns are not x, y and two widths, name them, "
    "as in columns=['x', 'y', 'heading', 'speed'] or --columns x,y,heading,speed"
)
_FEWEST = 8  # points; with fewer, widths may follow the direction by chance
_SAMPLES = 300  # so that the direction between two is not their noise


def refuse_waypoints(rows: Floats) -> None:
    """Either of the last two of four columns may be a heading: in rad or degrees, from any axis, either way round."""
    rows = rows[:: 1 + len(rows) // _SAMPLES]
    chords = np.diff(as_complex(rows))
    if np.count_nonzero(chords) < _FEWEST:
        return

    def spread(angles: Floats | float) -> float:
        """Of the chords, each turned back by its angle: 0 if they are then parallel, and 1 for a whole circuit."""
        return 1 - abs((chords * np.exp(-1j * angles)).sum()) / np.abs(chords).sum()

    for column, size in itertools.product((2, 3), (1, -1, np.pi / 180, -np.pi / 180)):
        if spread(0) > 0.01 and spread(size * rows[1:, column]) < 0.15 * spread(0):
            raise InputError(f"column {column + 1} follows the direction of travel, so it is no width. {NAME_THEM}")
