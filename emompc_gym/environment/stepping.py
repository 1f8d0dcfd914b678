"""The step and the reset of any number of rows, for a plant on a course. A single environment is one row.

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

from .._checks import Floats, Singles
from ..codegen.jit import helper, inlined
from ..codegen.kernel import call
from ..codegen.pointer import Pointer, pointer
from .chance import COURSE_DRAW, RANGE_DRAW, RHO_DRAW, normal, uniform
from .events import BAD_ACTION, RUNNING, all_finite, clip
from .layout import (
    ACTION,
    AUTORESET,
    COURSE,
    COURSE_COUNT,
    COURSES,
    DELAY,
    ENDING,
    EVENT,
    GUST_MEMORY,
    GUSTS,
    LANES,
    NOISE,
    NOISY,
    OBSERVE_RHO,
    OBSERVED,
    RANDOM_COURSE,
    RANDOM_RHO,
    RANGES,
    RECORD_SIZE,
    RELOCATE,
    RESTART,
    REWARD,
    ROW_SIZE,
    SEED,
    STEADY_WIND,
    STEPS,
    WIND,
)

Part = Callable[..., Any]


@inlined
def advance_rows(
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
) -> tuple[int, float]:
    """Returns the highest event and the last row's weighted reward. Each row keeps its own in EVENT and REWARD."""
    if not all_finite(actions):
        return BAD_ACTION, 0.0
    settings, table = pointer(constants, 0), pointer(courses, 0)
    size, lanes, observed = int(settings[ROW_SIZE]), int(settings[LANES]), int(settings[OBSERVED])
    highest, reward, first = RUNNING, 0.0, 0
    while first < len(actions):
        # Short loops over a block, so that the processor works on several rows at once.
        end = min(len(actions), first + lanes)
        for i in range(first, end):
            row = pointer(memory, i * size)
            _command(row, settings, clip(float(pointer(actions, i)[0]), 1.0))
            prepare(row, settings, _course(row, settings), table)
        call(model, (pointer(memory, first * size),))
        for i in range(first, end):
            row = pointer(memory, i * size)
            locate(row, settings, _course(row, settings), table)
        for i in range(first, end):
            row, gains, weight = pointer(memory, i * size), pointer(rewards, 2 * i), pointer(weights, 2 * i)
            event, gains[0], gains[1] = int(row[ENDING]), 0.0, 0.0
            if event == RUNNING:
                event, gains[0], gains[1] = settle(row, settings, _course(row, settings), table)
            elif settings[AUTORESET]:
                event = RUNNING
                _restart(start, locate, row, weight, settings, table)
            reward = weight[0] * gains[0] + weight[1] * gains[1]
            row[EVENT], row[REWARD], highest = event, reward, max(highest, event)
            _sense(observe, pointer(observations, i * observed), row, weight, settings, table)
        first = end
    return highest, reward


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
def _command(row: Pointer, settings: Pointer, action: float) -> None:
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
