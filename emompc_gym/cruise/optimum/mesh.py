"""The dynamic programme's grid: positions along a route, and at each the speeds within the corridor."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...common.checks import Floats, Integers
from ...courses.route.route import Route
from ..corridor import corridor

_TRAVEL = 0.6  # s between positions, at the highest speed there
_ACCELERATION_STEP = 0.06  # m/s²
_BELOW = np.array([0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.03])  # shares of the lowest v², for a weak car


class Mesh(NamedTuple):
    positions: Floats
    grades: Floats  # the mean from each position to the next
    floors: Floats  # the least v² in the corridor
    squares: Floats  # v², falling, of one position after another
    offsets: Integers  # where each position's begin


def make_mesh(route: Route, refinement: float) -> Mesh:
    changes = route.starts[np.diff(route.limits, prepend=0) != 0]
    marks = np.union1d(np.append(changes, route.length), route.stop_positions)
    fine = np.union1d(marks, np.linspace(0, route.length, int(min(4 * route.length, 4e6))))
    clock = np.concatenate([[0], np.cumsum(np.diff(fine) / np.sqrt(corridor(route, fine)[1][1:]).clip(1.0))])
    pieces = [np.zeros(1)]
    for start, end in pairwise(marks):
        first, last = np.interp([start, end], fine, clock)
        inner = np.linspace(first, last, max(2, round((last - first) * refinement / _TRAVEL)) + 1)[1:-1]
        pieces += [np.interp(inner, clock, fine), np.array([end])]
    positions = np.concatenate(pieces)

    floors, ceilings = corridor(route, positions)
    spacings = 2 * _ACCELERATION_STEP / refinement * (_TRAVEL / refinement) * np.sqrt(ceilings).clip(1.0)
    # Counted from the top, so that a constant limit gives the same speeds at each position.
    columns = [
        np.concatenate([np.arange(high, low + spacing / 4, -spacing), [low], _BELOW * low]) if high > 0 else np.zeros(1)
        for low, high, spacing in zip(floors, ceilings, spacings, strict=True)
    ]
    grades = np.tan(np.arcsin(np.diff(route.height(positions)) / np.diff(positions)))
    return Mesh(positions, grades, floors, np.concatenate(columns), np.cumsum([0, *map(len, columns)]))
