"""The weights on a loop's objectives that each position on the dial stands for, over the usual cost there.

A plant's own objectives, and a dial of reference points, come with no weights. They take the normal of the imitation's
front, so each point moves straight outwards.
"""

from collections.abc import Callable

import numpy as np

from ...common.checks import Floats
from ...pareto.simplex import lattice, resolution_for
from ..fitted.dial import Dial, goals, is_convex

Front = Callable[[Floats], Floats]  # the mean objectives of the same runs, at each of some positions

_LEVELS = 17  # preferences at which the front is measured
_NEIGHBOUR = 0.1  # of the way to a corner of the preferences
_LEAST_SHARE = 0.002  # of a normal, in units of the front's extents


class Weighting:
    """If the objectives are the problem's and the dial weights them, the weights are the solver's.

    Otherwise they are the normal of the network's present front, so that descent moves each point straight outwards.
    """

    def __init__(self, dial: Dial, front: Front, are_goals: bool, has_gains: bool) -> None:
        from scipy.interpolate import RBFInterpolator

        objectives, self._are_goals = len(dial.tables), are_goals
        levels = lattice(objectives, resolution_for(objectives, _LEVELS))
        positions, first = np.unique(dial.positions(levels), axis=0, return_index=True)
        means = front(positions)
        self.reaches_the_front = dial.weighted or is_convex(means)  # descent would empty a dent
        extents = np.maximum(np.ptp(means, axis=0), 1e-3 * np.abs(means).max(axis=0)).clip(1e-100)
        weights = goals(positions, True) if are_goals else _normals(dial, front, levels[first], extents)
        usual = np.abs(weights * means).sum(axis=1).clip(1e-100)
        gains = np.maximum(1, usual / (weights @ extents)) if has_gains else np.ones(len(usual))
        logarithms = np.log(np.column_stack([weights, usual, gains]))
        self._ends = positions.min(axis=0), positions.max(axis=0)
        self._between = RBFInterpolator(positions, logarithms, kernel="linear")

    def __call__(self, positions: Floats) -> tuple[Floats, Floats]:
        """The weights; and a gain, for a cost of which only a small part is at stake, such as a lap's time."""
        found = np.exp(self._between(positions.clip(*self._ends)))
        weights = goals(positions, True) if self._are_goals else found[:, :-2]
        return weights / found[:, -2:-1], found[:, -1]


def _normals(dial: Dial, front: Front, levels: Floats, extents: Floats) -> Floats:
    corners = np.eye(levels.shape[1])
    neighbours = (1 - _NEIGHBOUR) * levels[:, np.newaxis] + _NEIGHBOUR * corners
    around = front(dial.positions(np.concatenate(neighbours))).reshape(neighbours.shape) / extents
    normals = np.abs(np.linalg.svd(around - around.mean(axis=1, keepdims=True))[2][:, -1])
    return normals.clip(_LEAST_SHARE) / extents
