"""The courses in time of a problem's forecasts, of which each step sees a window."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common.checks import Floats, as_vector, choice, finite_array
from ..errors import InputError
from .problem import Problem

Series = dict[str, Floats]  # for each forecast, one value a sample. The last holds on
_LIMIT = 1e15


def checked_series(problem: Problem, given: Any) -> list[Series]:
    """From a series for each forecast, or a list of them: the sets of series that an episode may have."""
    names = problem.forecast.names
    if not names:
        raise InputError("this problem has no forecast; declare one with Problem(forecast=...)")
    if not isinstance(given, Mapping):
        raise InputError(f"forecast must map each of {', '.join(names)} to its series, not be {given!r:.80}")
    lists = {choice("forecast", name, names): _listed(name, series) for name, series in given.items()}
    if missing := [name for name in names if name not in lists]:
        raise InputError(f"forecast has no series for {', '.join(missing)}")
    counts = {len(each) for each in lists.values()}
    if len(counts - {1}) > 1:
        raise InputError(f"the lists of series must be equally long, not of lengths {sorted(counts)}")
    return [{name: lists[name][i % len(lists[name])] for name in names} for i in range(max(counts))]


def _listed(name: str, given: Any) -> list[Floats]:
    label = f"the series of {name}"
    if not isinstance(given, list | tuple):
        given = as_vector(finite_array(label, given)).tolist()
    nested = isinstance(given, list | tuple) and any(np.ndim(each) for each in given[:1])
    found = [np.atleast_1d(as_vector(finite_array(label, each))) for each in (given if nested else [given])]
    if not found or any(each.ndim != 1 or not each.size or np.abs(each).max() > _LIMIT for each in found):
        raise InputError(
            f"the series of {name} must be one or more numbers within ±{_LIMIT:g}, or a list of such series"
        )
    if nested and len(found) > 1 and all(each.size == 1 for each in found):
        raise InputError(f"the series of {name} is a column; flatten it, since each row would count as a series")
    for each in found:
        each.flags.writeable = False
    return found


def window(problem: Problem, series: Series, step: int, times: Any) -> Floats:
    """Each forecast's values at these times after a step, one forecast after the other."""
    samples = step + np.asarray(times) / problem.h
    before = (samples + 1e-9).astype(int)
    shares, parts = (samples - before).clip(0), []
    for values in series.values():
        first = values.take(before, mode="clip")
        parts.append(first + shares * (values.take(before + 1, mode="clip") - first))
    return np.concatenate(parts)


def windows(problem: Problem, series: Floats, step: int | np.ndarray) -> Floats:
    """For series of the shape (runs, forecasts, samples) that go on long enough: the knots that each run sees.

    Given several steps, the result is (runs, steps, knots).
    """
    samples = np.array(problem.forecast.times) / problem.h
    before = (samples + 1e-9).astype(int)
    first, second = (series[:, :, np.add.outer(step, before + end)] for end in (0, 1))
    knots = np.moveaxis(first + (samples - before).clip(0) * (second - first), 1, -2)
    return knots.reshape(len(series), *np.shape(step), -1)


def samples_needed(problem: Problem, steps: int) -> int:
    """Of such a series, for an episode of that length."""
    return steps + 3 + math.ceil(max(problem.forecast.times, default=0) / problem.h)


def through_knots(problem: Problem, knots: Floats) -> Series:
    """The series that a point's forecasts foretell."""
    names, times = problem.forecast
    samples = problem.h * np.arange(int(times[-1] / problem.h) + 2)
    return {
        name: np.interp(samples, times, row) for name, row in zip(names, knots.reshape(len(names), -1), strict=True)
    }


def with_ranges(problem: Problem, grid: Any, choices: list[Series]) -> Any:
    """The grid, and for each forecast that it leaves out and no symmetry moves, the range of its series."""
    if not isinstance(grid, Mapping):
        return grid  # for the recipe to refuse
    moved, added = {name for symmetry in problem.symmetries for name in symmetry.variables}, {}
    for name in problem.forecast.names:
        low, high = (float(end([end(series[name]) for series in choices])) for end in (np.min, np.max))
        if not any(key == name or str(key).startswith(f"{name}[") for key in (*grid, *moved)):
            added[name] = {"from": low, "to": high if high > low else low + max(1.0, abs(low))}
    return {**grid, **added}
