"""Runs under hostile actions: to find states that the backup must cope with, and to try the guard."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...common.checks import Flags, Floats, Integers
from ..loop.base import Runs
from .decisions import GuardDecisions
from .kernel import PASSED, REFUSED, UNSAFE
from .model import GuardFunctions

_HOLDS = (1, 3, 5, 10, 25, 100)  # steps for which a run holds an action, on average
_LATE = 10  # steps before a run fails
_NO_FAULT = ("", "time_limit", "finished")
_ROUNDING = 1e-6  # of a span: an excess that single precision may show where there is none


class Ground(NamedTuple):
    """Where a guard is trained or tried."""

    begin: Callable[[int, np.random.Generator], Runs]  # so many runs
    steps: int
    identity: str
    is_slow: bool = False  # whether Python steps each run


class Visited(NamedTuple):
    states: Floats  # rows as from `advance`
    steps: Integers  # since their run began
    is_late: Flags  # whether their run was about to fail


class Tried(NamedTuple):
    runs: int  # that were accepted at their start
    broken: int
    worst: Floats  # for each limit, the greatest excess in a broken run; NaN if it was not the cause of any
    statuses: Integers  # how often each came


def hostile_actions(functions: GuardFunctions, count: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Each run has its own habit: values anywhere or at the bounds, and held briefly or for long."""
    model = functions.model
    low, high = (np.broadcast_to(side, model.actions).clip(-1e9, 1e9) for side in model.action_bounds)
    holds, at_bounds = rng.choice(_HOLDS, (count, 1)), rng.choice([0, 0.7, 1], (count, 1))
    shares = None
    while True:
        drawn = rng.random((count, model.actions))
        drawn = np.where(rng.random(drawn.shape) < at_bounds, drawn.round(), drawn)
        shares = drawn if shares is None else np.where(rng.random((count, 1)) * holds < 1, drawn, shares)
        yield (low + shares * (high - low)).astype(model.action_type).astype(float)


def visited(
    functions: GuardFunctions, guard: GuardDecisions | None, ground: Ground, count: int, rng: np.random.Generator
) -> Visited:
    """Where runs begin, and where the asked actions lead or would lead.

    A run ends where it would break a limit, or where the guard knows no safe way.
    """
    runs, memory, found = ground.begin(count, rng), np.zeros((count, functions.memory)), []
    owners, lengths = [], np.zeros(count, int)
    for step, asked in zip(range(ground.steps), hostile_actions(functions, count, rng), strict=False):
        if not (rows := np.flatnonzero(runs.running)).size:
            break
        given = np.hstack([runs.observations(), memory, asked])[rows]
        sensed = functions.kernels.sense.rows(given)
        states, _, _, rest = functions.split(sensed[:, : -1 - functions.sizes.limits])
        reached = functions.kernels.advance.rows(np.hstack([states, rest]))
        is_kept = (functions.split(reached)[2] <= 0).all(axis=1) & np.isfinite(reached).all(axis=1)
        if step == 0:
            found.append(sensed[:, : reached.shape[1]])
            owners.append(rows)
        found.append(reached[is_kept])
        owners.append(rows[is_kept])
        if guard:
            asked[rows], memory[rows], statuses = guard(runs.observations()[rows], memory[rows], asked[rows])
            is_kept = ~np.isin(statuses, (UNSAFE, REFUSED))
        else:
            acted = functions.kernels.act.rows(np.hstack([given, rest, np.zeros((len(rows), 1))]))
            asked[rows], memory[rows] = np.hsplit(acted, [asked.shape[1]])
        runs.failed[rows[~is_kept]], lengths[rows] = True, step + 1
        runs.step(asked)
    steps, owner = np.repeat(np.arange(len(found)), [len(each) for each in found]), np.concatenate(owners)
    return Visited(np.vstack(found), steps, runs.failed[owner] & (steps > lengths[owner] - _LATE))


def try_guard(guard: GuardDecisions, ground: Ground, count: int, rng: np.random.Generator) -> Tried:
    """A run ends at the first limit that it breaks. Where the state is estimated, it counts once an action passes."""
    functions, runs = guard.functions, ground.begin(count, rng)
    model, memory, before = functions.model, np.zeros((count, functions.memory)), runs.true_observations()
    accepted, statuses = guard.accepts(runs.observations()), np.zeros(UNSAFE + 1, int)
    runs.failed |= ~accepted & (not model.memory)
    excesses = np.full((count, len(model.limits)), np.nan)
    for _, actions in zip(range(ground.steps), hostile_actions(functions, count, rng), strict=False):
        if not (rows := np.flatnonzero(runs.running)).size:
            break
        earlier, (applied, memory[rows], own) = (
            memory[rows],
            guard(runs.observations()[rows], memory[rows], actions[rows]),
        )
        actions[rows] = applied.astype(model.action_type)
        statuses += np.bincount(own[own >= PASSED], minlength=len(statuses))
        accepted[rows] |= own == PASSED
        runs.step(actions)
        if model.violations:
            runs.failed[rows] |= (runs.violations[rows] > _ROUNDING).any(axis=1)
        elif model.sees_limits:
            after = runs.true_observations()
            found = functions.observed_excesses(before[rows], earlier, actions[rows], after[rows]) / guard.backup.spans
            excesses[rows], before = np.where(found > _ROUNDING, found, np.nan), after
            runs.failed[rows] |= (found > _ROUNDING).any(axis=1)

    for name, sizes in zip(model.violations, runs.violations.T, strict=False):
        for j in (j for j, limit in enumerate(model.limits) if limit.name == name):
            excesses[:, j] = np.where(accepted & (sizes > _ROUNDING), sizes / guard.backup.spans[j], np.nan)
    failures = np.where(accepted, runs.endings(), "")
    has_failed = runs.failed & ~np.isin(failures, _NO_FAULT)
    is_cause = has_failed[:, np.newaxis] & (failures[:, np.newaxis] == [limit.name for limit in model.limits])
    excesses = np.where(is_cause & np.isnan(excesses).all(axis=1, keepdims=True), 0, excesses)
    broken = has_failed | ~np.isnan(excesses).all(axis=1)
    return Tried(int(accepted.sum()), int(broken.sum()), np.fmax.reduce(excesses), statuses)
