"""Where the runs of a problem begin: within its ranges, and keeping its constraints."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.checks import Flags, Floats
from ...common.copies import joined
from ...problem.analysis.invariants import project
from ...problem.problem import Problem
from ...problem.series import Series, samples_needed
from ...problem.symbols import evaluate_rows
from ...problem.symmetry import orbits
from ...problem.transcription import own_parameters
from ..axes import Grid, unfolded_bounds
from . import signals
from .base import Starts, draw_seeds

Given = Mapping[int, tuple[float, float]]  # for some of the states and then the parameters: lowest and highest

_CANDIDATES = 8  # for each start, of which the first that keeps the constraints is taken
_TURNED_ALIKE = 64  # candidates that share one element of each symmetry
_BISECTIONS = 5


def given_values(problem: Problem, state: Any, parameters: Any) -> dict[int, tuple[float, float]]:
    """Either may be None."""
    given = {i: (value, value) for i, value in enumerate([] if state is None else state)}
    first = len(problem.state_names)
    return given | {first + i: (value, value) for i, value in enumerate([] if parameters is None else parameters)}


class StartSource:
    """A situation is a row of the state, the parameters and the forecasts' values.

    Args:
        choices: of series for the forecasts.
        as_reset: whether forecasts are as an environment has them. Otherwise they are any stretch, or invented.
    """

    def __init__(
        self, problem: Problem, grid: Grid, given: Given, choices: list[Series], steps: int, as_reset: bool = False
    ) -> None:
        self._problem, self._grid, self.given, self.steps = problem, grid, given, steps
        self.choices, self._as_reset = choices, as_reset
        self._bounds, self._samples = unfolded_bounds(problem, grid), samples_needed(problem, steps)
        self._states = len(problem.state_names)
        self._own = self._states + own_parameters(problem)
        # The unfolded ranges hold all images under mirrors and periods.
        has_frame = problem.forecast.names or len(grid) < self._states + len(problem.parameter_names)
        self._actions = [orbits.action(problem, each) for each in problem.symmetries if has_frame]
        knots = self._lifted(self._bounds)[:, self._own :]
        knots = knots.reshape(2, len(problem.forecast.names), len(problem.forecast.times))
        self._forecast_bounds = np.array(
            [knots.min(axis=(0, 2), initial=np.inf), knots.max(axis=(0, 2), initial=-np.inf)]
        )

    def usual(self, count: int, rng: np.random.Generator) -> Starts:
        """As an environment's: what is not given is from the middle half of the ranges."""
        shares = rng.uniform(0.25, 0.75, self._shape(count))
        shares[:, len(self._grid) :] = 2 * shares[:, len(self._grid) :] - 0.5
        return self._drawn(shares, self._series(count, 0.5, rng), rng, self._grid.bounds)

    def anywhere(self, count: int, rng: np.random.Generator) -> Starts:
        return self._drawn(rng.random(self._shape(count)), self._series(count, 1.0, rng), rng, self._bounds)

    def edges(self, count: int, rng: np.random.Generator) -> Starts:
        """Each lies at the end of its own share of the ranges. Every other is moved up to a constraint."""
        shares, series = rng.random(self._shape(count)), self._series(count, 1.0, rng)
        at_end = rng.random(shares.shape) < rng.uniform(0.1, 1.1, (len(shares), 1))
        candidates = self._candidates(np.where(at_end, shares.round(), shares), series, rng, self._bounds)
        is_sound = self._is_sound(candidates).reshape(count, -1)
        inner, outer = (candidates[_first(flags)] for flags in (is_sound, ~is_sound))
        outer[::2] = inner[::2]
        for _ in range(_BISECTIONS):
            middle = self._projected((inner + outer) / 2)
            is_inside = self._is_sound(middle)[:, np.newaxis]
            inner, outer = np.where(is_inside, middle, inner), np.where(is_inside, outer, middle)
        return self._starts(inner, series, rng)

    def between(self, first: Starts, second: Starts, share: float) -> Starts:
        start, end = (np.hstack([each.states, each.parameters, self._knots(first.series)]) for each in (first, second))
        moved = self._projected(start + share * (end - start))
        states, parameters, _ = np.hsplit(np.where(self._is_sound(moved)[:, np.newaxis], moved, start), self._splits)
        return first._replace(states=states, parameters=parameters)

    def wide(self, count: int, rng: np.random.Generator) -> Starts:
        """For fitting: a mixture of all those, and of boxes up to the whole range with other forecasts."""
        series = self._series(count, 1.0, rng)
        if self.choices:
            series = signals.varied(series, self._forecast_bounds, rng)
            series[1::4] = self._invented(len(series[1::4]), 1.0, rng)
        shares = rng.random(self._shape(count))
        states = np.isin(self._problem.coordinates, self._problem.parameter_names, invert=True)
        sizes = rng.uniform(0.4, 1.6, (len(shares), 1)).clip(0, 1)
        shares[:, np.flatnonzero(states)] = 0.5 + sizes * (shares[:, np.flatnonzero(states)] - 0.5)
        parts = [self._drawn(shares, series, rng, self._bounds), self.usual(count, rng), self.edges(count, rng)]
        kinds = rng.choice(len(parts), count, p=[0.55, 0.15, 0.3])
        return joined(parts).rows(kinds * count + np.arange(count))

    def reset_options(self, starts: Starts) -> list[dict[str, Any]]:
        found = [{"state": state} for state in starts.states.tolist()]
        for options, parameters, series in zip(found, starts.parameters, starts.series, strict=True):
            if len(parameters):
                options["parameters"] = parameters.tolist()
            if len(series):
                options["forecast"] = dict(zip(self._problem.forecast.names, series.tolist(), strict=True))
        return found

    @property
    def _splits(self) -> list[int]:
        return [self._states, self._own]

    def _shape(self, count: int) -> tuple[int, int]:
        """Of the shares of the ranges: for each coordinate, and then for each value that is given."""
        return count * _CANDIDATES, len(self._grid) + len(self.given)

    def _drawn(self, shares: Floats, series: Floats, rng: np.random.Generator, bounds: Floats) -> Starts:
        candidates = self._candidates(shares, series, rng, bounds)
        return self._starts(candidates[_first(self._is_sound(candidates).reshape(len(series), -1))], series, rng)

    def _starts(self, situations: Floats, series: Floats, rng: np.random.Generator) -> Starts:
        states, parameters, _ = np.hsplit(situations, self._splits)
        return Starts(states, parameters, series, draw_seeds(len(series), rng))

    def _candidates(self, shares: Floats, series: Floats, rng: np.random.Generator, bounds: Floats) -> Floats:
        of_ranges, of_given = np.hsplit(shares, [len(self._grid)])
        situations = self._lifted(bounds[0] + of_ranges * (bounds[1] - bounds[0]))
        for first in range(0, len(situations) if self._actions else 0, _TURNED_ALIKE):
            rows = situations[first : first + _TURNED_ALIKE]
            states, parameters = np.hsplit(rows, [self._states])
            rows[:] = np.hstack(orbits.scatter(self._problem, self._actions, states, parameters, rng))
        for (index, (low, high)), share in zip(self.given.items(), of_given.T, strict=True):
            situations[:, index] = low + share * (high - low)
        situations[:, self._own :] = self._knots(series).repeat(_CANDIDATES, axis=0)
        return self._projected(situations)

    def _lifted(self, points: Floats) -> Floats:
        return np.hstack(evaluate_rows(self._problem.functions["lift"], points))

    def _knots(self, series: Floats) -> Floats:
        return series[:, :, 0].repeat(len(self._problem.forecast.times), axis=1)

    def _projected(self, situations: Floats) -> Floats:
        """Onto the equalities that the dynamics keep, unless the whole state is given."""
        if "invariants" not in self._problem.functions or set(range(self._states)) <= set(self.given):
            return situations
        states, parameters = np.hsplit(situations, [self._states])
        projected = project(self._problem.functions["invariants"], states, parameters)
        return np.hstack([np.where(np.isnan(projected), states, projected), parameters])

    def _is_sound(self, situations: Floats) -> Flags:
        problem, (states, parameters) = self._problem, np.hsplit(situations, [self._states])
        held = states[:, -problem.remembered :] if problem.remembered else problem.control_range.mean(axis=0)
        controls = np.broadcast_to(held, (len(states), len(problem.control_names)))
        kept = (evaluate_rows(problem.functions["inequality"], states, controls, parameters)[0] <= 0).all(axis=1)
        return np.logical_and(kept, (evaluate_rows(problem.functions["domain"], states, parameters)[0] > 0).all(axis=1))

    def _series(self, count: int, share: float, rng: np.random.Generator) -> Floats:
        if self.choices:
            return signals.stretches(self.choices, count, self.steps, self._samples, rng, self._as_reset)
        if self._as_reset:
            times = np.array(self._problem.forecast.times) / self._problem.h
            return signals.through_knots(self._within(share), count, self._samples, times, rng)
        return self._invented(count, share, rng)

    def _invented(self, count: int, share: float, rng: np.random.Generator) -> Floats:
        return signals.invented(self._within(share), count, self._samples, self._problem.horizon, rng)

    def _within(self, share: float) -> Floats:
        """That share of the forecasts' ranges."""
        middle = self._forecast_bounds.mean(axis=0)
        return middle + share * (self._forecast_bounds - middle)


def _first(flags: Flags) -> np.ndarray:
    """Among all candidates, the number of each row's first that is flagged, or else of its first."""
    return flags.argmax(axis=1) + _CANDIDATES * np.arange(len(flags))
