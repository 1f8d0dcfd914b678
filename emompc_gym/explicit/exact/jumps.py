"""Finding jumps between local optima: pairs of controls whose mean is worse than both, as in no convex problem.

A jump's gap is half the difference of its first controls, as a share of their range; infinite where there is none.
"""

import numpy as np

from ...common.checks import Flags, Floats, Integers, Singles
from ...pareto.batch import batch_solver, lift
from ...pareto.status import Status
from ...problem.symbols import evaluate_rows
from ..recipe import Recipe
from .entries import Entries
from .selection import level_weights, whole_plans

_SMALLEST = 0.1  # of an input's range
_SUDDEN = 0.3  # of the whole change along a front; less is only a steep part of it
_WORSE = 0.02  # of a front's extent


def outcome(recipe: Recipe, points: Floats, controls: Floats) -> tuple[Floats, Floats]:
    """The objectives of each row's control sequence, and each step's worst violation."""
    states, parameters = evaluate_rows(recipe.problem.functions["lift"], points)
    return batch_solver(recipe.problem, recipe.settings, "native").evaluate(states, parameters, controls)


def front_gaps(recipe: Recipe, points: Floats, entries: Entries) -> Singles:
    """For each point, the smallest gap along its front."""
    firsts = entries.controls[:, :, 0] / np.ptp(recipe.problem.control_range, axis=0)
    apart = np.abs(np.diff(firsts, axis=1)).max(axis=2)
    sudden = apart > np.maximum(_SMALLEST, _SUDDEN * apart.sum(axis=1, keepdims=True))
    rows, slots = np.nonzero(sudden & (entries.statuses <= Status.NOT_CONVERGED)[:, np.newaxis])
    pairs = entries.controls[rows, slots], entries.controls[rows, slots + 1]
    across = _lie_across(recipe, points[rows], *pairs, entries.excesses[rows].max(axis=1))
    gaps = np.full(len(points), np.inf, np.float32)
    np.minimum.at(gaps, rows[across], apart[rows, slots][across] / 2)
    return gaps


def cell_gaps(recipe: Recipe, points: Floats, entries: Entries, own_gaps: Singles, corners: Integers) -> Singles:
    """For each row of `corners`, the smallest gap between them. For each preference the furthest two are tried."""
    plans, extents = whole_plans(recipe, entries, own_gaps), entries.excesses.max(axis=1)
    firsts = (plans[:, :, 0] / np.ptp(recipe.problem.control_range, axis=0))[corners]  # cells, corners, levels, inputs
    spreads = np.ptp(firsts, axis=1)
    cells, levels = np.nonzero(spreads.max(axis=2) > _SMALLEST)
    along = firsts[cells, :, levels, spreads[cells, levels].argmax(axis=1)]
    one, other = corners[cells, along.argmin(axis=1)], corners[cells, along.argmax(axis=1)]
    # An objective without weight may be as bad as it likes.
    extent = np.where(level_weights(recipe)[levels] > 0, np.maximum(extents[one], extents[other]), np.inf)
    across = _lie_across(recipe, (points[one] + points[other]) / 2, plans[one, levels], plans[other, levels], extent)
    # Where the plant is unstable, any plan fails from another state than its own, and that proves nothing.
    unstable = np.count_nonzero(lift(recipe.problem, points).feedback, axis=1) > 0
    across &= ~(unstable[one] | unstable[other])
    gaps = np.full(len(corners), np.inf, np.float32)
    np.minimum.at(gaps, cells[across], spreads[cells, levels].max(axis=1)[across] / 2)
    return gaps


def _lie_across(recipe: Recipe, points: Floats, first: np.ndarray, second: np.ndarray, extents: np.ndarray) -> Flags:
    if not len(points):
        return np.zeros(0, bool)
    controls = np.concatenate([first, second, (first + second) / 2], dtype=float)
    objectives, violations = outcome(recipe, np.tile(points, (3, 1)), controls)
    (one, other, mean), worst = np.split(objectives, 3), np.split(violations.max(axis=1), 3)
    with np.errstate(invalid="ignore"):
        margin = _WORSE * extents + 0.1 * np.abs(one - other) + 1e-6 * np.abs(mean)
        costlier = (mean > np.maximum(one, other) + margin).any(axis=1)
        return costlier | (worst[2] > 2 * np.maximum(worst[0], worst[1]) + 1e-3)
