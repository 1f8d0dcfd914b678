"""The build of a backup: explore the plant, train, explore behind the guard, train again, and find the end set.

The backup is a network of two small layers. It descends on the model for room to the limits and for rest. Hostile runs
behind the guard then search for exceptions to the end set. With those, the end set and its number of steps are chosen
again.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ...common.checks import Floats, Integers
from ...errors import InputError
from ..fitted.training import new_layers
from ..loop.pool import Job
from .backup import LEAST_MARGIN, Backup, probed
from .decisions import GuardDecisions
from .end_set import counterexamples, with_end_set
from .model import GuardFunctions
from .training import Trainer
from .trials import Ground, visited

_EXPLORED_RUNS, _GUARDED_RUNS, _GUARDED_STEPS = 4096, 1024, 60_000  # the last of all those runs together
_UPDATES = 1000, 2500  # before and after the guarded runs
_HORIZONS = 24, 160  # steps: the least and the most
_END_SET_RUNS, _END_SET_ROUNDS, _PROBES = 6000, 6, 8
_FEW_INPUTS = 12  # up to which the narrower network serves


def build_backup(
    functions: GuardFunctions, ground: Ground, job: Job, rng: np.random.Generator, effort: int = 1
) -> Backup:
    """`ground` is undisturbed. `effort` multiplies the runs that try the end set."""
    explored, steps, _ = visited(functions, None, ground, _EXPLORED_RUNS, rng)
    starts = _mixed(explored, steps, rng)
    horizon = int(np.clip(2 * functions.model.horizon or 4 * np.median(steps[steps > 0]), *_HORIZONS))
    backup = _untrained(functions, starts, horizon, rng)
    with ThreadPoolExecutor(job.threads) as threads:
        trainer = Trainer(functions, backup, horizon, threads)
        job.begin("training its backup", sum(_UPDATES))
        backup = trainer.trained(backup, functions.split(starts)[0], _UPDATES[0], True, rng, job.bar.update)
        count = int(np.clip(_GUARDED_STEPS // ground.steps, 128, _GUARDED_RUNS))
        guarded = visited(functions, GuardDecisions(functions, backup), ground, count, rng).states
        starts = np.vstack([starts, rng.choice(guarded, len(starts))])
        backup = trainer.trained(backup, functions.split(starts)[0], _UPDATES[1], False, rng, job.bar.update)

    # Hostile actions find the places where an end set is too wide, so it is chosen again with those among its starts.
    starts = rng.choice(starts, _END_SET_RUNS)
    backup = with_end_set(functions, backup, starts, horizon)
    job.begin("finding its end set", _END_SET_ROUNDS)
    for _ in range(_END_SET_ROUNDS):
        guarded, _, is_late = visited(functions, GuardDecisions(functions, backup), ground, 4 * effort * count, rng)
        samples = rng.choice(guarded, _END_SET_RUNS), rng.permutation(guarded[is_late])[:_END_SET_RUNS]
        if not len(found := np.vstack([counterexamples(functions, backup, each, horizon) for each in samples])):
            break
        starts = np.vstack([starts, found[: _END_SET_RUNS // _END_SET_ROUNDS]])
        backup = with_end_set(functions, backup, starts, horizon)
        job.bar.update()
    return backup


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
    first, hidden, last = new_layers([sizes.inputs, width, width, sizes.controls], rng)
    return Backup(
        centre,
        np.where(spread > 1e-6 * np.abs(centre) + 1e-30, spread, 1 + np.abs(centre)),
        first,
        hidden,
        last,
        spans=np.where(spans > 0, spans, 1.0),
        margins=np.array(
            [0 if limit.on_control else max(limit.margin, LEAST_MARGIN) for limit in functions.model.limits]
        ),
        end_set=np.outer([-1e30, 1e30], np.ones(2 * sizes.features + sizes.limits)),
        probes=probed(functions, np.hstack([states[:_PROBES], outputs])),
        steps=horizon,
        limits=tuple(limit.name for limit in functions.model.limits),
    )
