"""The electric car's searches and rare events, compiled. See `environment.stepping`."""

import math
from typing import Any

import numpy as np

from ..codegen.jit import helper, inlined, jit
from ..codegen.pointer import Pointer, pointer
from ..common.checks import Floats, Singles
from ..environment.events import FIRST_FAILURE
from ..environment.layout import (
    FIRST_ROW,
    LENGTH,
    OWN,
    RANDOM_START,
    SEED,
    SETTINGS,
    TRAITS,
    H,
)
from ..environment.random_numbers import START_DRAW, uniform
from ..environment.stepping import advance_many, advance_one, refresh_rows
from .corridor import FIRM, GENTLE
from .road import (
    BONUS,
    COLUMNS,
    FIRM_AT,
    GENTLE_AT,
    GRADE,
    HEIGHT,
    LIMIT,
    PROGRESS_BONUS,
    RISE,
    START,
    STOP_AT,
    STOP_FOR,
)

EMPTY = FIRST_FAILURE

# In a row: the state, and what MOVE leaves. The car entered its stretch at ENTERED. Up to there it EARNED a bonus, and
# was at most OVER a limit of OVER_LIMIT.
V, S, POSITION = 0, 1, 4
DRAWN, CURRENT, LAST_V, LAST_S, LAST_POSITION, ENTERED, EARNED, OVER, OVER_LIMIT = range(OWN, OWN + 9)
# Where it is in the table, and all that the routines need from there. A height is a line: LEVEL + SINE position.
ROW, ROW_AHEAD, NEXT_STOP, WAITED, SLOPE, SPEED_LIMIT, PAY, LEVEL, SINE, LEAVE_AT = range(OWN + 9, OWN + 19)
AHEAD_FROM, AHEAD_TO, AHEAD_LEVEL, AHEAD_SINE = range(OWN + 19, OWN + 23)
TARGET_AT, TARGET_SPEED, BRAKE_AT, BRAKE_SPEED, HALT_AT, HALT_FOR, FINISH_AT = range(OWN + 23, OWN + 30)
# The totals.
EXCESS, RAN_STOP, CHARGE, TIME, ENERGY, MAX_EXCESS, STOPS_RUN, LEAST_CURRENT, MOST_CURRENT = range(OWN + 30, OWN + 39)
# In the constants. KINETIC_WORTH turns v² into the reward's seconds.
FIRST_CHARGE, KINETIC_WORTH = range(SETTINGS, SETTINGS + 2)
PER_LENGTH = TRAITS  # in a course's record

STOP_TOLERANCE = 2.0  # m
HALTED = 0.1  # m/s
PREVIEW = 15.0  # s at the limit, over which the gradient ahead is averaged; but not beyond the target
SHORTEST_PREVIEW = 0.01  # m
FAILURE_PENALTY = 20.0
_NOWHERE = 1e30  # in a row, which must be finite, for the table's infinity


@inlined
def _entry(table: Pointer, index: float) -> Pointer:
    return pointer(table, COLUMNS * int(index))


@inlined
def _seek(table: Pointer, index: float, position: float) -> float:
    """A route's first row starts at 0 and its last at infinity, so the search stays within it."""
    while _entry(table, index)[COLUMNS + START] <= position:
        index += 1
    while _entry(table, index)[START] > position:
        index -= 1
    return index


@inlined
def _pressing(here: Pointer, column: int, braking: float, stop: float) -> tuple[float, float]:
    """The next stop or the row's drop in the limit, whichever needs braking first: its position and its speed."""
    at, speed = here[column], here[column + 1]
    return (min(_NOWHERE, stop), 0.0) if 2 * braking * stop <= speed * speed + 2 * braking * at else (at, speed)


@helper
def _start(row: Pointer, settings: Pointer, course: Pointer, table: Pointer) -> None:
    row[S] = settings[FIRST_CHARGE]
    row[POSITION] = uniform(row[SEED], START_DRAW) * course[LENGTH] / 2 * settings[RANDOM_START]
    row[ROW] = row[ROW_AHEAD] = _seek(table, course[FIRST_ROW], row[POSITION])
    row[NEXT_STOP] = course[FIRST_ROW]
    while _entry(table, row[NEXT_STOP])[STOP_AT] < row[POSITION]:
        row[NEXT_STOP] += 1


