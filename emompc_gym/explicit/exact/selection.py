"""Step 4 of Algorithm 3: which control of a node's Pareto set a preference selects.

With two objectives, scale each to [0, 1] over the front. Then (1 + f1 - f2) / 2 rises from 0 to 1 along
any front, convex or not, and the recipe's dial maps rho to that position. With more objectives, rho
selects the point that was solved for the target in its direction. So it does among weighted sums.
"""

import numpy as np

from ...codegen.jit import jit
from ...common.checks import Floats, Singles
from ...pareto.algorithm.plan import slot_preferences
from ...pareto.simplex import lattice, resolution_for
from ...pareto.status import Status
from ..recipe import Recipe
from .entries import Entries


def lattice_resolution(recipe: Recipe) -> int:
    """Of the even lattice of preferences at which the lookup keeps a control."""
    slots, objectives = slot_preferences(len(recipe.problem.objective_names), recipe.settings).shape
    if recipe.fit:
        return resolution_for(objectives, 21)
    if objectives > 2 or recipe.settings.weights:
        return resolution_for(objectives, slots)
    pieces = len(recipe.dial) - 1
    return pieces * -(-max(slots, 20) // pieces)  # a multiple, so that the dial's corners are on the lattice


def level_weights(recipe: Recipe) -> Floats:
    """(levels, objectives): that lattice."""
    return lattice(len(recipe.problem.objective_names), lattice_resolution(recipe))


def whole_plans(recipe: Recipe, entries: Entries, gaps: Singles) -> Singles:
    """(nodes, levels, steps, inputs), of entries that have all steps."""
    table = selection_table(recipe, entries, recipe.problem.horizon, gaps)[0]
    return table.reshape(*table.shape[:2], *entries.controls.shape[2:])


def selection_table(recipe: Recipe, entries: Entries, steps: int, gaps: Singles | None) -> tuple[Singles, int]:
    """(nodes, preferences, steps * inputs), and the lattice's resolution. `gaps` are those of `Cells`."""
    (nodes, slots, objectives), resolution = entries.excesses.shape, lattice_resolution(recipe)
    ranges = np.ptp(recipe.problem.control_range, axis=0)
    controls = np.array(entries.controls[:, :, :steps], order="C").reshape(nodes, slots, steps * len(ranges))
    if objectives > 2 or recipe.settings.weights:
        return controls, resolution
    pieces = len(recipe.dial) - 1
    positions = np.interp(np.linspace(0, pieces, resolution + 1), np.arange(pieces + 1), recipe.dial)
    table = np.empty((nodes, resolution + 1, controls.shape[2]), dtype=np.float32)
    widths = np.multiply.outer(np.full(nodes, np.inf) if gaps is None else gaps, ranges)
    _resample(controls, entries.excesses, entries.counts, positions, widths, table)
    return table, resolution


def fill_holes(table: Singles, statuses: np.ndarray, shape: tuple[int, ...], positions: np.ndarray | None) -> Singles:
    """A node that has no control borrows those of the nearest node that has. `positions` are an adaptive library's."""
    holes = statuses > Status.INFEASIBLE
    if holes.any() and positions is None:
        from scipy.ndimage import distance_transform_edt  # slow to import

        nearest = distance_transform_edt(holes.reshape(shape), return_distances=False, return_indices=True)
        table[holes] = table[np.ravel_multi_index(tuple(nearest), shape).ravel()[holes]]
    elif holes.any() and positions is not None and not holes.all():
        from scipy.spatial import KDTree

        table[holes] = table[~holes][KDTree(positions[~holes]).query(positions[holes])[1]]
    return table


@jit
def _resample(
    controls: Singles, excesses: Singles, counts: np.ndarray, positions: Floats, gaps: Floats, table: Singles
) -> None:
    for node in range(len(table)):
        front, last = excesses[node], max(counts[node] - 1, 0)
        width, height = front[last, 0], front[0, 1]
        point, here, there = 0, 0.0, 0.0
        for level in range(len(positions)):
            while there < positions[level] and point < last:
                point += 1
                here, there = there, (1 + front[point, 0] / width - front[point, 1] / height) / 2
            share = min(1.0, (positions[level] - here) / (there - here)) if there > here else 1.0
            for j in range(gaps.shape[1]):
                if abs(controls[node, point, j] - controls[node, max(point - 1, 0), j]) > gaps[node, j]:
                    share = np.rint(share)  # the front breaks here
            for j in range(table.shape[2]):
                before = controls[node, max(point - 1, 0), j]
                table[node, level, j] = before + share * (controls[node, point, j] - before)
