"""The race car's searches and rare events, compiled. See `environment.stepping`."""

import math
from typing import Any

import numpy as np

from ..codegen.jit import helper, inlined, jit
from ..codegen.pointer import Pointer, pointer
from ..common.checks import Floats, Singles
from ..courses.track.centre_line import CURVATURE, LEFT, RIGHT, X, Y, point_on
from ..environment.events import FIRST_FAILURE
from ..environment.layout import (
    ENDING,
    FIRST_ROW,
    LENGTH,
    OWN,
    RANDOM_START,
    SEED,
    STEPS,
    TRAITS,
    H,
)
from ..environment.random_numbers import START_DRAW, uniform
from ..environment.stepping import advance_many, advance_one, refresh_rows
from .course import COLUMNS, HEADING

OFF_TRACK, SPUN = FIRST_FAILURE, FIRST_FAILURE + 1

# In a row. The car is SHARE of the way along the table's row ENTRY. LINE is the arc length at which its lap ends, and
# CROSSED the share of the step that it took to get there. LAP_TIMES is the first of one for each lap.
ARC, OFFSET, XI, KAPPA, ENTRY, SHARE, ROOM_LEFT, ROOM_RIGHT, PER_ROW, LAST_ARC, LAST_OFFSET = range(OWN, OWN + 11)
LINE, CROSSED, LAPS_DONE, LAP_BEGAN, DEVIATION, TIME, MAX_OFFSET, LAP_TIMES = range(OWN + 11, OWN + 19)
# In a course's record.
ROWS, CLOSED, PER_LENGTH, PER_WIDEST_SQUARED = range(TRAITS, TRAITS + 4)

SMALL_STEP = 0.12  # of a row of the table
SPINNING = math.pi / 2  # of xi


@inlined
def _place(course: Pointer, arc: float) -> float:
    """Beyond the ends of an open course it leaves [0, ROWS]."""
    laps = arc * course[PER_LENGTH]
    return (laps - np.floor(laps) if course[CLOSED] else laps) * course[ROWS]


@inlined
def _entry(course: Pointer, place: float) -> tuple[float, float]:
    """The table's row at `place`, and how far on from it that is."""
    whole = np.floor(min(course[ROWS] - 1, max(0.0, place)))
    return course[FIRST_ROW] + whole, place - whole


@inlined
def _at(table: Pointer, index: float) -> Pointer:
    return pointer(table, COLUMNS * int(index))


@inlined
def _between(entry: Pointer, t: float, column: int) -> float:
    return entry[column] + t * (entry[COLUMNS + column] - entry[column])


@helper
def _start(row: Pointer, settings: Pointer, course: Pointer, table: Pointer) -> None:
    arc = side = xi = 0.0
    if settings[RANDOM_START]:
        arc = uniform(row[SEED], START_DRAW) * course[LENGTH] * (1 if course[CLOSED] else 0.5)
        side, xi = uniform(row[SEED], START_DRAW + 1), 0.2 * uniform(row[SEED], START_DRAW + 2) - 0.1
    index, t = _entry(course, _place(course, arc))
    entry = _at(table, index)
    x, y, tx, ty = point_on(entry, t)
    left, right = _between(entry, t, LEFT), _between(entry, t, RIGHT)
    offset = 0.3 * (side * (left + right) - right) * settings[RANDOM_START]
    row[0], row[1], row[2], row[ARC] = x - ty * offset, y + tx * offset, math.atan2(ty, tx) + xi, arc


@inlined
def _locate(row: Pointer, settings: Pointer, course: Pointer, table: Pointer) -> None:
    _search(row, course, table)
    row[LINE] = row[ARC] * course[CLOSED] + course[LENGTH]


@inlined
def _follow(row: Pointer, settings: Pointer, course: Pointer, table: Pointer) -> None:
    _search(row, course, table)
    racing = not row[ENDING] and min(row[ROOM_LEFT], row[ROOM_RIGHT]) >= 0 and abs(row[XI]) <= SPINNING
    if racing and row[ARC] >= row[LINE]:
        before = row[LAST_ARC]
        row[CROSSED] = (row[LINE] - before) / (row[ARC] - before) if before < row[LINE] else 0.0
        now = (row[STEPS] + row[CROSSED]) * settings[H]
        row[LAP_TIMES + int(row[LAPS_DONE])], row[LAP_BEGAN] = now - row[LAP_BEGAN], now
        row[LAPS_DONE] += 1
        row[LINE] += course[LENGTH]


@helper
def _search(row: Pointer, course: Pointer, table: Pointer) -> None:
    """Find the car's foot on the centre line, downhill from the arc length that the model has predicted.

    Being local, the search stays on its own branch where a track crosses itself, at a cost that is the same for
    any length.
    """
    arc, tries, per_row = row[ARC], 0, course[ROWS] * course[PER_LENGTH]
    while True:
        index, t = _entry(course, _place(course, arc))
        entry = _at(table, index)
        x, y, tx, ty = point_on(entry, t)
        along, offset = (row[0] - x) * tx + (row[1] - y) * ty, (row[1] - y) * tx - (row[0] - x) * ty
        # Newton's step, damped near the centre of curvature, and kept within a fraction of a turn.
        kappa = _between(entry, t, CURVATURE) if 0 <= t <= 1 else 0.0
        step = along / max(0.25, 1 - kappa * offset)
        tries += 1
        if abs(step) * per_row < SMALL_STEP or tries == 40:
            break
        arc += step / max(1.0, 2 * abs(step * kappa))

    # The last step is a small share of a row, and is taken along the osculating circle.
    step = step if tries < 40 else 0.0
    turn = (entry[X + 1] * ty - entry[Y + 1] * tx) * per_row  # its sine, since the row
    heading = entry[HEADING] + turn * (1 + turn * turn * (1 / 6)) if abs(turn) < 0.03 else math.atan2(ty, tx)
    xi = row[2] - heading - kappa * step
    row[ARC], row[OFFSET] = arc + step, offset - 0.5 * kappa * step * along
    row[XI], t = xi - math.tau * np.floor(xi * (1 / math.tau) + 0.5), t + step * per_row
    if not 0 <= t <= 1:
        index, t = _entry(course, _place(course, arc + step))
        entry, t = _at(table, index), min(1.0, max(0.0, t))
    row[ENTRY], row[SHARE], row[PER_ROW] = index, t, per_row
    if not 0 <= _place(course, row[ARC]) <= course[ROWS]:
        row[PER_ROW] = 1e12  # beyond an open end SHARE does not tell the place, so no step is to count as small
    row[KAPPA] = _between(entry, t, CURVATURE)
    row[ROOM_LEFT], row[ROOM_RIGHT] = _between(entry, t, LEFT) - row[OFFSET], _between(entry, t, RIGHT) + row[OFFSET]


@jit
def advance(
    action: np.ndarray,
    observation: Singles,
    rewards: Singles,
    weights: Floats,
    memory: Floats,
    constants: Floats,
    courses: Floats,
    model: int,
) -> tuple[int, float]:
    arguments = action, observation, rewards, weights, memory, constants, courses, model
    return advance_one(_follow, *arguments)


@jit
def advance_batch(*arguments: Any) -> int:
    return advance_many(_start, _locate, _follow, *arguments)


@jit
def refresh(*arguments: Any) -> None:
    refresh_rows(_start, _locate, *arguments)
