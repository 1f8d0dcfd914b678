"""The quality of a front, by the measures of MORL-Baselines (Felten and others, 2023).

They are taken of utilities: each objective is scaled to 0 at the reference point, and to 1 at the ideal point.
"""

from typing import NamedTuple

import numpy as np

from ...common.checks import Floats
from ...pareto.simplex import lattice, resolution_for

_MARGIN = 0.1  # of the results' range, from the worst to the reference point
_WEIGHTS = 50


class Yardstick(NamedTuple):
    """For one course. `optimum` has the points of the true front, if that is known."""

    reference: Floats
    ideal: Floats
    optimum: Floats | None = None

    @classmethod
    def around(cls, points: Floats, optimum: Floats | None = None) -> "Yardstick":
        span = np.ptp(points, axis=0)
        return cls(points.max(axis=0) + _MARGIN * np.where(span > 0, span, 1), points.min(axis=0), optimum)

    def utilities(self, points: Floats) -> Floats:
        return (self.reference - points) / (self.reference - self.ideal)


def usual_ideal(reference: Floats) -> Floats:
    """Zero, unless the reference point is not above that."""
    return reference - np.where(reference == 0, 1, np.abs(reference))


def measures_of(front: Floats, yardstick: Yardstick) -> dict[str, float]:
    """An agent without a result counts as being at the reference point."""
    import moocore

    objectives = len(yardstick.reference)
    own = yardstick.utilities(front) if len(front) else np.zeros((1, objectives))
    weights = lattice(objectives, resolution_for(objectives, _WEIGHTS))
    best_for_each = (weights @ own.T).max(axis=1)
    found = {
        "hypervolume": float(moocore.hypervolume(-own, ref=np.zeros(objectives))),
        "expected_utility": float(best_for_each.mean()),
        "cardinality": float(len(front)),
    }
    if yardstick.optimum is None:
        return found
    optimum = yardstick.utilities(yardstick.optimum)
    if (is_within := (optimum >= 0).all(axis=1)).any():  # its far ends are no part of the contest
        optimum = optimum[is_within]
    losses = (weights @ optimum.T).max(axis=1) - best_for_each
    return found | {"igd": float(moocore.igd(own, ref=optimum)), "utility_loss": float(losses.max())}
