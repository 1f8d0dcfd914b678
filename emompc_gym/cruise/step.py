"""One step of the cruise environment, compiled."""

import math

import numpy as np

from .._checks import Floats, Singles
from ..codegen.jit import helper, jit
from ..codegen.kernel import call
from ..environment.events import BAD_ACTION, FINISHED, FIRST_FAILURE, REPORT, RUNNING, TIME_LIMIT, clip, weighted
from .corridor import FIRM, GENTLE
from .road import BONUS, FIRM_AT, GENTLE_AT, GRADE, HEIGHT, LIMIT, PROGRESS_BONUS, RISE, START, STOP_AT, STOP_FOR

EMPTY = FIRST_FAILURE

# The memory: the state, the model's input and further results, where the car is on the road, the totals.
V, S, POSITION = 0, 1, 4
ACTION, SLOPE, DRAWN, CURRENT, ROW, ROW_AHEAD, NEXT_STOP, WAITED, EXCESS, RAN_STOP = range(5, 15)
STEPS, ENDING, CHARGE, TIME, ENERGY, MAX_EXCESS, STOPS_RUN, LEAST_CURRENT, MOST_CURRENT, MEMORY_SIZE = range(15, 25)
# The constants. CHARGE_WORTH and KINETIC_WORTH turn charge and v² into the reward's seconds.
H, LENGTH, MAX_STEPS, CHARGE_WORTH, KINETIC_WORTH = range(5)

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


@helper
def _seek(table: Floats, row: int, position: float) -> int:
    while table[row + 1, START] <= position:
        row += 1
    while row > 0 and table[row, START] > position:
        row -= 1
    return row


@helper
def _height(table: Floats, row: int, position: float) -> float:
    return table[row, HEIGHT] + table[row, RISE] * (position - table[row, START])


@helper
def _pressing(here: Floats, column: int, braking: float, stop: float, position: float) -> tuple[float, float]:
    """The distance to the next stop or to the row's drop in the limit, whichever needs braking first; its speed."""
    at, speed = here[column], here[column + 1]
    if 2 * braking * stop <= speed**2 + 2 * braking * at:
        at, speed = stop, 0.0
    return (max(0.0, at - position), speed) if at - position < FAR else (FAR, here[LIMIT])


@jit
def observe(observation: Singles, memory: Floats, constants: Floats, table: Floats) -> None:
    position, row, stop = memory[POSITION], int(memory[ROW]), table[int(memory[NEXT_STOP])]
    here = table[row]
    observation[0], observation[1], observation[2] = min(memory[V], 200.0), here[LIMIT], here[GRADE]
    observation[4], observation[5] = _pressing(here, GENTLE_AT, GENTLE, stop[STOP_AT], position)
    observation[6], observation[7] = _pressing(here, FIRM_AT, FIRM, stop[STOP_AT], position)

    window = max(0.01, min(PREVIEW * here[LIMIT], observation[4]))
    memory[ROW_AHEAD] = ahead = _seek(table, int(memory[ROW_AHEAD]), position + window)
    rise = (_height(table, ahead, position + window) - _height(table, row, position)) / window
    observation[3] = rise / math.sqrt(1 - rise * rise)
    observation[8] = max(-STOP_TOLERANCE, min(FAR, stop[STOP_AT] - position))
    observation[9] = max(0.0, min(1e6, stop[STOP_FOR] - memory[WAITED]))
    observation[10], observation[11] = min(1.0, position / constants[LENGTH]), max(0.0, min(1.0, memory[S]))


