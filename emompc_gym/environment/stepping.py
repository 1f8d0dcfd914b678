"""The step and the reset of a plant on a course. A single environment is one row of memory, and a batch blocks of rows.

What every row needs in every step is free of branches, and written in CasADi. These routines work on whole blocks:

    MOVE     the model; it marks a row ASTRAY if `follow` must see to it
    SETTLE   the totals, the EVENT and the two rewards
    OBSERVE  the observation

Searches and rare events are functions of one row, `(row, constants, course, table)`, where `course` is its record:

    start    fills in the state, in a zeroed row
    locate   finds on its course a car that was put there
    follow   comes between MOVE and SETTLE
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..codegen.blocks import run
from ..codegen.jit import helper, inlined
from ..codegen.pointer import Pointer, lane, lowest, marked, pointer
from ..codegen.wide import fused
from ..common.checks import Floats, Singles
from .events import BAD_ACTION, FINISHED, REPORT, RUNNING, TIME_LIMIT, all_finite, clip
from .layout import (
    ACTION,
    ARRIVED,
    ASTRAY,
    AUTORESET,
    COURSE,
    COURSE_COUNT,
    COURSES,
    DELAY,
    ENDED,
    ENDING,
    EVENT,
    GUST_MEMORY,
    GUSTS,
    HAS_NEWS,
    LANES,
    MOVE,
    NEXT_STEP,
    NOISE,
    NOISY,
    OBSERVE,
    OBSERVE_RHO,
    OBSERVED,
    OWN_COURSE,
    RANDOM_COURSE,
    RANDOM_RHO,
    RANGES,
    RECORD,
    RECORD_SIZE,
    RELOCATE,
    REPORTED,
    RESTART,
    RESTART_ON_COURSE,
    ROW_SIZE,
    SAME_STEP,
    SEED,
    SETTLE,
    STEADY_WIND,
    STEPS,
    TERMINATED,
    TRUNCATED,
    WIND,
)
from .random_numbers import COURSE_DRAW, RANGE_DRAW, RHO_DRAW, normal, uniform

Part = Callable[..., Any]


@inlined
def advance_one(
    follow: Part,
    action: np.ndarray,
    observation: Singles,
    rewards: Singles,
    weights: Floats,
    memory: Floats,
    constants: Floats,
    courses: Floats,
    model: int,
) -> tuple[int, float]:
    """Returns the event and the weighted reward."""
    if not all_finite(action):
        return BAD_ACTION, 0.0
    row, settings, table = pointer(memory, 0), pointer(constants, 0), pointer(courses, 0)
    seen, gains, weight = pointer(observation, 0), pointer(rewards, 0), pointer(weights, 0)
    row[ACTION] = clip(np.float64(action[0]), 1.0)
    if settings[DELAY] or settings[GUSTS]:
        _disturb(row, settings)
    run(model, MOVE, row, table, gains)
    if row[ASTRAY]:
        follow(row, settings, _course(row, settings), table)
    run(model, SETTLE, row, table, gains)
    run(model, OBSERVE, row, table, seen)
    _sense(seen, row, weight, settings)
    return int(row[EVENT]), _weighted(weight, gains)


@inlined
def advance_many(
    start: Part,
    locate: Part,
    follow: Part,
    actions: np.ndarray,
    observations: Singles,
    rewards: Singles,
    weights: Floats,
    memory: Floats,
    constants: Floats,
    courses: Floats,
    model: int,
    weighted: Floats,
    flags: np.ndarray,
    names: np.ndarray,
    endings: np.ndarray,
    reports: Floats,
    finals: Singles,
) -> int:
    """`advance_one` for each row, and the automatic resets. Returns the highest event.

    `observations` and `rewards` have room for whole blocks. The arrays from `weighted` on are filled in the form in
    which Python hands them on. `flags`, `endings` and `reports` are zero at first, and written for the rows that have
    an event; `names` has the letters of each event's ending. `finals` takes last observations under SAME_STEP.
    """
    if not all_finite(actions):
        return BAD_ACTION
    settings, table = pointer(constants, 0), pointer(courses, 0)
    observed, highest = int(settings[OBSERVED]), RUNNING
    for first in range(0, len(actions), LANES):
        count, block = min(LANES, len(actions) - first), pointer(memory, first * int(settings[ROW_SIZE]))
        seen, gains, weight = (
            pointer(observations, first * observed),
            pointer(rewards, 2 * first),
            pointer(weights, 2 * first),
        )
        used = (1 << count) - 1
        over = marked(block, ENDING, LANES) if settings[AUTORESET] == NEXT_STEP else 0
        for i in range(count):
            block[ACTION * LANES + i] = clip(np.float64(pointer(actions, first)[i]), 1.0)
        for i in range(count if settings[DELAY] or settings[GUSTS] else 0):
            _disturb(lane(block, i, LANES), settings)
        run(model, MOVE, block, table, gains)
        astray = marked(block, ASTRAY, LANES) & used & ~over
        while astray:
            row, astray = lane(block, lowest(astray), LANES), astray & (astray - 1)
            follow(row, settings, _course(row, settings), table)
        run(model, SETTLE, block, table, gains)
        for i in range(count):
            pointer(weighted, first)[i] = _weighted(pointer(weight, 2 * i), pointer(gains, 2 * i))
        _restart_lanes(start, locate, over & used, block, weight, settings, table)
        _observe_block(model, count, block, seen, weight, settings, table)

        news = marked(block, EVENT, LANES) & used
        over = marked(block, ENDING, LANES) & used if settings[AUTORESET] == SAME_STEP else 0
        while news:
            i, news = lowest(news), news & (news - 1)
            highest = max(
                highest, _announce(flags, names, endings, reports, first + i, lane(block, i, LANES), settings)
            )
            for j in range(observed * (over >> i & 1)):
                finals[first + i, j] = seen[i * observed + j]
        if over:
            _restart_lanes(start, locate, over, block, weight, settings, table)
            _observe_block(model, count, block, seen, weight, settings, table)
    return highest


@inlined
def _weighted(weight: Pointer, gains: Pointer) -> float:
    return fused(weight[0], gains[0], weight[1] * gains[1])


@inlined
def _restart_lanes(
    start: Part, locate: Part, lanes: int, block: Pointer, weights: Pointer, settings: Pointer, table: Pointer
) -> None:
    while lanes:
        i, lanes = lowest(lanes), lanes & (lanes - 1)
        _restart(start, locate, lane(block, i, LANES), pointer(weights, 2 * i), settings, table)


@inlined
def _observe_block(
    model: int, count: int, block: Pointer, seen: Pointer, weights: Pointer, settings: Pointer, table: Pointer
) -> None:
    run(model, OBSERVE, block, table, seen)
    for i in range(count if settings[OBSERVE_RHO] or settings[NOISY] else 0):
        _sense(pointer(seen, i * int(settings[OBSERVED])), lane(block, i, LANES), pointer(weights, 2 * i), settings)


@inlined
def _announce(
    flags: np.ndarray, names: np.ndarray, endings: np.ndarray, reports: Floats, i: int, row: Pointer, settings: Pointer
) -> int:
    event = int(row[EVENT])
    for j in range(names.shape[1]):
        endings[i, j] = names[event, j]
    flags[HAS_NEWS, i], flags[ENDED, i], flags[ARRIVED, i] = True, event > REPORT, event == FINISHED
    flags[TERMINATED, i], flags[TRUNCATED, i] = event > REPORT and event != TIME_LIMIT, event == TIME_LIMIT
    for j in range(reports.shape[1]):
        reports[i, j] = row[int(settings[REPORTED]) + j]
    return event


@inlined
def refresh_rows(
    start: Part,
    locate: Part,
    observations: Singles,
    weights: Floats,
    memory: Floats,
    constants: Floats,
    courses: Floats,
    model: int,
) -> None:
    """For plain rows: restart or relocate those whose EVENT asks for it, and observe all."""
    settings, table = pointer(constants, 0), pointer(courses, 0)
    for i in range(weights.size // 2):
        row, weight = pointer(memory, i * int(settings[ROW_SIZE])), pointer(weights, 2 * i)
        if row[EVENT] == RESTART or row[EVENT] == RESTART_ON_COURSE:
            _restart(start, locate, row, weight, settings, table)
        elif row[EVENT] == RELOCATE:
            locate(row, settings, _course(row, settings), table)
            row[EVENT] = RUNNING
        _copy_record(row, settings)  # a snapshot may come from a batch with another step limit
        seen = pointer(observations, i * int(settings[OBSERVED]))
        run(model, OBSERVE, row, table, seen)
        _sense(seen, row, weight, settings)


@inlined
def _course(row: Pointer, settings: Pointer) -> Pointer:
    return pointer(settings, COURSES + RECORD_SIZE * int(row[COURSE]))


@inlined
def _copy_record(row: Pointer, settings: Pointer) -> None:
    course = _course(row, settings)
    for i in range(RECORD_SIZE):
        row[RECORD + i] = course[i]


@helper
def _disturb(row: Pointer, settings: Pointer) -> None:
    if settings[DELAY]:
        slot = int(settings[ROW_SIZE]) - 1 - int(row[STEPS]) % int(settings[DELAY])
        row[ACTION], row[slot] = row[slot], row[ACTION]
    if settings[GUSTS] and not row[ENDING]:  # an Ornstein-Uhlenbeck process, stationary from the first step
        kept = settings[GUST_MEMORY] if row[STEPS] else 0.0
        fresh = settings[GUSTS] * np.sqrt(1 - kept * kept) * normal(row[SEED], row[STEPS], 0)
        row[WIND] = row[STEADY_WIND] + kept * (row[WIND] - row[STEADY_WIND]) + fresh


@helper
def _restart(start: Part, locate: Part, row: Pointer, weight: Pointer, settings: Pointer, table: Pointer) -> None:
    seed, own, chosen = row[SEED] + 1, row[OWN_COURSE], row[EVENT] == RESTART_ON_COURSE
    course = row[COURSE] if chosen else own
    for i in range(int(settings[ROW_SIZE])):
        row[i] = 0.0
    if settings[RANDOM_COURSE] and not chosen:
        course = np.floor(uniform(seed, COURSE_DRAW) * settings[COURSE_COUNT])
    if settings[RANDOM_RHO]:
        weight[1] = uniform(seed, RHO_DRAW)
        weight[0] = 1 - weight[1]
    for i in range(4):
        low, high = settings[RANGES + 2 * i], settings[RANGES + 2 * i + 1]
        row[WIND + i] = low + (high - low) * uniform(seed, RANGE_DRAW + i) if high > low else low
    row[SEED], row[COURSE], row[OWN_COURSE], row[STEADY_WIND] = seed, course, own, row[WIND]
    _copy_record(row, settings)
    start(row, settings, _course(row, settings), table)
    locate(row, settings, _course(row, settings), table)


@inlined
def _sense(observation: Pointer, row: Pointer, weight: Pointer, settings: Pointer) -> None:
    if settings[OBSERVE_RHO]:
        observation[int(settings[OBSERVED]) - 1] = weight[1]
    if settings[NOISY]:
        _add_noise(observation, row, settings)


@helper
def _add_noise(observation: Pointer, row: Pointer, settings: Pointer) -> None:
    for i in range(int(settings[OBSERVED])):
        noise = pointer(settings, NOISE + 3 * i)
        if noise[0]:
            sensed = observation[i] + noise[0] * normal(row[SEED], row[STEPS], 1 + i)
            observation[i] = min(noise[2], max(noise[1], sensed))
