"""The margins that a guard needs in an environment, and the check of the whole guard there."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...common.checks import Flags, Floats
from ..loop.pool import Job
from .backup import LEAST_MARGIN, Backup
from .decisions import GuardDecisions
from .model import GuardFunctions
from .trials import Ground, Tried, try_guard

TRIALS = 6  # in a check; and as many in a row must be without fault before it
_MOST = 0.4  # of a limit's span
_GROWTH, _RESERVE = 1.25, 1.5  # of a margin: while runs break its limit, and once none does
_BLIND_STEP, _LONGEST_STEP = 0.002, 0.02  # further growth: if an ending hides the excess, and at most
_ESTIMATED = 0.005  # the least margin, where the state is estimated
_PATIENCE = 5  # rounds in which other margins grow in place of one that would cost the backup its place of rest
_STEPS, _SLOW_STEPS = 60_000, 4000  # of all runs of a trial together
_USUAL_WORK = 50_000  # operations in a prediction, beyond which trials are shorter


def with_margins(
    functions: GuardFunctions, backup: Backup, ground: Ground, job: Job, rng: np.random.Generator, effort: int = 1
) -> Backup:
    """They grow from the backup's own. Its figures are from further trials, which have not chosen the margins."""
    margins, clean, patience, trials = backup.margins, 0, _PATIENCE, effort * TRIALS
    if functions.model.memory:  # an estimate is never exact
        margins = np.where(margins > 0, margins.clip(_ESTIMATED), 0)
    is_rested_on = backup.end_set[1, -len(margins) :] > -10 * LEAST_MARGIN
    others = (margins > 0) & ~is_rested_on
    job.begin("finding its margins", trials)
    while clean < trials:
        tried = _trial(GuardDecisions(functions, replace(backup, margins=margins)), ground, rng)
        clean, worst = 0 if tried.broken else clean + 1, tried.worst
        if tried.broken and np.isnan(worst).all():  # by what is none of its limits
            worst = np.zeros(len(margins))
        if patience and others.any() and not np.isnan(worst[is_rested_on]).all():
            worst, patience = np.where(others, np.nan_to_num(worst), np.nan), patience - 1
        grown = _grown(margins, worst, margins > 0)
        if tried.broken and (grown == margins).all():
            break
        margins = grown
        job.bar.update(clean - job.bar.n)
    backup = replace(backup, margins=np.where(margins > backup.margins, (_RESERVE * margins).clip(max=_MOST), margins))
    found = check(GuardDecisions(functions, backup), ground, trials, job, rng)
    return replace(backup, figures={**backup.figures, **found, "ground": ground.identity})


def _grown(margins: Floats, worst: Floats, may_grow: Flags) -> Floats:
    steps = np.where(worst == 0, _BLIND_STEP, worst.clip(max=_LONGEST_STEP))
    return np.where(may_grow & ~np.isnan(worst), (_GROWTH * margins + steps).clip(max=_MOST), margins)


def check(guard: GuardDecisions, ground: Ground, trials: int, job: Job, rng: np.random.Generator) -> dict[str, Any]:
    """The figures of runs under hostile actions."""
    job.begin("trying hostile actions", trials)
    tried = []
    for _ in range(trials):
        tried.append(_trial(guard, ground, rng))
        job.bar.update()
    statuses, names = sum(each.statuses for each in tried), np.array(guard.backup.limits)
    return {
        "started": trials * _runs(guard, ground),
        "runs": sum(each.runs for each in tried),
        "broken": sum(each.broken for each in tried),
        "broken_limits": sorted({name for each in tried for name in names[~np.isnan(each.worst)].tolist()}),
        "steps": int(np.sum(statuses)),
        "unsafe_steps": int(np.ravel(statuses)[-1]),
    }


def trials_for(runs: int, guard: GuardDecisions, ground: Ground) -> int:
    """That start about so many, if that does not take long."""
    return int(np.clip(-(-runs // _runs(guard, ground)), 1, 4 * TRIALS))


def _runs(guard: GuardDecisions, ground: Ground) -> int:
    """From sizes and not from a clock, so that a seed gives one result."""
    weights = sum(layer.size for layer in guard.backup.layers)
    work = guard.backup.steps * (guard.functions.advance.n_instructions() + weights / 4)
    steps = _SLOW_STEPS if ground.is_slow else _STEPS * min(1.0, _USUAL_WORK / work)
    return max(8, int(steps // ground.steps))


def _trial(guard: GuardDecisions, ground: Ground, rng: np.random.Generator) -> Tried:
    return try_guard(guard, ground, _runs(guard, ground), rng)