@jit
def advance(
    action: np.ndarray,
    observation: Singles,
    rewards: Singles,
    weights: Floats,
    memory: Floats,
    constants: Floats,
    table: Floats,
    model: int,
) -> tuple[int, float]:
    if not math.isfinite(action[0]):
        return BAD_ACTION, 0.0
    if memory[ENDING] != RUNNING:
        observe(observation, memory, constants, table)
        rewards[0] = rewards[1] = 0.0
        return int(memory[ENDING]), 0.0

    v, charge, position = memory[V], memory[S], memory[POSITION]
    memory[ACTION], memory[SLOPE] = clip(action[0], 1.0), table[int(memory[ROW]), GRADE]
    call(model, (memory, memory[ACTION:], memory, memory[DRAWN:]))
    bonus = _travel(memory, constants, table, v, position) + _serve_stops(memory, constants, table, v)

    ending, share, length = RUNNING, 1.0, constants[LENGTH]
    stops_left = table[int(memory[NEXT_STOP]), STOP_AT] <= length
    if not stops_left and memory[NEXT_STOP] > 0 and table[int(memory[NEXT_STOP]) - 1, STOP_AT] == length:
        ending = FINISHED  # by the stop at the end
    elif not stops_left and memory[POSITION] >= length:
        ending = FINISHED
        share = (length - position) / (memory[POSITION] - position) if position < length else 1.0
    elif memory[S] <= 0:
        ending, bonus = EMPTY, min(bonus, 0.0) - FAILURE_PENALTY
    memory[STEPS] += 1
    if ending == RUNNING and memory[STEPS] >= constants[MAX_STEPS]:
        ending = TIME_LIMIT

    used, duration = share * (charge - memory[S]), share * constants[H]
    memory[S] = max(0.0, memory[S])
    memory[CHARGE] += used
    memory[ENERGY] += share * memory[DRAWN]
    memory[TIME] = (memory[STEPS] - 1 + share) * constants[H]
    memory[LEAST_CURRENT] = min(memory[LEAST_CURRENT], memory[CURRENT])
    memory[MOST_CURRENT] = max(memory[MOST_CURRENT], memory[CURRENT])
    memory[ENDING] = ending
    observe(observation, memory, constants, table)
    rewards[0] = clip(bonus - used * constants[CHARGE_WORTH], REWARD_LIMIT)
    rewards[1] = clip(bonus - duration, REWARD_LIMIT)
    offended = memory[EXCESS] > NOTICEABLE or memory[RAN_STOP] > 0
    return REPORT if ending == RUNNING and offended else ending, weighted(rewards, weights)


@helper
def _cost_of_slowing(constants: Floats, low: float, high: float) -> float:
    """More than the time and the energy lost in braking gently from `high` to `low` and getting back."""
    return 2 * (high - low) / GENTLE + 2 * constants[KINETIC_WORTH] * (high**2 - low**2)


@helper
def _travel(memory: Floats, constants: Floats, table: Floats, v: float, position: float) -> float:
    """Follow the step through each stretch that it touches. Returns the bonus for progress, less that for speeding."""
    row, end, bonus = int(memory[ROW]), memory[POSITION], 0.0
    gain = (memory[V] ** 2 - v**2) / (end - position) if end > position else 0.0  # of v² a metre
    entry, entry_speed, excess, limit = position, 0.0, 0.0, 1.0
    while True:
        leave = min(end, table[row + 1, START])
        exit_speed = memory[V] if leave == end else math.sqrt(max(0.0, v**2 + gain * (leave - position)))
        bonus += table[row, BONUS] * max(0.0, min(leave, constants[LENGTH]) - entry)
        if max(entry_speed, exit_speed) - table[row, LIMIT] > excess:
            excess, limit = max(entry_speed, exit_speed) - table[row, LIMIT], table[row, LIMIT]
        if table[row + 1, START] > end:
            break
        row, entry, entry_speed = row + 1, leave, exit_speed
    # A fine for every second over the limit, and one for getting there: a short slow zone takes few seconds.
    if excess > 0:
        bonus -= constants[H] * excess * (1 + 4 / limit)
        bonus -= _cost_of_slowing(constants, limit + min(excess, memory[EXCESS]), limit + excess)
    memory[ROW], memory[EXCESS], memory[MAX_EXCESS] = row, excess, max(excess, memory[MAX_EXCESS])
    return bonus


@helper
def _serve_stops(memory: Floats, constants: Floats, table: Floats, v: float) -> float:
    """Count the wait at the next stop, or that it was run. Returns the bonus for waiting, or minus the fine."""
    stop, bonus = int(memory[NEXT_STOP]), 0.0
    memory[RAN_STOP] = 0
    while memory[POSITION] > table[stop, STOP_AT] + STOP_TOLERANCE:
        left = table[stop, STOP_FOR] - memory[WAITED]
        bonus -= FAILURE_PENALTY + 2 * left + _cost_of_slowing(constants, 0.0, max(v, memory[V]))
        stop, memory[WAITED], memory[RAN_STOP] = stop + 1, 0.0, 1
        memory[STOPS_RUN] += 1
    if memory[POSITION] >= table[stop, STOP_AT] - STOP_TOLERANCE and memory[V] <= HALTED:
        waited = min(constants[H], table[stop, STOP_FOR] - memory[WAITED]) if v <= HALTED else 0.0
        bonus += PROGRESS_BONUS * waited
        memory[WAITED] += waited
        if memory[WAITED] >= table[stop, STOP_FOR] - 1e-9:
            stop, memory[WAITED] = stop + 1, 0.0
    memory[NEXT_STOP] = stop
    return bonus
