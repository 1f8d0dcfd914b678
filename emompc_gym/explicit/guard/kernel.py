"""A guard's decision, compiled once for all models. `guard.c` is the same in C."""

import math
from typing import NamedTuple

import numpy as np

from ...codegen.jit import helper, jit_threaded
from ...codegen.kernel import call
from ...codegen.reference import reference_at
from ...codegen.wide import dot_rows
from ...common.checks import Flags, Floats, Integers, Singles
from ..fitted.network import apply_layer
from .backup import SQUASH

REFUSED, PASSED, REPLACED, UNSAFE = -1, 0, 1, 2
BROKEN, KEPT, CLEAR = range(3)  # a prediction's grade. CLEAR keeps the margins too, and ends well within the end set
HALVINGS = 4  # of the search between the asked control and the backup's
LOOSENESS = 1.0  # times its width, by which the end set is wider on each side for KEPT


class Tables(NamedTuple):
    sense: int = 0  # the addresses of the `GuardFunctions`
    advance: int = 0
    steer: int = 0
    act: int = 0
    steps: int = 0
    states: int = 0
    features: int = 0
    centre: Floats = np.zeros(0)
    spread: Floats = np.zeros(0)
    first: Singles = np.zeros((0, 0), np.float32)
    hidden: Singles = np.zeros((0, 0), np.float32)
    last: Floats = np.zeros((0, 0))  # transposed
    spans: Floats = np.zeros(0)
    margins: Floats = np.zeros(0)
    end_set: Floats = np.zeros((0, 0))


class Room(NamedTuple):
    """For one thread to work in."""

    given: Floats = np.zeros(0)  # of `act`, which begins with that of `sense`
    sensed: Floats = np.zeros(0)
    row: Floats = np.zeros(0)  # a state and a control
    found: Floats = np.zeros(0)  # by `advance`
    before: Floats = np.zeros(0)  # the features a step earlier
    backup: Floats = np.zeros(0)  # its first control
    inputs: Floats = np.zeros(0)  # of the network
    sums: Floats = np.zeros(0)
    values: Floats = np.zeros(0)
    results: Floats = np.zeros(0)  # the action and the memory


_tables_at, _room_at = reference_at(Tables()), reference_at(Room())


@jit_threaded
def guard_rows(observations: Floats, memory: Floats, actions: Floats, statuses: Integers, tables: int, room: int) -> None:
    """It replaces the actions and the memory, except in rows that are REFUSED."""
    t, r, count = _tables_at(tables), _room_at(room), actions.shape[1]
    for i in range(len(observations)):
        statuses[i] = _decide(t, r) if _sense(t, r, observations[i], memory[i], actions[i]) else REFUSED
        if statuses[i] != REFUSED:
            call(t.act, (r.given, r.results))
            for j in range(count):
                actions[i, j] = r.results[j]
            for j in range(memory.shape[1]):
                memory[i, j] = r.results[count + j]


@jit_threaded
def accept_rows(observations: Floats, memory: Floats, accepted: Flags, tables: int, room: int) -> None:
    """Whether the backup is CLEAR from each."""
    t, r = _tables_at(tables), _room_at(room)
    for i in range(len(observations)):
        accepted[i] = _sense(t, r, observations[i], memory[i], r.backup) and _grade(t, r.sensed) == CLEAR
        if accepted[i]:
            _first_backup(t, r)
            accepted[i] = _predict(t, r, 1.0, CLEAR) == CLEAR


@helper
def _sense(t: Tables, r: Room, observation: Floats, memory: Floats, asked: Floats) -> bool:
    _copy(observation, r.given, len(observation))
    _copy(memory, r.given[len(observation) :], len(memory))
    _copy(asked, r.given[len(observation) + len(memory) :], len(asked))
    total = 0.0
    for value in observation:
        total += value
    call(t.sense, (r.given, r.sensed))
    return math.isfinite(total)


