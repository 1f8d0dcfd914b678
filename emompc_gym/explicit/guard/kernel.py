"""A guard's decision, compiled once for all models. `guard.c` is the same in C.

A prediction's fault is its worst excess over a limit, as a share of that limit's span. A control serves if that is at
most 0. Others than the backup's are judged strictly, with the margins. So the backup stays safe if the plant errs by
less than those.
"""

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
# Of the way from the asked control to the backup's. They are fine at first, since a good agent is nearly right. One
# that is more than half wrong gets the backup's own, which wins room for its next actions.
SHARES = np.geomspace(0.0005, 0.45, 15)
NUDGES = np.array([0.15, -0.15, 0.5, -0.5])  # of an output of the backup, where that is predicted to fail
LOOSENESS = 1.0  # times its width, by which the end set is wider on each side for the backup's own control
BLIND = 0.2  # of a span: the doubt from which no way is known to be safe. Actions are then judged on the estimate alone
OUTSIDE = 1e-9  # the fault of ending outside the end set
_ALL, _STRICT, _LOOSE = -1, True, False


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
    offsets: Floats = np.zeros((0, 0))
    end_set: Floats = np.zeros((0, 0))
    may_drop_out: Flags = np.zeros(0, bool)


class Room(NamedTuple):
    """For one thread to work in."""

    given: Floats = np.zeros(0)  # of `act`, which begins with that of `sense`
    sensed: Floats = np.zeros(0)
    row: Floats = np.zeros(0)  # a state, a control and the clearances
    found: Floats = np.zeros(0)  # by `advance`
    before: Floats = np.zeros(0)  # the features a step earlier
    backup: Floats = np.zeros(0)  # its first control
    trial: Floats = np.zeros(0)  # the control that is being tried
    inputs: Floats = np.zeros(0)  # of the network
    sums: Floats = np.zeros(0)
    values: Floats = np.zeros(0)
    results: Floats = np.zeros(0)  # the action and the memory


_tables_at, _room_at = reference_at(Tables()), reference_at(Room())


@jit_threaded
def guard_rows(
    observations: Floats, memory: Floats, actions: Floats, statuses: Integers, tables: int, room: int
) -> None:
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
    """Whether the backup's own control serves strictly."""
    t, r = _tables_at(tables), _room_at(room)
    for i in range(len(observations)):
        accepted[i] = _sense(t, r, observations[i], memory[i], r.backup) and _fault(t, r, r.sensed, _STRICT) <= 0
        accepted[i] &= not _drop_doubts_if_blind(t, r)
        if accepted[i]:
            _follow_backup(t, r, r.sensed, r.backup, 0, 0.0)
            accepted[i] = _predict(t, r, r.backup, _STRICT, 0.0) <= 0


@helper
def _sense(t: Tables, r: Room, observation: Floats, memory: Floats, asked: Floats) -> bool:
    _copy(observation, r.given, len(observation))
    _copy(memory, r.given[len(observation) :], len(memory))
    _copy(asked, r.given[len(observation) + len(memory) :], len(asked))
    total = 0.0
    for i in range(len(observation)):
        total += 0.0 if t.may_drop_out[i] else observation[i]
    call(t.sense, (r.given, r.sensed))
    return math.isfinite(total)


@helper
def _decide(t: Tables, r: Room) -> int:
    """It completes `r.given`."""
    last, status = len(r.given) - 1, REPLACED
    chosen, is_blind = r.given[last - len(r.backup) : last], _drop_doubts_if_blind(t, r)
    _follow_backup(t, r, r.sensed, r.backup, 0, 0.0)
    _copy(r.backup, chosen, len(chosen))
    if _fault(t, r, r.sensed, _LOOSE) > 0:  # on the way, by actions that are late
        status = UNSAFE
    elif _passes(t, r, _ALL, 0.0):
        _copy(r.trial, chosen, len(chosen))
        status = PASSED if r.sensed[len(r.found) + len(chosen)] else REPLACED
    elif not _search(t, r, chosen) and _rescue(t, r, chosen) > 0:
        status = UNSAFE
    r.given[last] = status == PASSED
    return UNSAFE if is_blind else status


@helper
def _drop_doubts_if_blind(t: Tables, r: Room) -> bool:
    doubts, is_blind = r.sensed[len(r.sensed) - len(t.spans) :], False
    for j in range(len(doubts)):
        is_blind |= doubts[j] > BLIND * t.spans[j]
    for j in range(len(doubts) if is_blind else 0):
        doubts[j] = 0.0
    return is_blind


