"""The electric car's part of a step, compiled. See `environment.stepping`."""

import math
from typing import Any

import numpy as np

from .._checks import Floats, Singles
from ..codegen.jit import helper, inlined, jit
from ..codegen.pointer import Pointer, pointer
from ..environment.chance import START_DRAW, uniform
from ..environment.events import FINISHED, FIRST_FAILURE, REPORT, RUNNING, TIME_LIMIT, clip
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

# In a row: the state; the model's further input and results; where the car is in the table; the totals.
V, S, POSITION = 0, 1, 4
SLOPE, DRAWN, CURRENT, LAST_V, LAST_S, LAST_POSITION, ROW, ROW_AHEAD, NEXT_STOP, WAITED = range(OWN, OWN + 10)
EXCESS, RAN_STOP, CHARGE, TIME, ENERGY, MAX_EXCESS, STOPS_RUN, LEAST_CURRENT, MOST_CURRENT = range(OWN + 10, OWN + 19)
# In the constants. CHARGE_WORTH and KINETIC_WORTH turn charge and v² into the reward's seconds.
FIRST_CHARGE, CHARGE_WORTH, KINETIC_WORTH = range(SETTINGS, SETTINGS + 3)
PER_LENGTH = TRAITS  # in a course's record

STOP_TOLERANCE = 2.0  # m
HALTED = 0.1  # m/s
FAR = 5000.0  # m: the distance that stands for "none in sight"
PREVIEW = 15.0  # s at the limit, over which the gradient ahead is averaged
NOTICEABLE = 0.01  # m/s of speeding
FAILURE_PENALTY = 20.0
REWARD_LIMIT = 1e6
OBSERVATIONS = {  # name: lowest, highest
    "speed": (0, 200),
    "limit": (0, 200),
    "grade": (-1, 1),
    "grade_ahead": (-1, 1),
    "target_distance": (0, FAR),
    "target_speed": (0, 200),
    "brake_distance": (0, FAR),
    "brake_speed": (0, 200),
    "stop_distance": (-STOP_TOLERANCE, FAR),
    "wait": (0, 1e6),
    "route_share": (0, 1),
    "S": (0, 1),
}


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
def _height(entry: Pointer, position: float) -> float:
    return entry[HEIGHT] + entry[RISE] * (position - entry[START])


@inlined
def _pressing(here: Pointer, column: int, braking: float, stop: float, position: float) -> tuple[float, float]:
    """The distance to the next stop or to the row's drop in the limit, whichever needs braking first; its speed."""
    at, speed = here[column], here[column + 1]
    if 2 * braking * stop <= speed * speed + 2 * braking * at:
        at, speed = stop, 0.0
    return (max(0.0, at - position), speed) if at - position < FAR else (FAR, here[LIMIT])


@helper
def _start(row: Pointer, settings: Pointer, course: Pointer, table: Pointer) -> None:
    row[S] = settings[FIRST_CHARGE]
    row[POSITION] = uniform(row[SEED], START_DRAW) * course[LENGTH] / 2 * settings[RANDOM_START]
    row[ROW] = row[ROW_AHEAD] = _seek(table, course[FIRST_ROW], row[POSITION])
    row[NEXT_STOP] = course[FIRST_ROW]
    while _entry(table, row[NEXT_STOP])[STOP_AT] < row[POSITION]:
        row[NEXT_STOP] += 1


@inlined
def _prepare(row: Pointer, settings: Pointer, course: Pointer, table: Pointer) -> None:
    row[SLOPE] = _entry(table, row[ROW])[GRADE]
    row[LAST_V], row[LAST_S], row[LAST_POSITION] = row[V], row[S], row[POSITION]


@inlined
def _locate(row: Pointer, settings: Pointer, course: Pointer, table: Pointer) -> None:
    """Nothing: `_travel` follows the car from row to row."""


@inlined
def _observe(row: Pointer, settings: Pointer, course: Pointer, table: Pointer, observation: Pointer) -> None:
    position, here, stop = row[POSITION], _entry(table, row[ROW]), _entry(table, row[NEXT_STOP])
    observation[0], observation[1], observation[2] = min(row[V], 200.0), here[LIMIT], here[GRADE]
    distance, observation[5] = _pressing(here, GENTLE_AT, GENTLE, stop[STOP_AT], position)
    observation[6], observation[7] = _pressing(here, FIRM_AT, FIRM, stop[STOP_AT], position)

    window = max(0.01, min(PREVIEW * here[LIMIT], distance))
    row[ROW_AHEAD] = _seek(table, row[ROW_AHEAD], position + window)
    rise = _height(_entry(table, row[ROW_AHEAD]), position + window) - _height(here, position)
    observation[3] = np.float32(rise) / np.sqrt(np.float32(window * window - rise * rise))  # as exact as is observed
    observation[4] = distance
    observation[8] = max(-STOP_TOLERANCE, min(FAR, stop[STOP_AT] - position))
    observation[9] = max(0.0, min(1e6, stop[STOP_FOR] - row[WAITED]))
    observation[10], observation[11] = min(1.0, position * course[PER_LENGTH]), min(1.0, row[S])


