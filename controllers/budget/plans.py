"""What the rest of an episode costs at each of some preferences, as measured on a copy of the environment."""

import math
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...common.checks import Floats
from ...environment.declarations import Meter
from ...environment.single import simulator_of
from ...evaluation.rollout import Rollout
from ...problem.symbols import compiled, named_symbols
from ..emompc import EMOMPC
from ..optimiser import ScheduleOptimiser
from .trials import Trials

_LEVELS, _REFINEMENTS, _KNOTS = 12, 3, 1024


class Course(NamedTuple):
    """How far an episode has come, from 0 to 1: by the position if there is one, and otherwise by the steps."""

    entry: int | None  # of the observation
    laps: int
    is_closed: bool
    steps: int = 1


class Plans(NamedTuple):
    """The levels rise in what they spend. The knots divide the episode evenly."""

    course: Course
    least: float  # that any episode has spent
    weights: Floats  # (levels, knots), on the objective that has the budget
    rests: Floats  # (levels, knots): what is still to be spent, in the mean
    least_rests: Floats  # (knots)
    scatter: Floats  # (knots): the standard deviation of the rests between episodes
    totals: Floats  # (levels, 2): of that objective, and of the others together


def plans_for(agent: Any, env: Any, meter: Meter, limit: float) -> Plans:
    about = simulator_of(env)
    track, position = about.only_course("a Budget"), about.legend.position
    course = Course(position and position[0], getattr(about.plant, "laps", 1), getattr(track, "closed", False))
    preferences = _preferences(agent, env, meter.objective, course)
    from_the_start = {"random_start": False} if position and not course.is_closed else None
    trials = Trials(agent, env, from_the_start, preferences[len(preferences) // 2])
    for rho in preferences:
        trials.add(rho)
    if not position:  # most may be spent in the first steps, before feedback can help
        _close_in(trials, meter.objective, limit)
    runs, totals = trials.successes()
    course = course._replace(steps=max(len(run.actions) for level in runs for run in level))
    knots = np.linspace(0, 1, _KNOTS + 1 if position else min(_KNOTS, course.steps) + 1)

    kept = _worthwhile(totals.mean(axis=1), meter.objective)
    tally = _Tally(meter, about.legend.names, runs[0][0], course, knots)
    weights, used = np.moveaxis([[tally(run) for run in runs[i]] for i in kept], 2, 0)
    rests = totals[kept, :, meter.objective, np.newaxis] - used
    means = totals[kept].mean(axis=1)
    others = np.delete(means / np.abs(means).mean(axis=0).clip(1e-300), meter.objective, axis=1).mean(axis=1)
    may_start_later = position and not course.is_closed and about.variations.random_start
    return Plans(
        course,
        least=-math.inf if may_start_later else totals[:, :, meter.objective].min(),
        weights=weights.mean(axis=1),
        rests=(rests if position else _in_one_shape(rests, limit)).mean(axis=1),
        least_rests=rests.min(axis=(0, 1)),
        scatter=rests.std(axis=1).mean(axis=0),
        totals=np.column_stack([means[:, meter.objective], others]),
    )


def _preferences(agent: Any, env: Any, objective: int, course: Course) -> list[Any]:
    """Constants, or the optimiser's schedules where those do better."""
    about = simulator_of(env)
    gains = type(agent) is EMOMPC and agent.task.gains_by_schedules and bool(agent._lookup.address)
    if gains and course.entry is not None and not (course.is_closed and about.variations.random_start):
        return list(ScheduleOptimiser(env, library=agent.library.law).front())
    count = about.legend.objectives
    return [weights_with(objective, share, count) for share in np.linspace(0, 1, _LEVELS).tolist()]


def weights_with(objective: int, share: Any, count: int) -> list[Any]:
    """The other objectives weigh the same."""
    return [share if i == objective else (1 - share) / (count - 1) for i in range(count)]


def _close_in(trials: Trials, objective: int, limit: float) -> None:
    """By the secant rule, towards the constant preference that spends just that."""
    for _ in range(_REFINEMENTS):
        runs, totals = trials.successes()
        kept = _worthwhile(totals.mean(axis=1), objective)
        shares = [_weights_of(runs[level][0])[0, objective] for level in kept]
        share = float(np.interp(limit, totals[kept, :, objective].mean(axis=1), shares))
        trials.add(weights_with(objective, share, totals.shape[2]))


def _weights_of(run: Rollout) -> Floats:
    return run.rho if run.rho.ndim == 2 else np.column_stack([1 - run.rho, run.rho])


def _in_one_shape(rests: Floats, limit: float) -> Floats:
    """Each level's total, spent at the pace of the level that fits the limit.

    Without a course, a level's own rest may be small just because it has reached the set point sooner. Switching to it
    would not get the plant there.
    """
    nearest = rests[np.abs(rests[:, :, 0].mean(axis=1) - limit).argmin()].mean(axis=0)
    shares = 1 - progress_in(nearest)
    return nearest + (rests[:, :, :1] - nearest[0]) * shares


def progress_in(rests: Floats) -> Floats:
    """From 0 to 1 along the last axis, by all that is spent or gained."""
    changes = np.append(0, np.abs(np.diff(np.atleast_2d(rests))).sum(axis=0).cumsum())
    return changes / max(changes[-1], 1e-300)


def _worthwhile(totals: Floats, objective: int) -> list[int]:
    """The levels in which each spends more than the last, and gains by that."""
    others = np.delete(totals / np.ptp(totals, axis=0).clip(1e-300), objective, axis=1).sum(axis=1)
    kept: list[int] = []
    for level in np.lexsort([others, totals[:, objective]]).tolist():
        if not kept or others[level] < others[kept[-1]]:
            kept.append(level)
    return kept


class _Tally:
    """At each knot of a run: the weight on the meter's objective, and what is used up for good."""

    def __init__(self, meter: Meter, names: tuple[str, ...], example: Rollout, course: Course, knots: Floats) -> None:
        before, after = named_symbols(names), named_symbols(names)
        action, rewards = (ca.SX.sym("given", each.shape[1]) for each in (example.actions, example.vector_rewards))
        seen = [dict(zip(names, each.elements(), strict=True)) for each in (before, after)]
        cost = meter.paid(rewards) if meter.paid else meter.predicted(seen[0], action, seen[1])  # type: ignore[misc]
        stored = meter.stored(seen[0]) if meter.stored else 0
        self._kernel = compiled([before, action, after, rewards], [ca.SX(cost), ca.SX(stored)])
        self._objective, self._course, self._knots = meter.objective, course, knots

    def __call__(self, run: Rollout) -> tuple[Floats, Floats]:
        seen, course = run.observations.astype(float), self._course
        costs, stored = self._kernel.rows(np.hstack([seen[:-1], run.actions, seen[1:], run.vector_rewards])).T
        used = np.append(0, costs.cumsum()) - np.append(stored, stored[-1])
        progress = np.arange(len(seen)) / course.steps
        if course.entry is not None:
            shares = np.unwrap(seen[:, course.entry], period=1)
            progress = np.maximum.accumulate(shares - course.is_closed * shares[0]) / course.laps
        weights = _weights_of(run)
        moves = np.diff(progress, prepend=-1) > 0  # what a wait costs lies after its place
        middles = np.searchsorted(progress[:-1], self._knots + self._knots[1] / 2).clip(max=len(weights) - 1)
        return weights[middles, self._objective], np.interp(self._knots, progress[moves], used[moves])