@helper
def _search(t: Tables, r: Room, chosen: Floats) -> bool:
    """By bisection, for the nearest control that passes: towards the backup's; and with each input alone, both ways.

    So a robot that grazes an obstacle is steered along it, where its backup would stop it.
    """
    asked, has_found = r.sensed[len(r.found) :], False
    for moved in range(_ALL, 2 * len(chosen) if len(chosen) > 1 else 0):
        failing, passing = -1, len(SHARES)
        while passing - failing > 1:
            middle = (failing + passing) // 2
            if _passes(t, r, moved, SHARES[middle]):
                passing, has_found = middle, True
                if _distance(r.trial, asked) < _distance(chosen, asked):
                    _copy(r.trial, chosen, len(chosen))
            else:
                failing = middle
    return has_found


@helper
def _rescue(t: Tables, r: Room, chosen: Floats) -> float:
    """The fault of the backup's control; or if that fails, the least among some beside it."""
    least = _predict(t, r, r.backup, _LOOSE, math.inf)
    for output in range(len(chosen)):
        for i in range(len(NUDGES)):
            if least <= 0:
                return least
            _follow_backup(t, r, r.sensed, r.trial, output, NUDGES[i])
            fault = _predict(t, r, r.trial, _LOOSE, least)
            if fault < least:
                least = fault
                _copy(r.trial, chosen, len(chosen))
    return least


@helper
def _passes(t: Tables, r: Room, moved: int, share: float) -> bool:
    """`r.trial` becomes the asked control, moved that share of the way: to the backup's, or to one input's bound."""
    for j in range(len(r.trial)):
        asked = r.sensed[len(r.found) + j]
        towards = r.backup[j] if moved == _ALL else 2.0 * (moved % 2) - 1 if moved // 2 == j else asked
        r.trial[j] = asked + share * (towards - asked)
    return _predict(t, r, r.trial, _STRICT, 0.0) <= 0


@helper
def _predict(t: Tables, r: Room, control: Floats, is_strict: bool, enough: float) -> float:
    """The fault of that control and N steps of the backup. It stops once that is more than `enough`."""
    _copy(r.sensed, r.row, t.states)
    _copy(control, r.row[t.states :], len(control))
    call(t.advance, (r.row, r.found))
    fault = _fault(t, r, r.found, is_strict)
    for _ in range(t.steps):
        if fault > enough:
            return fault
        _copy(r.found[t.states :], r.before, t.features)
        _follow_backup(t, r, r.found, r.row[t.states :], 0, 0.0)
        call(t.advance, (r.row, r.found))
        fault = max(fault, _fault(t, r, r.found, is_strict))
    return fault if _has_arrived(t, r, 0.0 if is_strict else LOOSENESS) else max(fault, OUTSIDE)


@helper
def _follow_backup(t: Tables, r: Room, found: Floats, control: Floats, output: int, nudge: float) -> None:
    """Its control at that state, with a nudge on one output. `r.row` begins with the state."""
    _copy(found, r.row, t.states)
    for i in range(len(r.inputs)):
        r.inputs[i] = _network_input(t, i, found[t.states + i])
    apply_layer(r.inputs, t.first, r.sums, r.values)
    apply_layer(r.values, t.hidden, r.sums, r.values)
    for j in range(len(r.backup)):
        r.row[t.states + j] = t.last[j, len(r.values)] + dot_rows(r.values, t.last[j])
    r.row[t.states + output] += nudge
    call(t.steer, (r.row, r.sums))
    _copy(r.sums, control, len(r.backup))


@helper
def _network_input(t: Tables, i: int, value: float) -> float:
    standardised = (value - t.centre[i]) / t.spread[i]
    return standardised / math.sqrt(1 + (standardised / SQUASH) ** 2)


@helper
def _fault(t: Tables, r: Room, found: Floats, is_strict: bool) -> float:
    """Of one step."""
    fault = -math.inf
    for j in range(len(t.spans)):
        doubt = r.sensed[len(r.sensed) - len(t.spans) + j]
        excess = (found[t.states + len(t.centre) + j] + doubt) / t.spans[j] + t.offsets[int(is_strict), j]
        fault = math.inf if math.isnan(excess) else max(fault, excess)
    return fault


@helper
def _has_arrived(t: Tables, r: Room, looseness: float) -> bool:
    """See `Backup.end_measures`."""
    inputs, has_arrived = r.found[t.states :], True
    for i in range(t.features):
        has_arrived &= _is_within(t, i, _network_input(t, i, inputs[i]), looseness)
        has_arrived &= _is_within(t, t.features + i, (inputs[i] - r.before[i]) / t.spread[i], looseness)
    for j in range(len(t.spans)):
        has_arrived &= _is_within(t, 2 * t.features + j, inputs[len(t.centre) + j] / t.spans[j], looseness)
    return has_arrived


@helper
def _is_within(t: Tables, measure: int, value: float, looseness: float) -> bool:
    low, high = t.end_set[0, measure], t.end_set[1, measure]
    return low - looseness * (high - low) <= value <= high + looseness * (high - low)


@helper
def _distance(control: Floats, asked: Floats) -> float:
    total = 0.0
    for j in range(len(control)):
        total += (control[j] - asked[j]) ** 2
    return total


@helper
def _copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]
