"""Series for a problem's forecasts: stretches of the user's, or invented ones. All are (runs, forecasts, samples)."""

import numpy as np

from ...common.checks import Floats
from ...problem.problem import Problem
from ...problem.series import Series, samples_needed, windows
from .base import Starts


def stretches(
    choices: list[Series], runs: int, steps: int, samples: int, rng: np.random.Generator, from_first: bool
) -> Floats:
    """Each begins with its series, or anywhere that leaves that `steps` more values."""
    found = []
    for series in (choices[i] for i in rng.integers(len(choices), size=runs)):
        first = 0 if from_first else rng.integers(1 + max(0, max(map(len, series.values())) - steps))
        found.append([values.take(first + np.arange(samples), mode="clip") for values in series.values()])
    return np.array(found)


def varied(series: Floats, bounds: Floats, rng: np.random.Generator) -> Floats:
    """Each with its swings scaled and its level moved, as on another day. `bounds` are (2, forecasts)."""
    (low, high), means = bounds[..., np.newaxis], series.mean(axis=2, keepdims=True)
    levels = means + 0.15 * (high - low) * rng.uniform(-1, 1, means.shape)
    return (levels + rng.uniform(0.5, 1.5, means.shape) * (series - means)).clip(low, high)


def through_knots(bounds: Floats, runs: int, samples: int, times: Floats, rng: np.random.Generator) -> Floats:
    """Through a random value at each of those times, in samples. The last holds on."""
    found = np.empty((runs, bounds.shape[1], samples))
    for run, i in np.ndindex(found.shape[:2]):
        found[run, i] = np.interp(np.arange(samples), times, rng.uniform(bounds[0, i], bounds[1, i], len(times)))
    return found


def held_on(series: Floats, samples: int) -> Floats:
    """To at least that length."""
    return series.take(np.arange(samples), axis=2, mode="clip") if samples > series.shape[2] else series


def invented(bounds: Floats, runs: int, samples: int, horizon: int, rng: np.random.Generator) -> Floats:
    """Levels joined by ramps, about the middle of the range: from gentle to the whole range, and from brief to long."""
    middle, reach, count = bounds.mean(axis=0), np.ptp(bounds, axis=0) / 2, 2 + 8 * samples // horizon
    found = np.empty((runs, len(middle), samples))
    for run, i in np.ndindex(runs, len(middle)):
        size = min(1.0, np.exp(rng.uniform(np.log(0.04), np.log(2))))
        levels = size * rng.choice([-1, 0, 1], count, p=[0.4, 0.2, 0.4]) * np.exp(rng.uniform(np.log(0.05), 0, count))
        lengths = horizon * np.exp(rng.uniform(np.log(0.2), np.log(2.5), (count, 1)))
        ramps = rng.uniform(0.1, 1, (count, 1))
        corners = np.cumsum(lengths * np.hstack([ramps, 1 - ramps])) - lengths[0] * rng.uniform()
        found[run, i] = middle[i] + reach[i] * np.interp(np.arange(samples), corners, levels.repeat(2))
    return found


def step_by_step(problem: Problem, series: Floats, steps: int, ahead: int) -> Floats:
    """(runs, steps, numbers): the forecasts at each step's start and end, and the knots that are seen `ahead` of it."""
    series, each = held_on(series, samples_needed(problem, steps)), np.arange(steps)
    if not series.size:
        return np.zeros((len(series), steps, 0))
    passing = (series[:, :, each + end].swapaxes(1, 2) for end in (0, 1))
    return np.concatenate([*passing, windows(problem, series, each + ahead)], axis=2)


def stage_parameters(problem: Problem, starts: Starts, steps: int) -> Floats:
    """(runs, steps, numbers): the problem's own parameters, and the forecasts at each step's start and end."""
    forecasts = step_by_step(problem, starts.series, steps, 0)[:, :, : 2 * len(problem.forecast.names)]
    return np.concatenate([starts.parameters[:, np.newaxis].repeat(steps, axis=1), forecasts], axis=2)
