"""What the pictures of all plants share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from .._checks import Floats
from .._figures import rho_colours


def coloured_line(axes: Axes, points: Floats, rho: Floats, width: float) -> LineCollection:
    """The line through `points`, each stretch in the colour of the rho at its start."""
    # One piece for each run of equal colour: one for each step would take seconds to draw.
    shades = np.nan_to_num(rho[: len(points) - 1]).round(2)
    starts = np.flatnonzero(np.diff(shades, prepend=-1))
    pieces = [points[start : end + 1] for start, end in zip(starts, [*starts[1:], len(points)], strict=False)]
    line = LineCollection(pieces, linewidths=width, capstyle="round", joinstyle="round", zorder=3)
    if np.isfinite(rho).any():
        line.set(array=shades[starts], cmap=rho_colours(), norm=Normalize(0, 1))
    axes.add_collection(line)
    axes.autoscale_view()
    return line
