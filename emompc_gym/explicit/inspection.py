"""What the symmetries save a library."""

import math
from typing import NamedTuple

import numpy as np

from ..pareto.status import Status
from .axes import wall_planes
from .library import Library


class Saving(NamedTuple):
    variables: int  # states and parameters
    coordinates: int  # what the symmetries leave of them
    folds: int  # copies of the gridded region that reflections and finite groups cover
    factor: float  # nodes without the symmetries, over nodes with them


def symmetry_saving(library: Library) -> Saving:
    """The factor is an estimate: it gives each removed variable the geometric mean of the axes' lengths."""
    problem, grid = library.problem, library.grid
    variables = len(problem.state_names) + len(problem.parameter_names) if problem.symmetry_names else len(grid)
    normals, _ = wall_planes(problem)
    directions = np.random.default_rng(0).normal(size=(100_000, len(grid)))
    folds = round(1 / max(np.all(directions @ normals.T >= 0, axis=1).mean(), 1e-5))

    # Unfolding an axis that starts at its wall doubles all its nodes but that one.
    folded = {int(np.abs(normal).argmax()) for normal in normals if np.count_nonzero(normal) == 1}
    lengths = [2 * size - 1 if i in folded else size for i, size in enumerate(grid.shape) if size > 1] or [1]
    unfolded = math.prod(lengths)
    solved = grid.size - (
        0 if library.recipe.adaptive or library.recipe.fit else np.count_nonzero(library.statuses == Status.UNUSED)
    )
    return Saving(variables, len(grid), folds, unfolded ** (1 + (variables - len(grid)) / len(lengths)) / solved)