@helper
def _locate(row: Pointer, settings: Pointer, course: Pointer, table: Pointer) -> None:
    """Copy from the table what holds until the car, or the end of its preview, leaves a stretch."""
    here, stop, position = _entry(table, row[ROW]), _entry(table, row[NEXT_STOP]), row[POSITION]
    row[SLOPE], row[SPEED_LIMIT], row[PAY] = here[GRADE], here[LIMIT], here[BONUS]
    row[LEVEL], row[SINE] = here[HEIGHT] - here[RISE] * here[START], here[RISE]
    row[LEAVE_AT] = min(_NOWHERE, here[COLUMNS + START], stop[STOP_AT] - STOP_TOLERANCE)
    row[TARGET_AT], row[TARGET_SPEED] = _pressing(here, GENTLE_AT, GENTLE, stop[STOP_AT])
    row[BRAKE_AT], row[BRAKE_SPEED] = _pressing(here, FIRM_AT, FIRM, stop[STOP_AT])
    row[HALT_AT], row[HALT_FOR] = min(_NOWHERE, stop[STOP_AT]), stop[STOP_FOR]
    if stop[STOP_AT] <= course[LENGTH]:
        row[FINISH_AT] = _NOWHERE
    else:  # a trip that ends with a stop is finished once that is served
        served = row[NEXT_STOP] > course[FIRST_ROW] and pointer(stop, -COLUMNS)[STOP_AT] == course[LENGTH]
        row[FINISH_AT] = -_NOWHERE if served else course[LENGTH]

    window = max(SHORTEST_PREVIEW, min(PREVIEW * here[LIMIT], row[TARGET_AT] - position))
    row[ROW_AHEAD] = _seek(table, row[ROW_AHEAD], position + window)
    ahead = _entry(table, row[ROW_AHEAD])
    row[AHEAD_LEVEL], row[AHEAD_SINE] = ahead[HEIGHT] - ahead[RISE] * ahead[START], ahead[RISE]
    # A little beyond, since a preview up to the target ends right between two stretches.
    row[AHEAD_FROM], row[AHEAD_TO] = ahead[START] - 1e-6, min(_NOWHERE, ahead[COLUMNS + START] + 1e-6)


@inlined
def _follow(row: Pointer, settings: Pointer, course: Pointer, table: Pointer) -> None:
    _travel(row, course, table)
    row[EARNED] += _serve_stops(row, settings, table)
    _locate(row, settings, course, table)


@inlined
def cost_of_slowing(kinetic_worth: Any, low: Any, high: Any) -> Any:
    """More than the time and the energy lost in braking gently from `high` to `low` and getting back."""
    return 2 / GENTLE * (high - low) + 2 * kinetic_worth * (high * high - low * low)


@inlined
def _travel(row: Pointer, course: Pointer, table: Pointer) -> None:
    """Follow the step through each stretch that it leaves."""
    v, position, end, here = row[LAST_V], row[LAST_POSITION], row[POSITION], _entry(table, row[ROW])
    while here[COLUMNS + START] <= end:
        leave, limit = here[COLUMNS + START], min(here[LIMIT], here[COLUMNS + LIMIT])
        # v² is linear in the distance.
        speed = math.sqrt(max(0.0, v * v + (row[V] * row[V] - v * v) * (leave - position) / (end - position)))
        if speed - limit > row[OVER]:
            row[OVER], row[OVER_LIMIT] = speed - limit, limit
        row[EARNED] += here[BONUS] * max(0.0, min(leave, course[LENGTH]) - row[ENTERED])
        here, row[ENTERED] = pointer(here, COLUMNS), leave
        row[ROW] += 1


@inlined
def _serve_stops(row: Pointer, settings: Pointer, table: Pointer) -> float:
    """Count the wait at the next stop, or that it was run. Returns the bonus for waiting, or minus the fine."""
    stop, bonus = _entry(table, row[NEXT_STOP]), 0.0
    while row[POSITION] > stop[STOP_AT] + STOP_TOLERANCE:
        left = stop[STOP_FOR] - row[WAITED]
        bonus -= FAILURE_PENALTY + 2 * left + cost_of_slowing(settings[KINETIC_WORTH], 0.0, max(row[LAST_V], row[V]))
        stop, row[WAITED], row[RAN_STOP] = pointer(stop, COLUMNS), 0.0, 1
        row[NEXT_STOP] += 1
        row[STOPS_RUN] += 1
    if row[POSITION] >= stop[STOP_AT] - STOP_TOLERANCE and row[V] <= HALTED:
        waited = min(settings[H], stop[STOP_FOR] - row[WAITED]) if row[LAST_V] <= HALTED else 0.0
        bonus += PROGRESS_BONUS * waited
        row[WAITED] += waited
        if row[WAITED] >= stop[STOP_FOR] - 1e-9:
            row[WAITED] = 0.0
            row[NEXT_STOP] += 1
    return bonus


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
