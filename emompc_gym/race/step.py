"""The race car's part of a step, compiled. See `environment.stepping`."""

import math
from typing import Any

import numpy as np

from .._checks import Floats, Singles
from ..codegen.jit import helper, inlined, jit
from ..codegen.pointer import Pointer, blend, pointer
from ..environment.chance import START_DRAW, uniform
from ..environment.events import FINISHED, FIRST_FAILURE, RUNNING, TIME_LIMIT, clip
from ..environment.layout import (
    ENDING,
    FIRST_ROW,
    LENGTH,
    MAX_STEPS,
    OWN,
    RANDOM_START,
    SEED,
    SETTINGS,
    STEPS,
    TRAITS,
    H,
)
from ..environment.stepping import advance_many, advance_one, refresh_rows
from .centre_line import CURVATURE, LEFT, RIGHT, X, Y, point_on
from .course import AHEAD, COLUMNS, CURVATURE_LIMIT, HEADING, PREVIEW_POINTS

OFF_TRACK, SPUN = FIRST_FAILURE, FIRST_FAILURE + 1

# In a row. The car is SHARE of the way along the table's row ENTRY. LAP_TIMES is the first of one for each lap.
# LOCATED says that the model has found the car itself, within the rows that the last search here has left it.
ARC, OFFSET, XI, KAPPA, ENTRY, SHARE, ROOM_LEFT, ROOM_RIGHT, LOCATED = range(OWN, OWN + 9)
PER_ROW, FIRST_ENTRY, LAST_ENTRY, LAST_ARC, LAST_OFFSET = range(OWN + 9, OWN + 14)
START, LAPS_DONE, LAP_BEGAN, DEVIATION, TIME, MAX_OFFSET, LAP_TIMES = range(OWN + 14, OWN + 21)
# In the constants, and in a course's record.
LAPS, BONUS_PER_METRE = range(SETTINGS, SETTINGS + 2)
ROWS, CLOSED, PER_LENGTH, PER_WIDEST_SQUARED = range(TRAITS, TRAITS + 4)

SMALL_STEP = 0.12  # of a row of the table
CRASH_PENALTY = 10.0
PROGRESS_BONUS = 2.0
# v_y, r, xi, d, kappa, room to the left and right, curvature ahead; the share of the lap comes last.
OBSERVATION_LIMITS = (200.0, 100.0, math.pi, 1e3, CURVATURE_LIMIT, 1e3, 1e3, *[CURVATURE_LIMIT] * PREVIEW_POINTS)
REWARD_LIMIT = 1e3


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
def _prepare(row: Pointer, settings: Pointer, course: Pointer, table: Pointer) -> None:
    row[LAST_ARC], row[LAST_OFFSET] = row[ARC], row[OFFSET]
    if row[STEPS] == 0:
        row[START] = row[ARC] * course[CLOSED]


@inlined
def _locate(row: Pointer, settings: Pointer, course: Pointer, table: Pointer) -> None:
    if not row[LOCATED]:
        _search(row, course, table)
    row[LOCATED] = 0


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
    row[FIRST_ENTRY], row[LAST_ENTRY] = course[FIRST_ROW], course[FIRST_ROW] + course[ROWS] - 1
    if not 0 <= _place(course, row[ARC]) <= course[ROWS]:
        row[PER_ROW] = 1e12  # beyond an open end SHARE does not tell the place, so no step is to count as small
    row[KAPPA] = _between(entry, t, CURVATURE)
    row[ROOM_LEFT], row[ROOM_RIGHT] = _between(entry, t, LEFT) - row[OFFSET], _between(entry, t, RIGHT) + row[OFFSET]


@inlined
def _settle(row: Pointer, settings: Pointer, course: Pointer, table: Pointer) -> tuple[int, float, float]:
    ending, share, line = RUNNING, 1.0, row[START] + (row[LAPS_DONE] + 1) * course[LENGTH]
    if min(row[ROOM_LEFT], row[ROOM_RIGHT]) < 0:
        ending = OFF_TRACK
    elif abs(row[XI]) > math.pi / 2:
        ending = SPUN
    elif row[ARC] >= line:
        crossed = (line - row[LAST_ARC]) / (row[ARC] - row[LAST_ARC]) if row[LAST_ARC] < line else 0.0
        now = (row[STEPS] + crossed) * settings[H]
        row[LAP_TIMES + int(row[LAPS_DONE])], row[LAP_BEGAN] = now - row[LAP_BEGAN], now
        row[LAPS_DONE] += 1
        if row[LAPS_DONE] == settings[LAPS]:
            ending, share = FINISHED, crossed  # only that share of the step belongs to the race
    row[TIME] = (row[STEPS] + share) * settings[H]
    row[STEPS] += 1
    if ending == RUNNING and row[STEPS] >= course[MAX_STEPS]:
        ending = TIME_LIMIT

    duration, before = share * settings[H], row[LAST_OFFSET]
    after = before + share * (row[OFFSET] - before)
    deviation = 0.5 * duration * (before * before + after * after)
    row[DEVIATION] += deviation
    row[MAX_OFFSET], row[ENDING] = max(row[MAX_OFFSET], abs(after)), ending
    # The bonus sums to the same for every finished race, and exceeds both costs on any step along the track.
    bonus = settings[BONUS_PER_METRE] * share * (row[ARC] - row[LAST_ARC])
    if ending >= FIRST_FAILURE:
        bonus = min(bonus, 0.0) - CRASH_PENALTY
    return (
        ending,
        clip(bonus - deviation * course[PER_WIDEST_SQUARED], REWARD_LIMIT),
        clip(bonus - duration, REWARD_LIMIT),
    )


@inlined
def _observe(row: Pointer, settings: Pointer, course: Pointer, table: Pointer, observation: Pointer) -> None:
    observation[0], observation[1], observation[2] = row[3], row[4], row[XI]
    observation[3], observation[4] = clip(row[OFFSET], OBSERVATION_LIMITS[3]), clip(row[KAPPA], CURVATURE_LIMIT)
    observation[5] = clip(row[ROOM_LEFT], OBSERVATION_LIMITS[5])
    observation[6] = clip(row[ROOM_RIGHT], OBSERVATION_LIMITS[6])
    ahead = pointer(_at(table, row[ENTRY]), AHEAD)
    blend(pointer(observation, 7), ahead, pointer(ahead, COLUMNS), row[SHARE], PREVIEW_POINTS)
    laps = row[ARC] * course[PER_LENGTH]
    observation[7 + PREVIEW_POINTS] = min(1.0, max(0.0, laps - np.floor(laps + 1e-9) * course[CLOSED]))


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
    return advance_one(_prepare, _locate, _settle, _observe, *arguments)


@jit
def advance_batch(*arguments: Any) -> int:
    return advance_many(_start, _prepare, _locate, _settle, _observe, *arguments)


@jit
def refresh(observations: Singles, weights: Floats, memory: Floats, constants: Floats, courses: Floats) -> None:
    refresh_rows(_start, _locate, _observe, observations, weights, memory, constants, courses)
