"""For how many steps the backup is predicted, and the set in which it must then be.

The set is a box around where its runs have settled. It serves if no run that is within it at step N breaks a limit
later, or strays from it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...common.checks import Flags, Floats, Singles
from ..fitted.training import forward
from .backup import Backup
from .kernel import LOOSENESS
from .model import GuardFunctions

_LENGTHS = (0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.25, 1.6, 2.0)  # that are tried for N, in horizons
_FOLLOWED = 4  # horizons
_LEFT_OUT = (0.001, 0.005, 0.02)  # shares of the settled runs that the box may leave out on each side
_PADDING, _LEAST_PADDING = 0.25, 0.05  # of its width; and of a measure's unit
_STRAYS = 0.001  # the share of runs that may leave the looser box, from which the guard reports "unsafe"
_SAMPLED_STEPS = 8


class Paths(NamedTuple):
    """Of the backup: (steps, runs, ...)."""

    measures: Singles
    kept: Flags  # every limit so far


def follow_backup(functions: GuardFunctions, backup: Backup, starts: Floats, steps: int) -> Paths:
    kernels, count = functions.kernels, functions.sizes.features
    states, inputs, _, _ = functions.split(starts)
    measures, kept, clearances = [], [], np.tile(backup.clearances, (len(states), 1))
    with np.errstate(all="ignore"):  # a run may diverge
        for _ in range(steps):
            outputs = forward(backup.layers, backup.network_inputs(inputs).astype(np.float32))[0]
            controls, before = kernels.steer.rows(np.hstack([states, outputs, clearances])), inputs[:, :count]
            states, inputs, excesses, _ = functions.split(kernels.advance.rows(np.hstack([states, controls])))
            measures.append(backup.end_measures(before, inputs[:, :count], excesses).astype(np.float32))
            kept.append((excesses <= 0).all(axis=1) & np.isfinite(measures[-1]).all(axis=1))
    return Paths(np.array(measures), np.logical_and.accumulate(kept))


def with_end_set(functions: GuardFunctions, backup: Backup, starts: Floats, horizon: int) -> Backup:
    """The second of two lengths in a row that serve, for a reserve; or else that with the fewest faults."""
    paths = follow_backup(functions, backup, starts, _FOLLOWED * horizon)
    tried: list[tuple[float, int, Floats]] = []
    for steps in sorted({max(2, round(share * horizon)) for share in _LENGTHS}):
        faults, box = _best_box(paths, steps, functions.sizes.features, horizon)
        tried.append((faults, steps, box))
        if len(tried) > 1 and not faults and not tried[-2][0]:
            break
    faults, steps, box = min(reversed(tried), key=lambda each: each[0])
    box[1, 2 * functions.sizes.features :][backup.margins == 0] = 1e30  # `admissible` keeps those limits anywhere
    figures = {"end_set_runs": len(starts), "end_set_faults": int(faults), "kept": float(paths.kept[-1].mean())}
    return replace(backup, steps=steps, end_set=box, figures=figures)


def counterexamples(functions: GuardFunctions, backup: Backup, starts: Floats, horizon: int) -> Floats:
    """Those starts from which the backup arrives in its end set, and breaks a limit later."""
    paths = follow_backup(functions, backup, starts, _FOLLOWED * horizon)
    return starts[_has_arrived(paths, backup.steps, backup.end_set) & ~paths.kept[-1]]


def _best_box(paths: Paths, steps: int, features: int, horizon: int) -> tuple[float, Floats]:
    """The widest without faults, or else that with the fewest."""
    later = np.linspace(steps - 1, len(paths.kept) - 1, _SAMPLED_STEPS).astype(int)
    settled, best = paths.measures[later][:, paths.kept[-1]], (np.inf, np.zeros((2, paths.measures.shape[2])))
    least = np.full(paths.measures.shape[2], _LEAST_PADDING)
    least[features : 2 * features] /= horizon
    for share in _LEFT_OUT if settled.size else ():
        low, high = np.quantile(settled, [share, 1 - share], axis=1).astype(float)
        low, high = low.min(axis=0), high.max(axis=0)
        padding = np.maximum(_PADDING * (high - low), least)
        box = np.array([low - padding, high + padding])
        box[0, 2 * features :] = -1e30  # more room does no harm
        box[1, 2 * features :] = (high + _PADDING * np.abs(high))[2 * features :]
        if (faults := _faults(paths, steps, box)) < best[0]:
            best = faults, box
        if not faults:
            break
    return best


def _faults(paths: Paths, steps: int, box: Floats) -> int:
    arrived = _has_arrived(paths, steps, box)
    loose = box + LOOSENESS * (box[1] - box[0]) * np.array([[-1], [1]])
    strays = ~_is_within(paths.measures[steps:, arrived], loose).all(axis=0)
    return int((~paths.kept[-1, arrived]).sum() + max(0, strays.sum() - _STRAYS * arrived.sum()))


def _has_arrived(paths: Paths, steps: int, box: Floats) -> Flags:
    return paths.kept[steps - 1] & _is_within(paths.measures[steps - 1], box)


def _is_within(measures: Singles, box: Floats) -> Flags:
    return ((box[0] <= measures) & (measures <= box[1])).all(axis=-1)
