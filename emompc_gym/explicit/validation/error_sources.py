"""Where a library's error comes from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.checks import Floats, Integers
from ..exact.solver import Exact
from ..library import Library

_CUTS = 3
_SLICES = 10


class Region(NamedTuple):
    box: dict[str, tuple[float, float]]  # the coordinates that it restricts
    states: float  # its share of the draws
    error: float  # and of their squared control error


def blame_axes(
    library: Library, exact: Exact, points: Floats, levels: Integers, best: Floats, errors: Floats, leaves: Integers
) -> Floats:
    """Each axis's share of these errors: what interpolating along it alone makes, or being outside its range."""
    low, high = _cell_of(library, points, leaves)
    blame = exact.axis_errors(points, levels, best, low, high)
    outside = (points < low - 1e-9) | (points > high + 1e-9)
    unexplained = (errors - blame.sum(axis=1)).clip(0) / outside.sum(axis=1).clip(1)
    total = blame.sum(axis=0) + unexplained @ outside
    return total / max(total.sum(), 1e-300)


def _cell_of(library: Library, points: Floats, leaves: Integers) -> tuple[Floats, Floats]:
    """The lowest and the highest corner of each point's cell. `leaves` are from `controls_at`."""
    if library._cells is not None:
        layout, nodes = library._lookup.surface.layout, library.points
        return nodes[layout[leaves]], nodes[layout[leaves + library._cells.corners.shape[1] - 1]]
    low, high = np.empty((2, *points.shape))
    for i, axis in enumerate(library.grid.values()):
        upper = np.searchsorted(axis, points[:, i]).clip(1, None).clip(None, len(axis) - 1)
        low[:, i], high[:, i] = axis[np.maximum(upper - 1, 0)], axis[upper]
    return low, high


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
