"""Solving lists of points, one after another, on threads or on a cluster."""

import contextlib
from typing import Any

import numpy as np

from .._checks import Floats
from ..pareto.batch import Nodes, lift
from . import workers
from .checkpoint import Checkpoint
from .entries import Entries, joined
from .recipe import Recipe

_CHUNK = 32  # points


def with_whole_sequences(recipe: Recipe) -> Recipe:
    return recipe.replace(stored_steps=recipe.problem.horizon)


class PointSolver:
    """Chunks are numbered through all calls, so a build that asks the same again finds them in its checkpoint."""

    def __init__(self, recipe: Recipe, threads: int, client: Any = None, checkpoint: Checkpoint | None = None) -> None:
        self._recipe, self._threads, self._client = with_whole_sequences(recipe), threads, client
        self._checkpoint, self._next = checkpoint, 0
        self._finished = dict(checkpoint.finished()) if checkpoint else {}
        self.resumed = sum(len(entries.counts) for entries in self._finished.values())

    def __call__(self, points: Floats) -> Entries:
        nodes, numbers = lift(self._recipe.problem, points), range(self._next, self._next + -(-len(points) // _CHUNK))
        self._next = numbers.stop
        work = [
            (chunk, Nodes._make(np.ascontiguousarray(array[i * _CHUNK :][:_CHUNK]) for array in nodes))
            for i, chunk in enumerate(numbers)
            if chunk not in self._finished
        ]
        with contextlib.closing(workers.solve(self._recipe, work, self._threads, self._client)) as results:
            for chunk, solved in results:
                if self._checkpoint:
                    self._checkpoint.add(chunk, solved)
                self._finished[chunk] = solved
        return joined([self._finished.pop(chunk) for chunk in numbers])
