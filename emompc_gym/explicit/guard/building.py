"""The build of a guard: explore, train the backup, find its end set; and for each environment, find the margins."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.checks import Floats, Integers
from ...errors import InputError
from ..fitted.training import new_layers
from ..loop.pool import Job
from .backup import LEAST_MARGIN, Backup, probed
from .decisions import GuardDecisions
from .end_set import with_end_set
from .model import GuardFunctions
from .training import Trainer
from .trials import Ground, Tried, try_guard, visited

_EXPLORED_RUNS, _GUARDED_RUNS, _GUARDED_STEPS = 4096, 1024, 60_000  # the last of all those runs together
_UPDATES = 1000, 2500  # before and after the guarded runs
_HORIZONS = 24, 160  # steps: the least and the most
_END_SET_RUNS, _PROBES = 6000, 8
_FEW_INPUTS = 12  # up to which the narrower network serves
_MOST_MARGIN = 0.4  # of a span
_GROWTH, _RESERVE = 1.25, 1.5  # of a margin: while runs break its limit, and once none does
_TRIAL_STEPS, _SLOW_TRIAL_STEPS, _TRIALS = 60_000, 4000, 12  # of all runs of a trial; and trials in a row to be clean
_USUAL_WORK = 50_000  # operations in a prediction, beyond which trials are shorter


def build_backup(functions: GuardFunctions, ground: Ground, job: Job, rng: np.random.Generator) -> Backup:
    """`ground` is undisturbed."""
    explored, steps = visited(functions, None, ground, _EXPLORED_RUNS, rng)
    horizon = int(np.clip(2 * functions.model.horizon or 4 * np.median(steps[steps > 0]), *_HORIZONS))
    starts = _mixed(explored, steps, rng)
    backup = _untrained(functions, starts, horizon, rng)
    with ThreadPoolExecutor(job.threads) as threads:
        trainer = Trainer(functions, backup, horizon, threads)
        job.begin("training its backup", sum(_UPDATES))
        backup = trainer.trained(backup, functions.split(starts)[0], _UPDATES[0], True, rng, job.bar.update)
        count = int(np.clip(_GUARDED_STEPS // ground.steps, 128, _GUARDED_RUNS))
        guarded = visited(functions, GuardDecisions(functions, backup), ground, count, rng)[0]
        starts = np.vstack([starts, rng.choice(guarded, len(starts))])
        backup = trainer.trained(backup, functions.split(starts)[0], _UPDATES[1], False, rng, job.bar.update)
    return with_end_set(functions, backup, rng.choice(starts, _END_SET_RUNS), horizon)


def _mixed(explored: Floats, steps: Integers, rng: np.random.Generator) -> Floats:
    """Half are where episodes begin. Of the others most are early, since unguarded runs soon go far."""
    chances = np.where(steps > 0, 1 / np.maximum(steps, 1), 0)
    if not chances.any():
        raise InputError("no action keeps this environment's limits for even one step, so it cannot be guarded")
    chances = chances / chances.sum() + (steps == 0) / (steps == 0).sum()
    return rng.choice(explored, 8 * _EXPLORED_RUNS, p=chances / chances.sum())


def _untrained(functions: GuardFunctions, starts: Floats, horizon: int, rng: np.random.Generator) -> Backup:
    """With an end set that holds everything."""
    sizes, (states, inputs, excesses, _) = functions.sizes, functions.split(starts)
    low, high = np.quantile(inputs, [0.05, 0.95], axis=0)
    centre, spread = (low + high) / 2, (high - low) / 3
    spans = np.ptp(np.quantile(excesses[np.isfinite(excesses).all(axis=1)], [0.02, 0.98], axis=0), axis=0)
    width = 32 if sizes.inputs <= _FEW_INPUTS else 64
    outputs = rng.uniform(-1, 1, (_PROBES, sizes.controls))
    return Backup(
        centre,
        np.where(spread > 1e-6 * np.abs(centre) + 1e-30, spread, 1 + np.abs(centre)),
        *new_layers([sizes.inputs, width, width, sizes.controls], rng),
        spans=np.where(spans > 0, spans, 1.0),
        margins=_least_margins(functions),
        end_set=np.outer([-1e30, 1e30], np.ones(2 * sizes.features + sizes.limits)),
        probes=probed(functions, np.hstack([states[:_PROBES], outputs])),
        steps=horizon,
        limits=tuple(limit.name for limit in functions.model.limits),
    )


def _least_margins(functions: GuardFunctions) -> Floats:
    return np.array([0 if limit.on_control else LEAST_MARGIN for limit in functions.model.limits])


def with_margins(functions: GuardFunctions, backup: Backup, ground: Ground, job: Job, rng: np.random.Generator) -> Backup:
    """Each grows until trials in a row keep its limit. The figures are from further trials, with the last margins."""
    margins, clean, is_free = backup.margins, 0, _least_margins(functions) > 0
    job.begin("finding its margins", _TRIALS)
    while clean < _TRIALS // 2:
        tried = _trial(GuardDecisions(functions, replace(backup, margins=margins)), ground, rng)
        clean = 0 if tried.broken else clean + 1
        worst = tried.worst if clean or not np.isnan(tried.worst).all() else np.zeros(len(margins))
        grown = np.fmax(margins, _GROWTH * margins + np.where(worst == 0, 0.002, worst.clip(max=0.02))).clip(max=_MOST_MARGIN) * is_free
        if tried.broken and (grown == margins).all():
            break
        margins = grown
        job.bar.update(clean - job.bar.n)
    margins = np.where(margins > backup.margins, (_RESERVE * margins).clip(max=_MOST_MARGIN), margins)
    backup = replace(backup, margins=margins)
    found = check(GuardDecisions(functions, backup), ground, _TRIALS // 2, job, rng)
    return replace(backup, figures={**backup.figures, **found, "ground": ground.identity})


def check(guard: GuardDecisions, ground: Ground, trials: int, job: Job, rng: np.random.Generator) -> dict[str, Any]:
    """The figures of runs under hostile actions."""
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
        "unsafe_steps": int(statuses[-1]),
        "steps": int(statuses.sum()),
    }


def _runs(guard: GuardDecisions, ground: Ground) -> int:
    """From sizes and not from a clock, so that a seed gives one result."""
    weights = sum(layer.size for layer in guard.backup.layers)
    work = guard.backup.steps * (guard.functions.advance.n_instructions() + weights / 4)
    steps = _SLOW_TRIAL_STEPS if ground.is_slow else _TRIAL_STEPS * min(1.0, (_USUAL_WORK / work) ** 0.5)
    return max(8, int(steps // ground.steps))


def _trial(guard: GuardDecisions, ground: Ground, rng: np.random.Generator) -> Tried:
    return try_guard(guard, ground, _runs(guard, ground), rng)


def shortfall(figures: Mapping[str, Any]) -> str:
    """Of `check`; empty if there is none."""
    if figures.get("runs") == 0:
        return f"it accepted none of {figures['started']:,} starts"
    if not figures.get("broken"):
        return ""
    limits = ", ".join(figures["broken_limits"]) or "a limit"
    return f"under hostile actions {figures['broken']:,} of {figures['runs']:,} accepted runs broke {limits}"
