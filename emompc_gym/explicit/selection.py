"""Step 4 of Algorithm 3: which control of a node's Pareto set a preference selects.

With two objectives, scale each to [0, 1] over the front. Then (1 + f1 - f2) / 2 rises from 0 to 1 along
any front, convex or not, and the recipe's dial maps rho to that position. With more objectives, rho
selects the point that was solved for the target in its direction. So it does among weighted sums.
"""

import numpy as np

from .._checks import Floats, Singles
from ..codegen.jit import jit
from ..pareto.simplex import resolution_for
from ..pareto.status import Status
from .entries import Entries
from .recipe import Recipe


def selection_table(recipe: Recipe, entries: Entries, steps: int) -> tuple[Singles, int]:
    """(nodes, preferences, steps * inputs) for an even lattice of preferences, and the lattice's resolution."""
    nodes, slots, objectives = entries.excesses.shape
    controls = np.array(entries.controls[:, :, :steps], order="C").reshape(nodes, slots, -1)
    if objectives > 2 or recipe.settings.weights:
        return _fill_holes(controls, entries.statuses, recipe.grid.shape), resolution_for(objectives, slots)
    pieces = len(recipe.dial) - 1
    resolution = pieces * -(-max(slots, 20) // pieces)  # a multiple, so that the dial's corners are on the lattice
    positions = np.interp(np.linspace(0, pieces, resolution + 1), np.arange(pieces + 1), recipe.dial)
    table = np.empty((nodes, resolution + 1, controls.shape[2]), dtype=np.float32)
    _resample(controls, entries.excesses, entries.counts, positions, table)
    return _fill_holes(table, entries.statuses, recipe.grid.shape), resolution


def _fill_holes(table: Singles, statuses: np.ndarray, shape: tuple[int, ...]) -> Singles:
    """A node that has no control borrows those of the nearest node that has."""
    holes = statuses > Status.INFEASIBLE
    if holes.any():
        from scipy.ndimage import distance_transform_edt  # slow to import

        nearest = distance_transform_edt(holes.reshape(shape), return_distances=False, return_indices=True)
        table[holes] = table[np.ravel_multi_index(tuple(nearest), shape).ravel()[holes]]
    return table


@jit
def _resample(controls: Singles, excesses: Singles, counts: np.ndarray, positions: Floats, table: Singles) -> None:
    for node in range(len(table)):
        front, last = excesses[node], max(counts[node] - 1, 0)
        width, height = front[last, 0], front[0, 1]
        point, here, there = 0, 0.0, 0.0
        for level in range(len(positions)):
            while there < positions[level] and point < last:
                point += 1
                here, there = there, (1 + front[point, 0] / width - front[point, 1] / height) / 2
            share = min(1.0, (positions[level] - here) / (there - here)) if there > here else 1.0
            for j in range(table.shape[2]):
                before = controls[node, max(point - 1, 0), j]
                table[node, level, j] = before + share * (controls[node, point, j] - before)
