"""Which values of each coordinate a recipe's library answers for."""

import functools

import numpy as np

from ...common.checks import Floats
from ...problem.analysis.dependence import matters
from ..recipe import Recipe
from ..shipped import as_installed

_EDGE = 1e-6  # a float32 observation of the range's edge may round to this share beyond it
_ANY = 1e30  # not infinity, which C's fast mathematics does without


def coverage(recipe: Recipe) -> Floats:
    """(2, coordinates): the least and the greatest. A pinned one has its own value alone, unless it does not matter."""
    low, high = recipe.grid.bounds
    size = np.maximum(-low, high)
    slack = _EDGE * np.where(size > 0, size, 1)
    covered = np.array([low - slack, high + slack])
    covered[:, _ignored(recipe)] = [[-_ANY], [_ANY]]
    return covered


@functools.lru_cache(maxsize=16)
def _ignored(recipe: Recipe) -> list[int]:
    grid = recipe.grid
    if not (pinned := [i for i, nodes in enumerate(grid.shape) if nodes == 1]):
        return []
    problem = as_installed(recipe.problem, grid)
    pinned_freely = [i for i in pinned if problem.coordinates[i] in problem.insensitive]
    return [i for i in pinned if i in pinned_freely or not matters(problem, grid.sample(4), i)]
