"""Logs as rows for the model: cut at their gaps, and with as many steps as its integrator needs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..common.checks import Floats
from ..errors import InputError
from .logs import Log
from .model import Model

_GAP = 20  # usual intervals. What the controls did in so long a one is unknown, so the state is found anew after it
_MOST_ROWS = 20_000_000
_OFF_THE_GRID = 0.25  # of a discrete model's step


class Record(NamedTuple):
    """A stretch of a log, with a first state of its own."""

    log: int
    times: Floats
    rows: Floats  # as `Model` takes them
    readings: Floats  # (rows, sensors), with NaN


def records_of(model: Model, logs: Sequence[Log], weights: Floats, longest_step: float) -> list[Record]:
    found = []
    for number, log in enumerate(logs):
        times = _on_the_grid(log, longest_step) if model.problem.discrete else log.times
        driven = np.array([_held(log.columns[name]) for name in model.driven]).reshape(-1, len(times)).T
        readings = np.column_stack([log.columns.get(name, np.nan * times) for name in model.sensors])
        intervals = np.diff(times)
        gaps = np.flatnonzero(intervals > _GAP * np.median(intervals[intervals > 0])) + 1
        for part in np.split(np.arange(len(times)), gaps):
            if np.isfinite(readings[part]).sum() > len(model.states):
                found.append(
                    Record(number, *_stepped(times[part], driven[part], readings[part], weights, longest_step))
                )
    if not found:
        raise InputError(f"{logs[0].name} has too few readings to tell the first state")
    return found


def _on_the_grid(log: Log, h: float) -> Floats:
    steps = np.diff(log.times) / h
    if np.median(np.abs(steps - steps.round())) > _OFF_THE_GRID or not np.median(steps.round()):
        raise InputError(
            f"the rows of {log.name} are {h * np.median(steps):g} apart, and next_state makes steps of {h:g}"
        )
    return h * np.cumsum(np.append(0, steps.round()))


def _held(values: Floats) -> Floats:
    """A missing value is the last one before it, or else the first."""
    is_there = np.isfinite(values)
    return values[np.maximum.accumulate(np.where(is_there, np.arange(len(values)), is_there.argmax()))]


def _stepped(
    times: Floats, driven: Floats, readings: Floats, weights: Floats, longest_step: float
) -> tuple[Floats, Floats, Floats]:
    intervals = np.append(np.diff(times), 0)
    counts = np.ceil(intervals / longest_step - 0.01).clip(1)
    if counts.sum() > _MOST_ROWS:
        raise InputError(f"a log lasts {np.ptp(times):g}, which is too many steps of {longest_step:g}; see time_unit=")
    counts = counts.astype(int)
    steps, spread = np.repeat(intervals / counts, counts), np.full((counts.sum(), len(weights)), np.nan)
    spread[np.cumsum(counts) - counts] = readings
    rows = np.column_stack([steps, driven.repeat(counts, axis=0), np.nan_to_num(spread), np.isfinite(spread) * weights])
    return times[0] + np.cumsum(steps) - steps, rows, spread


def noise_of(columns: Sequence[Mapping[str, Floats]], name: str) -> float:
    """From second differences, in which a smooth signal leaves little."""
    series = [each[name][np.isfinite(each[name])] for each in columns if name in each]
    rough = np.concatenate([np.diff(each, 2) for each in series])
    return max(float(np.sqrt(np.mean(rough**2) / 6)) if len(rough) else 0, 1e-6 * np.ptp(np.concatenate(series)), 1e-30)
