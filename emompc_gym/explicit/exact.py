"""What the solver gives at any points, to set beside what a library gives there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks import Flags, Floats, Integers
from ..pareto.status import Status
from .entries import Entries
from .jumps import front_gaps
from .recipe import Recipe
from .selection import level_weights, whole_plans

Solve = Callable[[Floats], Entries]  # points -> their entries, with whole control sequences


class Plans(NamedTuple):
    controls: Floats  # (points, steps, inputs)
    statuses: np.ndarray

    @property
    def feasible(self) -> Flags:
        return self.statuses <= Status.NOT_CONVERGED


class Exact:
    """Preferences are given as levels: rows of `weights`, the lattice on which the lookup keeps its controls."""

    def __init__(self, recipe: Recipe, solve: Solve) -> None:
        self.recipe, self.solve = recipe, solve
        self.weights = level_weights(recipe)
        self.ranges = np.ptp(recipe.problem.control_bounds, axis=0)

    def plans(self, points: Floats, levels: Integers) -> Plans:
        entries = self.solve(points)
        table = whole_plans(self.recipe, entries, front_gaps(self.recipe, points, entries))
        return Plans(table[np.arange(len(points)), levels].astype(float), entries.statuses)

    def distance(self, first: np.ndarray, second: np.ndarray) -> Floats:
        """Between controls: the largest difference in an input, as a share of its range."""
        return (np.abs(first - second) / self.ranges).max(axis=-1)

    def axis_errors(self, points: Floats, levels: Integers, controls: Floats, low: Floats, high: Floats) -> Floats:
        """(points, coordinates): the error of interpolating from `low` to `high` along one axis alone.

        `controls` are the exact first controls at the points.
        """
        rows, axes = np.nonzero((low < points) & (points < high))
        ends = np.repeat(points[rows][np.newaxis], 2, axis=0)
        ends[:, np.arange(len(rows)), axes] = low[rows, axes], high[rows, axes]
        errors = np.zeros(points.shape)
        if len(rows):
            lower, upper = np.split(self.plans(np.concatenate(ends), np.tile(levels[rows], 2)).controls[:, 0], 2)
            share = ((points - low)[rows, axes] / (high - low)[rows, axes])[:, np.newaxis]
            errors[rows, axes] = self.distance(lower + share * (upper - lower), controls[rows])
        return errors
