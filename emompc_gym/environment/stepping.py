"""The step and the reset of any plant, compiled once. A single environment is one row, and a batch blocks of rows.

The plant's own arithmetic is in four generated routines. These kernels add what all plants share: taking the action,
delay, gusts, noise, the weighted reward, and drawing a new episode.
"""

import math
from typing import NamedTuple

import numpy as np

from ..codegen.blocks import run
from ..codegen.jit import helper, inlined, jit
from ..codegen.lanes import register_lanes
from ..codegen.pointer import Pointer, lowest, marked, pointer
from ..codegen.reference import reference_at
from ..codegen.wide import fused
from ..common.checks import Floats, Integers, Singles
from .random_numbers import COURSE_DRAW, RHO_DRAW, normal, uniform

# A row begins with the state and ends with these. An episode begins on "own_course" if none is drawn or chosen.
SHARED = ("event", "ending", "steps", "seed", "course", "own_course", "random_start", "steady_wind", "wind")
EVENT, ENDING, STEPS, SEED, COURSE, OWN_COURSE, RANDOM_START, STEADY_WIND, WIND = range(-len(SHARED), 0)
# What a step comes to. NEWS: it runs on, and has something for the info. The plant's failures follow these.
RUNNING, BAD_ACTION, NEWS, FINISHED, TIME_LIMIT = range(5)
RESTART, RESTART_ON_COURSE, RELOCATE = -1, -2, -3  # in EVENT, what Python asks of `refresh`
START, LOCATE, STEP, OBSERVE = range(4)  # the routines
NEVER, NEXT_STEP, SAME_STEP = range(3)  # when a batch resets a row by itself
TERMINATED, TRUNCATED, ENDED, ARRIVED, HAS_NEWS, FLAGS = range(6)  # the rows of a batch's flags
LANES = 2 * register_lanes()  # rows in a block. Two registers a value hide latency; more would spill


class World(NamedTuple):
    """All that the kernels know of a plant and its options. They take the address of a `pinned` one."""

    routines: Integers = np.zeros(0, np.int64)  # their addresses, for a row
    block_routines: Integers = np.zeros(0, np.int64)
    table: Floats = np.zeros((0, 0))
    constants: Floats = np.zeros((0, 0))  # a row for each course, which is copied to the slots from `first_constant`
    first_constant: int = 0
    first_input: int = 0  # the actions that are under way follow the inputs
    inputs: int = 0
    observed: int = 0
    objectives: int = 0
    draws: Floats = np.zeros((0, 0))  # for each number that an episode draws: its slot, its draw, lowest, highest
    noise: Floats = np.zeros((0, 0))  # for each observation, if there is any: standard deviation, lowest, highest
    reported: Integers = np.zeros(0, np.int64)  # the slots that the info is made from
    letters: np.ndarray = np.zeros((0, 0), np.uint32)  # of each event's name
    random_course: bool = False
    random_start: bool = False
    random_rho: bool = False
    observe_rho: bool = False
    delay: int = 0
    gusts: float = 0.0
    gust_memory: float = 0.0  # their correlation from one step to the next
    success: int = FINISHED  # or TIME_LIMIT, for a plant that cannot finish
    autoreset: int = NEVER


class Results(NamedTuple):
    """Of a batch's step, in the form in which Python hands them on. The first two have room for whole blocks."""

    observations: Singles
    vector_rewards: Singles
    rewards: Floats
    flags: np.ndarray  # these three are zero at first, and written for the rows that have an event
    endings: np.ndarray
    reports: Floats
    final_observations: Singles  # under SAME_STEP


class Row(NamedTuple):
    """A single environment's. Each argument and result costs time in every step, so these go by one address."""

    world: int = 0
    weights: Floats = np.zeros(0)
    memory: Floats = np.zeros(0)
    outcome: Floats = np.zeros(0)  # of the last step: its event, and its reward


_world_at, _row_at = reference_at(World()), reference_at(Row())


@jit
def advance(
    action: np.ndarray, observation: Singles, rewards: Singles, weights: Floats, memory: Floats, address: int
) -> tuple[int, float]:
    """Returns the event and the weighted reward. At BAD_ACTION nothing has changed."""
    if not _all_finite(action):
        return BAD_ACTION, 0.0
    world, row, seen, gains = _world_at(address), pointer(memory, 0), pointer(observation, 0), pointer(rewards, 0)
    for i in range(len(action)):
        row[world.first_input + i] = _clipped(action[i])
    if world.delay or world.gusts:
        _disturb(memory, world)
    run(world.routines[STEP], row, pointer(world.table, 0), gains, 1)
    run(world.routines[OBSERVE], row, pointer(world.table, 0), seen, 1)
    _sense(seen, memory, pointer(weights, 0), world)
    return int(memory[EVENT]), _weighted(pointer(weights, 0), gains, len(rewards))


