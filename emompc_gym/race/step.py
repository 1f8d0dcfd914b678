"""One step of the race environment, compiled."""

import math

import numpy as np

from .._checks import Floats, Singles
from ..codegen.jit import helper, jit
from ..codegen.kernel import call
from ..environment.events import BAD_ACTION, FINISHED, FIRST_FAILURE, RUNNING, TIME_LIMIT, clip, weighted
from .centre_line import CURVATURE, LEFT, RIGHT, project, value_at

OFF_TRACK, SPUN = FIRST_FAILURE, FIRST_FAILURE + 1

# The memory: the state, then these. LAP_ENDS is the first of one time for each lap.
ARC, OFFSET, XI, START, STEERING, STEPS, DEVIATION, TIME, ENDING, LAPS_DONE, LAP_ENDS = range(5, 16)
# The constants.
H, SPEED, LENGTH, CLOSED, LAPS, MAX_STEPS, WIDEST = range(7)

CRASH_PENALTY = 10.0
PROGRESS_BONUS = 2.0
PREVIEW_POINTS, PREVIEW_INTERVAL = 8, 0.25  # s
# v_y, r, xi, d, kappa, room to the left and right, curvature ahead; the share of the lap comes last.
OBSERVATION_LIMITS = np.array([200.0, 100.0, math.pi, 1e3, 100.0, 1e3, 1e3] + [100.0] * PREVIEW_POINTS)
REWARD_LIMIT = 1e3


@jit
def place(memory: Floats, constants: Floats, table: Floats) -> None:
    """Find the car's arc length, offset and relative heading, going on from the arc length in the memory."""
    arc, offset, heading = project(table, constants[LENGTH], constants[CLOSED] > 0, memory[0], memory[1], memory[ARC])
    xi = memory[2] - heading
    memory[ARC], memory[OFFSET], memory[XI] = arc, offset, xi - math.tau * math.floor(xi / math.tau + 0.5)


@jit
def observe(observation: Singles, memory: Floats, constants: Floats, table: Floats) -> None:
    length, closed, arc, offset = constants[LENGTH], constants[CLOSED] > 0, memory[ARC], memory[OFFSET]
    left, right = value_at(table, length, closed, arc, LEFT), value_at(table, length, closed, arc, RIGHT)
    curvature = value_at(table, length, closed, arc, CURVATURE)
    for i, value in enumerate((memory[3], memory[4], memory[XI], offset, curvature, left - offset, right + offset)):
        observation[i] = clip(value, OBSERVATION_LIMITS[i])
    for i in range(PREVIEW_POINTS):
        ahead = arc + (i + 1) * PREVIEW_INTERVAL * constants[SPEED]
        observation[7 + i] = clip(value_at(table, length, closed, ahead, CURVATURE), OBSERVATION_LIMITS[7 + i])
    laps = arc / length
    observation[7 + PREVIEW_POINTS] = laps - math.floor(laps + 1e-9) if closed else laps
    observation[7 + PREVIEW_POINTS] = min(1.0, max(0.0, observation[7 + PREVIEW_POINTS]))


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
    arc, offset = memory[ARC], memory[OFFSET]
    memory[STEERING] = clip(action[0], 1.0)
    call(model, (memory, memory[STEERING:], memory))
    if memory[ENDING] != RUNNING:
        # The car rolls on for whoever keeps stepping, within bounds even if it is unstable.
        memory[3], memory[4] = clip(memory[3], OBSERVATION_LIMITS[0]), clip(memory[4], OBSERVATION_LIMITS[1])
    memory[ARC] += constants[SPEED] * constants[H]
    place(memory, constants, table)
    observe(observation, memory, constants, table)
    if memory[ENDING] != RUNNING:
        rewards[0] = rewards[1] = 0.0
        return int(memory[ENDING]), 0.0

    ending = RUNNING
    if min(observation[5], observation[6]) < 0:
        ending = OFF_TRACK
    elif abs(memory[XI]) > math.pi / 2:
        ending = SPUN
    share = 1.0 if ending != RUNNING else _count_laps(memory, constants, arc)
    if memory[LAPS_DONE] == constants[LAPS]:
        ending = FINISHED
    memory[STEPS] += 1
    if ending == RUNNING and memory[STEPS] >= constants[MAX_STEPS]:
        ending = TIME_LIMIT

    duration, last_offset = share * constants[H], offset + share * (memory[OFFSET] - offset)
    deviation = duration * (offset**2 + last_offset**2) / 2
    memory[DEVIATION] += deviation
    memory[TIME] = (memory[STEPS] - 1 + share) * constants[H]
    memory[ENDING] = ending
    # The bonus sums to the same for every finished race, and exceeds both costs on any step along the track.
    bonus = PROGRESS_BONUS * share * (memory[ARC] - arc) / constants[SPEED]
    if ending >= FIRST_FAILURE:
        bonus = min(bonus, 0.0) - CRASH_PENALTY
    rewards[0] = clip(bonus - deviation / constants[WIDEST] ** 2, REWARD_LIMIT)
    rewards[1] = clip(bonus - duration, REWARD_LIMIT)
    return ending, weighted(rewards, weights)


@helper
def _count_laps(memory: Floats, constants: Floats, arc: float) -> float:
    """Note when a lap ended in the step from `arc`. Returns the share of the step that belongs to the race."""
    start = memory[START] if constants[CLOSED] else 0.0
    line = start + (memory[LAPS_DONE] + 1) * constants[LENGTH]
    if memory[ARC] < line:
        return 1.0
    share = (line - arc) / (memory[ARC] - arc) if arc < line else 0.0
    memory[LAP_ENDS + int(memory[LAPS_DONE])] = (memory[STEPS] + share) * constants[H]
    memory[LAPS_DONE] += 1
    return share if memory[LAPS_DONE] == constants[LAPS] else 1.0
