"""The step and the reset of a plant on a course. A single environment is one row of memory, and a batch many.

A plant gives its part as functions of `(row, constants, course, table)`, where `course` is the row's record:

    start    fills in the state, in a zeroed row
    prepare  comes before the model
    locate   comes after it, and after `start`: it finds the car on its course
    settle   then returns the event and the two rewards
    observe  takes the observation to fill as a further argument
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Floats, Integers, Singles
from ..codegen.jit import helper, inlined
from ..codegen.kernel import call
from ..codegen.pointer import Pointer, pointer
from .chance import COURSE_DRAW, RANGE_DRAW, RHO_DRAW, normal, uniform
from .events import BAD_ACTION, FINISHED, REPORT, RUNNING, TIME_LIMIT, all_finite, clip
from .layout import (
    ACTION,
    ARRIVED,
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
    NEXT_STEP,
    NOISE,
    NOISY,
    OBSERVE_RHO,
    OBSERVED,
    RANDOM_COURSE,
    RANDOM_RHO,
    RANGES,
    RECORD_SIZE,
    RELOCATE,
    REPORTED,
    RESTART,
    ROW_SIZE,
    SAME_STEP,
    SEED,
    STEADY_WIND,
    STEPS,
    TERMINATED,
    TRUNCATED,
    WIND,
)

Part = Callable[..., Any]


@inlined
def advance_one(
    prepare: Part,
    locate: Part,
    settle: Part,
    observe: Part,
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
    course = _course(row, settings)
    _command(row, settings, action[0])
    prepare(row, settings, course, table)
    call(model, (row, table))
    locate(row, settings, course, table)
    event, rewards[0], rewards[1] = int(row[ENDING]), 0.0, 0.0
    if event == RUNNING:
        event, rewards[0], rewards[1] = settle(row, settings, course, table)
    _sense(observe, pointer(observation, 0), row, pointer(weights, 0), settings, table)
    return event, weights[0] * rewards[0] + weights[1] * rewards[1]


@inlined
def advance_many(
    start: Part,
    prepare: Part,
    locate: Part,
    settle: Part,
    observe: Part,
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
    events: Integers,
    reports: Floats,
    finals: Singles,
) -> int:
    """`advance_one` for each row, and the automatic resets. Returns the highest event.

    The last five arrays are filled in the form in which Python hands them on. `flags` and `reports` are zero at
    first, and written for the rows that have an event. `finals` takes last observations under SAME_STEP.
    """
    if not all_finite(actions):
        return BAD_ACTION
    settings, table, count = pointer(constants, 0), pointer(courses, 0), len(actions)
    size, observed, highest = int(settings[ROW_SIZE]), int(settings[OBSERVED]), RUNNING
    for first in range(0, count, LANES):
        # Short loops over a block, so that the processor works on several rows at once.
        end = min(count, first + LANES)
        for i in range(first, end):
            row = pointer(memory, i * size)
            _command(row, settings, pointer(actions, i)[0])
            prepare(row, settings, _course(row, settings), table)
        call(model, (pointer(memory, first * size), table))
        for i in range(first, end):
            row = pointer(memory, i * size)
            locate(row, settings, _course(row, settings), table)
        for i in range(first, end):
            row, gains, weight = pointer(memory, i * size), pointer(rewards, 2 * i), pointer(weights, 2 * i)
            event, gains[0], gains[1] = int(row[ENDING]), 0.0, 0.0
            if event == RUNNING:
                event, gains[0], gains[1] = settle(row, settings, _course(row, settings), table)
            elif settings[AUTORESET] == NEXT_STEP:
                event = RUNNING
                _restart(start, locate, row, weight, settings, table)
            pointer(weighted, i)[0], pointer(events, i)[0] = weight[0] * gains[0] + weight[1] * gains[1], event
            observation = pointer(observations, i * observed)
            _sense(observe, observation, row, weight, settings, table)
            if event:
                highest = max(highest, event)
                _announce(flags, reports, i, event, pointer(row, int(settings[REPORTED])))
                if event > REPORT and settings[AUTORESET] == SAME_STEP:
                    for j in range(observed):
                        finals[i, j] = observation[j]
                    _restart(start, locate, row, weight, settings, table)
                    _sense(observe, observation, row, weight, settings, table)
    return highest


@inlined
def _announce(flags: np.ndarray, reports: Floats, i: int, event: int, report: Pointer) -> None:
    flags[HAS_NEWS, i], flags[ENDED, i], flags[ARRIVED, i] = True, event > REPORT, event == FINISHED
    flags[TERMINATED, i], flags[TRUNCATED, i] = event > REPORT and event != TIME_LIMIT, event == TIME_LIMIT
    for j in range(reports.shape[1]):
        reports[i, j] = report[j]


@inlined
def refresh_rows(
    start: Part,
    locate: Part,
    observe: Part,
    observations: Singles,
    weights: Floats,
    memory: Floats,
    constants: Floats,
    courses: Floats,
) -> None:
    """Restart or relocate the rows whose EVENT asks for it, and observe all."""
    settings, table = pointer(constants, 0), pointer(courses, 0)
    for i in range(weights.size // 2):
        row, weight = pointer(memory, i * int(settings[ROW_SIZE])), pointer(weights, 2 * i)
        if row[EVENT] == RESTART:
            _restart(start, locate, row, weight, settings, table)
        elif row[EVENT] == RELOCATE:
            locate(row, settings, _course(row, settings), table)
            row[EVENT] = RUNNING
        _sense(observe, pointer(observations, i * int(settings[OBSERVED])), row, weight, settings, table)


@inlined
def _course(row: Pointer, settings: Pointer) -> Pointer:
    return pointer(settings, COURSES + RECORD_SIZE * int(row[COURSE]))


@inlined
def _command(row: Pointer, settings: Pointer, given: float) -> None:
    action = clip(np.float64(given), 1.0)
    if settings[DELAY]:
        slot = int(settings[ROW_SIZE]) - 1 - int(row[STEPS]) % int(settings[DELAY])
        action, row[slot] = row[slot], action
    row[ACTION] = action
    if settings[GUSTS]:  # an Ornstein-Uhlenbeck process, stationary from the first step
        kept = settings[GUST_MEMORY] if row[STEPS] else 0.0
        fresh = settings[GUSTS] * np.sqrt(1 - kept * kept) * normal(row[SEED], row[STEPS], 0)
        row[WIND] = row[STEADY_WIND] + kept * (row[WIND] - row[STEADY_WIND]) + fresh


@helper
def _restart(start: Part, locate: Part, row: Pointer, weight: Pointer, settings: Pointer, table: Pointer) -> None:
    seed, course = row[SEED] + 1, row[COURSE]
    for i in range(int(settings[ROW_SIZE])):
        row[i] = 0.0
    if settings[RANDOM_COURSE]:
        course = np.floor(uniform(seed, COURSE_DRAW) * settings[COURSE_COUNT])
    if settings[RANDOM_RHO]:
        weight[1] = uniform(seed, RHO_DRAW)
        weight[0] = 1 - weight[1]
    for i in range(4):
        low, high = settings[RANGES + 2 * i], settings[RANGES + 2 * i + 1]
        row[WIND + i] = low + (high - low) * uniform(seed, RANGE_DRAW + i) if high > low else low
    row[SEED], row[COURSE], row[STEADY_WIND] = seed, course, row[WIND]
    start(row, settings, _course(row, settings), table)
    locate(row, settings, _course(row, settings), table)


@inlined
def _sense(
    observe: Part, observation: Pointer, row: Pointer, weight: Pointer, settings: Pointer, table: Pointer
) -> None:
    observe(row, settings, _course(row, settings), table, observation)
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
