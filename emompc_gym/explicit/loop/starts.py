"""Where the runs on a problem's model begin."""

from typing import cast

import numpy as np

from ...common.checks import Floats
from ...problem.series import checked_series, samples_needed
from ...problem.symbols import evaluate_rows
from ...problem.symmetry import orbits
from ...problem.transcription import own_parameters
from ..axes import unfolded_bounds
from ..fitted.settings import FitSettings
from ..recipe import Recipe
from . import signals
from .base import Starts

_LONGEST = 400  # steps of a run
_CANDIDATES = 8  # for each start, of which the first that keeps the constraints is taken


class StartSource:
    """Attributes:
    steps: the length of an episode.
    """

    def __init__(self, recipe: Recipe) -> None:
        problem, fit = recipe.problem, cast(FitSettings, recipe.fit)
        self._problem, self._grid, self._fit = recipe.problem, recipe.grid, fit
        self._bounds, self.steps = unfolded_bounds(problem, recipe.grid), min(fit.max_steps, _LONGEST)
        self._choices = checked_series(problem, fit.forecast) if fit.forecast else []
        self._samples = samples_needed(problem, self.steps)
        self._actions = [orbits.action(problem, each) for each in problem.symmetries]
        corners = evaluate_rows(problem.functions["lift"], self._bounds)[1][:, own_parameters(problem) :]
        knots = corners.reshape(2, len(problem.forecast.names), len(problem.forecast.times))
        self._forecast_bounds = np.array(
            [knots.min(axis=(0, 2), initial=np.inf), knots.max(axis=(0, 2), initial=-np.inf)]
        )

    def usual(self, runs: int, rng: np.random.Generator) -> Starts:
        """As an environment's: from the middle half of the ranges, unless the recipe has a start."""
        low, high = self._grid.bounds
        points = low + (high - low) * rng.uniform(0.25, 0.75, (runs * _CANDIDATES, len(low)))
        starts = self._admissible(points, points, self._series(runs, 0.5, rng), rng)
        for array, given in zip(starts, (self._fit.start, self._fit.parameters), strict=False):
            array[:] = array if given is None else given
        return starts

    def wide(self, runs: int, rng: np.random.Generator) -> Starts:
        """For fitting: the usual ones, and more from boxes up to the whole range, with other forecasts."""
        middle, reach, shape = self._bounds.mean(axis=0), np.ptp(self._bounds, axis=0) / 2, (runs * _CANDIDATES, 1)
        anywhere = reach * rng.uniform(-1, 1, (shape[0], len(reach)))
        series = self._series(runs, 1.0, rng)
        if self._choices:
            series = signals.varied(series, self._forecast_bounds, rng)
            series[1::4] = self._invented(len(series[1::4]), 1.0, rng)
        nearer = anywhere * rng.uniform(0.4, 1.1, shape).clip(0, 1)
        starts = self._admissible(middle + nearer, middle + anywhere, series, rng)
        for array, usual in zip(starts, self.usual(len(series[::4]), rng), strict=True):
            array[::4] = usual
        return starts

    def _series(self, runs: int, share: float, rng: np.random.Generator) -> Floats:
        if self._choices:
            return signals.stretches(self._choices, runs, self.steps, self._samples, rng)
        return self._invented(runs, share, rng)

    def _invented(self, runs: int, share: float, rng: np.random.Generator) -> Floats:
        """Within that share of the ranges."""
        middle = self._forecast_bounds.mean(axis=0)
        return signals.invented(
            middle + share * (self._forecast_bounds - middle), runs, self._samples, self._problem.horizon, rng
        )

    def _admissible(
        self, for_states: Floats, for_parameters: Floats, series: Floats, rng: np.random.Generator
    ) -> Starts:
        problem, functions, own = self._problem, self._problem.functions, own_parameters(self._problem)
        states, parameters = (
            evaluate_rows(functions["lift"], each)[i] for i, each in enumerate((for_states, for_parameters))
        )
        if problem.forecast.names:  # the series stay where they are, so the states must go round them
            for first in range(0, len(states), 8 * _CANDIDATES):
                rows = slice(first, first + 8 * _CANDIDATES)
                moved = orbits.scatter(problem, self._actions, states[rows], parameters[rows], rng)
                states[rows], parameters[rows] = moved
        parameters[:, own:] = series[:, :, 0].repeat(_CANDIDATES, axis=0).repeat(len(problem.forecast.times), axis=1)
        middle = np.tile(problem.control_range.mean(axis=0), (len(states), 1))
        kept = (evaluate_rows(functions["inequality"], states, middle, parameters)[0] <= 0).all(axis=1)
        defined = (evaluate_rows(functions["domain"], states, parameters)[0] > 0).all(axis=1)
        best = (2 * defined + kept).reshape(-1, _CANDIDATES).argmax(axis=1) + _CANDIDATES * np.arange(len(series))
        return Starts(states[best], parameters[best, :own], series)
