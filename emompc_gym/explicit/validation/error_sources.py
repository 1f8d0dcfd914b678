"""Where a library's error comes from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.checks import Floats, Integers
from ..exact.solver import Exact
from ..law import ControlLaw

CONTROL_ERROR = "control error"
_TRACED = 0.05  # the share of the draws, the worst, whose error is traced to the axes
_CUTS = 3
_SLICES = 10


class Region(NamedTuple):
    box: dict[str, tuple[float, float]]  # the coordinates that it restricts
    states: float  # its share of the draws
    error: float  # and of their squared control error


def axis_shares(
    law: ControlLaw, exact: Exact, points: Floats, levels: Integers, best: Floats, errors: Floats
) -> Floats:
    """Each axis's share of the errors. `best` are the exact first controls.

    Between nodes it is what interpolating along that axis alone makes of the worst errors, or being outside its range.
    For a law without cells it is how much the mean error varies along the axis.
    """
    worst = np.argsort(-errors, kind="stable")[: max(10, round(_TRACED * len(errors)))]
    if cells := law.cells_around(points[worst]):
        parts = exact.axis_errors(points[worst], levels[worst], best[worst], *cells)
        outside = (points[worst] < cells[0] - 1e-9) | (points[worst] > cells[1] + 1e-9)
        unexplained = (errors[worst] - parts.sum(axis=1)).clip(0) / outside.sum(axis=1).clip(1)
        total = parts.sum(axis=0) + unexplained @ outside
    else:
        slices = np.array_split(errors[np.argsort(points, axis=0)], min(_SLICES, len(errors)))
        total = np.var([each.mean(axis=0) for each in slices], axis=0) * (np.ptp(points, axis=0) > 0)
    return total / max(total.sum(), 1e-300)


def worst_region(names: Sequence[str], points: Floats, errors: Floats) -> Region:
    """A box, narrowed axis by axis, whose share of the squared error most exceeds its share of the points."""
    shares = errors**2 / max((errors**2).sum(), 1e-300)
    excess, inside, box = shares - 1 / len(points), np.ones(len(points), bool), {}
    for _ in range(_CUTS):
        options = []
        for axis in range(len(names)):
            edges = np.unique(np.quantile(points[inside, axis], np.linspace(0, 1, _SLICES + 1)))
            for i, low in enumerate(edges):
                for high in edges[i + 1 :]:
                    kept = inside & (low <= points[:, axis]) & (points[:, axis] <= high)
                    options.append((excess[kept].sum(), axis, float(low), float(high)))
        gain, axis, low, high = max(options, default=(0.0, 0, 0.0, 0.0))
        if gain < max(excess[inside].sum(), 0) + 0.03:
            break
        box[names[axis]] = float(f"{low:.4g}"), float(f"{high:.4g}")
        inside &= (low <= points[:, axis]) & (points[:, axis] <= high)
    return Region(box, round(float(inside.mean()), 3), round(float(shares[inside].sum()), 3))
