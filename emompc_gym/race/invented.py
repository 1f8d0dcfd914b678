"""Tracks to train on, which no user drives."""

import numpy as np

from ..courses.track import builtin
from ..courses.track.track import Track

_FIRST_SEED = 10**6


def invented_track(number: int, width: float, sharpest: float) -> Track:
    """With that width on each side, and scaled so that its sharpest bend has that curvature."""
    points = builtin.generated(_FIRST_SEED + number)[0]
    widths, scale = np.full(len(points), width), Track(points, 1, 1, closed=True, tolerance=0).sharpest / sharpest
    return Track(scale * points, widths, widths, closed=True, tolerance=0)