@jit
def advance_row(action: np.ndarray, observation: Singles, rewards: Singles, address: int) -> float | None:
    """`advance` for a pinned `Row`. Returns the reward; or None if there is an event, and both are then its outcome."""
    row, event, reward = _row_at(address), BAD_ACTION, 0.0
    if len(action) == _world_at(row.world).inputs:
        event, reward = advance(action, observation, rewards, row.weights, row.memory, row.world)
    row.outcome[0], row.outcome[1] = event, reward
    return None if event else reward


@jit
def advance_batch(actions: np.ndarray, weights: Floats, memory: Floats, results: Results, address: int) -> int:
    """`advance` for each row, and the automatic resets. `actions` are flat. Returns the highest event."""
    if not _all_finite(actions):
        return BAD_ACTION
    world, highest = _world_at(address), RUNNING
    inputs, observed, objectives, table = world.inputs, world.observed, world.objectives, pointer(world.table, 0)
    for first in range(0, len(weights), LANES):
        count, block = min(LANES, len(weights) - first), memory[first // LANES]
        seen = pointer(results.observations, first * observed)
        gains = pointer(results.vector_rewards, first * objectives)
        weight, used = pointer(weights, first * objectives), (1 << count) - 1
        over = marked(pointer(block[ENDING], 0), LANES) & used if world.autoreset == NEXT_STEP else 0
        if inputs == 1:  # with the usual sizes as constants, these loops become vector instructions
            _take_actions(pointer(block[world.first_input], 0), pointer(actions, first), count, 1)
        else:
            _take_actions(pointer(block[world.first_input], 0), pointer(actions, first * inputs), count, inputs)
        for i in range(count if world.delay or world.gusts else 0):
            _disturb(block[:, i], world)
        run(world.block_routines[STEP], pointer(block, 0), table, gains, used & ~over)
        if objectives == 2:
            _weigh_rewards(pointer(results.rewards, first), weight, gains, count, 2)
        else:
            _weigh_rewards(pointer(results.rewards, first), weight, gains, count, objectives)
        _restart_and_observe(over, count, block, seen, weight, world)

        news = marked(pointer(block[EVENT], 0), LANES) & used
        over = marked(pointer(block[ENDING], 0), LANES) & used if world.autoreset == SAME_STEP else 0
        while news:
            i, news = lowest(news), news & (news - 1)
            highest = max(highest, _announce(results, first + i, block[:, i], world))
            if over >> i & 1:
                for j in range(observed):
                    results.final_observations[first + i, j] = seen[i * observed + j]
        if over:
            _restart_and_observe(over, count, block, seen, weight, world)
    return highest


@jit
def refresh(observations: Singles, weights: Floats, rows: Floats, random_start: bool, address: int) -> None:
    """For plain rows: restart or relocate those whose EVENT asks for it, and observe all."""
    world = _world_at(address)
    for i in range(len(rows)):
        row, weight, seen = rows[i], pointer(weights[i], 0), pointer(observations[i], 0)
        arguments = pointer(row, 0), pointer(world.table, 0), seen, 1
        if row[EVENT] == RESTART or row[EVENT] == RESTART_ON_COURSE:
            _draw_episode(row, weight, random_start, world)
            run(world.routines[START], *arguments)
        elif row[EVENT] == RELOCATE:
            run(world.routines[LOCATE], *arguments)
            row[EVENT] = RUNNING
        _copy_constants(row, world)  # a snapshot may come from a batch with another step limit
        run(world.routines[OBSERVE], *arguments)
        _sense(seen, row, weight, world)


@helper
def _all_finite(values: np.ndarray) -> bool:
    finite = True
    for i in range(len(values)):
        finite &= math.isfinite(values[i])
    return finite


@inlined
def _clipped(action: float) -> float:
    return min(1.0, max(-1.0, np.float64(action)))


@inlined
def _take_actions(slots: Pointer, actions: Pointer, count: int, inputs: int) -> None:
    for j in range(inputs):
        for i in range(count):
            slots[j * LANES + i] = _clipped(actions[i * inputs + j])


@inlined
def _weighted(weight: Pointer, gains: Pointer, objectives: int) -> float:
    total = weight[objectives - 1] * gains[objectives - 1]
    for j in range(2, objectives + 1):
        total = fused(weight[objectives - j], gains[objectives - j], total)
    return total


@inlined
def _weigh_rewards(rewards: Pointer, weights: Pointer, gains: Pointer, count: int, objectives: int) -> None:
    for i in range(count):
        rewards[i] = _weighted(pointer(weights, objectives * i), pointer(gains, objectives * i), objectives)


@inlined
def _restart_and_observe(over: int, count: int, block: Floats, seen: Pointer, weights: Pointer, world: World) -> None:
    """`over` has a bit for each row that is to restart."""
    left = over
    while left:
        i, left = lowest(left), left & (left - 1)
        _draw_episode(block[:, i], pointer(weights, world.objectives * i), world.random_start, world)
    if over:
        run(world.block_routines[START], pointer(block, 0), pointer(world.table, 0), seen, over)
    run(world.block_routines[OBSERVE], pointer(block, 0), pointer(world.table, 0), seen, 0)
    for i in range(count if world.observe_rho or len(world.noise) else 0):
        _sense(pointer(seen, i * world.observed), block[:, i], pointer(weights, world.objectives * i), world)


@inlined
def _announce(results: Results, i: int, row: Floats, world: World) -> int:
    event, flags, letters, reported = int(row[EVENT]), results.flags, world.letters, world.reported
    for j in range(letters.shape[1]):
        results.endings[i, j] = letters[event, j]
    flags[HAS_NEWS, i], flags[ENDED, i], flags[ARRIVED, i] = True, event > NEWS, event == world.success
    flags[TERMINATED, i], flags[TRUNCATED, i] = event > NEWS and event != TIME_LIMIT, event == TIME_LIMIT
    for j in range(len(reported)):
        results.reports[i, j] = row[reported[j]]
    return event


@inlined
def _copy_constants(row: Floats, world: World) -> None:
    constants, first = world.constants[int(row[COURSE])], world.first_constant
    for i in range(len(constants)):
        row[first + i] = constants[i]


@helper
def _draw_episode(row: Floats, weight: Pointer, random_start: bool, world: World) -> None:
    seed, own, chosen, draws = row[SEED] + 1, row[OWN_COURSE], row[EVENT] == RESTART_ON_COURSE, world.draws
    course = row[COURSE] if chosen else own
    for i in range(len(row)):
        row[i] = 0.0
    if world.random_course and not chosen:
        course = np.floor(uniform(seed, COURSE_DRAW) * len(world.constants))
    if world.random_rho:
        weight[1] = uniform(seed, RHO_DRAW)
        weight[0] = 1 - weight[1]
    for i in range(len(draws)):
        low, high = draws[i, 2], draws[i, 3]
        row[int(draws[i, 0])] = low + (high - low) * uniform(seed, int(draws[i, 1])) if high > low else low
    row[SEED], row[COURSE], row[OWN_COURSE] = seed, course, own
    row[STEADY_WIND], row[RANDOM_START] = row[WIND], random_start
    _copy_constants(row, world)


@helper
def _disturb(row: Floats, world: World) -> None:
    for i in range(world.first_input, world.first_input + world.inputs if world.delay else 0):
        waiting = i + (1 + int(row[STEPS]) % world.delay) * world.inputs
        row[i], row[waiting] = row[waiting], row[i]
    if world.gusts and not row[ENDING]:  # an Ornstein-Uhlenbeck process, stationary from the first step
        kept = world.gust_memory if row[STEPS] else 0.0
        fresh = world.gusts * np.sqrt(1 - kept * kept) * normal(row[SEED], row[STEPS], 0, 1 + world.observed)
        row[WIND] = row[STEADY_WIND] + kept * (row[WIND] - row[STEADY_WIND]) + fresh


@inlined
def _sense(observation: Pointer, row: Floats, weight: Pointer, world: World) -> None:
    if world.observe_rho:
        observation[world.observed - 1] = weight[1]
    if len(world.noise):
        _add_noise(observation, row, world)


@helper
def _add_noise(observation: Pointer, row: Floats, world: World) -> None:
    noise = world.noise
    for i in range(len(noise)):
        if noise[i, 0]:
            sensed = observation[i] + noise[i, 0] * normal(row[SEED], row[STEPS], 1 + i, 1 + world.observed)
            observation[i] = min(noise[i, 2], max(noise[i, 1], sensed))