@inlined
def _settle(row: Pointer, settings: Pointer, course: Pointer, table: Pointer) -> tuple[int, float, float]:
    bonus = _travel(row, settings, course, table) + _serve_stops(row, settings, table)

    ending, share, length, before = RUNNING, 1.0, course[LENGTH], row[LAST_POSITION]
    stops_left = _entry(table, row[NEXT_STOP])[STOP_AT] <= length
    if not stops_left and row[NEXT_STOP] > course[FIRST_ROW] and _entry(table, row[NEXT_STOP] - 1)[STOP_AT] == length:
        ending = FINISHED  # by the stop at the end
    elif not stops_left and row[POSITION] >= length:
        ending = FINISHED
        share = (length - before) / (row[POSITION] - before) if before < length else 1.0
    elif row[S] <= 0:
        ending, bonus = EMPTY, min(bonus, 0.0) - FAILURE_PENALTY
    row[TIME] = (row[STEPS] + share) * settings[H]
    row[STEPS] += 1
    if ending == RUNNING and row[STEPS] >= course[MAX_STEPS]:
        ending = TIME_LIMIT

    used = share * (row[LAST_S] - row[S])
    row[S], row[ENDING] = max(0.0, row[S]), ending
    row[CHARGE] += used
    row[ENERGY] += share * row[DRAWN]
    row[LEAST_CURRENT], row[MOST_CURRENT] = min(row[LEAST_CURRENT], row[CURRENT]), max(row[MOST_CURRENT], row[CURRENT])
    offended = row[EXCESS] > NOTICEABLE or row[RAN_STOP] > 0
    return (
        REPORT if ending == RUNNING and offended else ending,
        clip(bonus - used * settings[CHARGE_WORTH], REWARD_LIMIT),
        clip(bonus - share * settings[H], REWARD_LIMIT),
    )


@inlined
def _cost_of_slowing(settings: Pointer, low: float, high: float) -> float:
    """More than the time and the energy lost in braking gently from `high` to `low` and getting back."""
    return 2 / GENTLE * (high - low) + 2 * settings[KINETIC_WORTH] * (high * high - low * low)


@inlined
def _travel(row: Pointer, settings: Pointer, course: Pointer, table: Pointer) -> float:
    """Follow the step through each stretch that it touches. Returns the bonus for progress, less that for speeding."""
    v, position, end, here = row[LAST_V], row[LAST_POSITION], row[POSITION], _entry(table, row[ROW])
    entry, entry_speed, excess, limit, bonus = position, 0.0, 0.0, 1.0, 0.0
    while True:
        leave, exit_speed = min(end, here[COLUMNS + START]), row[V]
        if leave < end:  # v² is linear in the distance
            exit_speed = math.sqrt(max(0.0, v * v + (row[V] * row[V] - v * v) * (leave - position) / (end - position)))
        bonus += here[BONUS] * max(0.0, min(leave, course[LENGTH]) - entry)
        if max(entry_speed, exit_speed) - here[LIMIT] > excess:
            excess, limit = max(entry_speed, exit_speed) - here[LIMIT], here[LIMIT]
        if not here[COLUMNS + START] <= end:
            break
        here, entry, entry_speed = pointer(here, COLUMNS), leave, exit_speed
        row[ROW] += 1
    # A fine for every second over the limit, and one for getting there: a short slow zone takes few seconds.
    if excess > 0:
        bonus -= settings[H] * excess * (1 + 4 / limit)
        bonus -= _cost_of_slowing(settings, limit + min(excess, row[EXCESS]), limit + excess)
    row[EXCESS], row[MAX_EXCESS] = excess, max(excess, row[MAX_EXCESS])
    return bonus


@inlined
def _serve_stops(row: Pointer, settings: Pointer, table: Pointer) -> float:
    """Count the wait at the next stop, or that it was run. Returns the bonus for waiting, or minus the fine."""
    stop, bonus = _entry(table, row[NEXT_STOP]), 0.0
    row[RAN_STOP] = 0
    while row[POSITION] > stop[STOP_AT] + STOP_TOLERANCE:
        left = stop[STOP_FOR] - row[WAITED]
        bonus -= FAILURE_PENALTY + 2 * left + _cost_of_slowing(settings, 0.0, max(row[LAST_V], row[V]))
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
    return advance_one(_prepare, _locate, _settle, _observe, *arguments)


@jit
def advance_batch(*arguments: Any) -> int:
    return advance_many(_start, _prepare, _locate, _settle, _observe, *arguments)


@jit
def refresh(observations: Singles, weights: Floats, memory: Floats, constants: Floats, courses: Floats) -> None:
    refresh_rows(_start, _locate, _observe, observations, weights, memory, constants, courses)
