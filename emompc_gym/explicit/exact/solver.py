"""What the solver gives at any points, to set beside what a library gives there."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from ...common.checks import Flags, Floats, Integers
from ...common.copies import joined
from ...pareto.algorithm.node import Nodes
from ...pareto.batch import lift
from ...pareto.status import Status
from ..recipe import Recipe
from . import workers
from .checkpoint import Checkpoint
from .entries import Entries
from .jumps import front_gaps
from .selection import level_weights, whole_plans

_CHUNK = 32  # points


class Plans(NamedTuple):
    controls: Floats  # (points, steps, inputs)
    statuses: np.ndarray

    @property
    def feasible(self) -> Flags:
        return self.statuses <= Status.NOT_CONVERGED


class Exact:
    """It solves on threads or on a cluster. Preferences are levels: rows of `weights`, the lookup's lattice."""

    def __init__(self, recipe: Recipe, threads: int, client: Any = None, checkpoint: Checkpoint | None = None) -> None:
        self.recipe, self._threads, self._client = recipe.replace(stored_steps=recipe.problem.horizon), threads, client
        self._checkpoint, self._next = checkpoint, 0
        self._finished = {chunk: Entries(**arrays) for chunk, arrays in (checkpoint.finished() if checkpoint else ())}
        self.resumed = sum(len(entries.counts) for entries in self._finished.values())
        self.weights = level_weights(recipe)
        self.ranges = np.ptp(recipe.problem.control_range, axis=0)

    def solve(self, points: Floats) -> Entries:
        """Chunks are numbered through all calls, so a build that asks the same again finds them in its checkpoint."""
        nodes, numbers = lift(self.recipe.problem, points), range(self._next, self._next + -(-len(points) // _CHUNK))
        self._next = numbers.stop
        work = [
            (chunk, Nodes._make(np.ascontiguousarray(array[i * _CHUNK :][:_CHUNK]) for array in nodes))
            for i, chunk in enumerate(numbers)
            if chunk not in self._finished
        ]
        with contextlib.closing(workers.solve(self.recipe, work, self._threads, self._client)) as results:
            for chunk, solved in results:
                if self._checkpoint:
                    self._checkpoint.add(chunk, solved)
                self._finished[chunk] = solved
        return joined([self._finished.pop(chunk) for chunk in numbers])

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