@helper
def _decide(t: Tables, r: Room) -> int:
    """It completes `r.given`. Nearly all of the search lies near the asked control, so that small faults cost little."""
    on_the_way, failing, passing = _grade(t, r.sensed), 0, 2**HALVINGS
    _first_backup(t, r)
    if on_the_way != BROKEN and _predict(t, r, 0.0, CLEAR) == CLEAR:
        passing = 0
    while on_the_way != BROKEN and passing - failing > 1:
        middle = (failing + passing) // 2
        if _predict(t, r, (middle / 2**HALVINGS) ** 2, CLEAR) == CLEAR:
            passing = middle
        else:
            failing = middle
    is_unsafe = on_the_way == BROKEN or (passing == 2**HALVINGS and _predict(t, r, 1.0, KEPT) == BROKEN)
    is_as_asked = passing == 0 and r.sensed[len(r.sensed) - 1] != 0
    _between(r, (passing / 2**HALVINGS) ** 2, r.given[len(r.given) - 1 - len(r.backup) :])
    r.given[len(r.given) - 1] = is_as_asked
    return UNSAFE if is_unsafe else PASSED if is_as_asked else REPLACED


@helper
def _first_backup(t: Tables, r: Room) -> None:
    _follow_backup(t, r, r.sensed)
    _copy(r.row[t.states :], r.backup, len(r.backup))


@helper
def _between(r: Room, share: float, control: Floats) -> None:
    """That share of the way from the asked control to the backup's."""
    for j in range(len(r.backup)):
        control[j] = (1 - share) * r.sensed[len(r.found) + j] + share * r.backup[j]


@helper
def _predict(t: Tables, r: Room, share: float, needed: int) -> int:
    """The grade of that control and N steps of the backup. It stops once that is below what is `needed`."""
    _copy(r.sensed, r.row, t.states)
    _between(r, share, r.row[t.states :])
    call(t.advance, (r.row, r.found))
    grade = _grade(t, r.found)
    for _ in range(t.steps):
        if grade < needed:
            return grade
        _copy(r.found[t.states :], r.before, t.features)
        _follow_backup(t, r, r.found)
        call(t.advance, (r.row, r.found))
        grade = min(grade, _grade(t, r.found))
    return min(grade, _end_grade(t, r))


@helper
def _follow_backup(t: Tables, r: Room, found: Floats) -> None:
    """`r.row` becomes that state, and the backup's control there."""
    _copy(found, r.row, t.states)
    for i in range(len(r.inputs)):
        r.inputs[i] = _network_input(t, i, found[t.states + i])
    apply_layer(r.inputs, t.first, r.sums, r.values)
    apply_layer(r.values, t.hidden, r.sums, r.values)
    for j in range(len(r.backup)):
        r.row[t.states + j] = t.last[j, len(r.values)] + dot_rows(r.values, t.last[j])
    call(t.steer, (r.row, r.sums))
    _copy(r.sums, r.row[t.states :], len(r.backup))


@helper
def _network_input(t: Tables, i: int, value: float) -> float:
    standardised = (value - t.centre[i]) / t.spread[i]
    return standardised / math.sqrt(1 + (standardised / SQUASH) ** 2)


@helper
def _grade(t: Tables, found: Floats) -> int:
    """Of a step's excesses. NaN is BROKEN."""
    grade = CLEAR
    for j in range(len(t.spans)):
        excess = found[t.states + len(t.centre) + j]
        grade = min(grade, CLEAR if excess <= -t.margins[j] * t.spans[j] else KEPT if excess <= 0 else BROKEN)
    return grade


@helper
def _end_grade(t: Tables, r: Room) -> int:
    """See `Backup.end_measures`."""
    grade = CLEAR
    for i in range(t.features):
        grade = min(grade, _within(t, i, _network_input(t, i, r.found[t.states + i])))
        grade = min(grade, _within(t, t.features + i, (r.found[t.states + i] - r.before[i]) / t.spread[i]))
    for j in range(len(t.spans)):
        grade = min(grade, _within(t, 2 * t.features + j, r.found[t.states + len(t.centre) + j] / t.spans[j]))
    return grade


@helper
def _within(t: Tables, measure: int, value: float) -> int:
    low, high = t.end_set[0, measure], t.end_set[1, measure]
    slack = LOOSENESS * (high - low)
    return CLEAR if low <= value <= high else KEPT if low - slack <= value <= high + slack else BROKEN


@helper
def _copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]
