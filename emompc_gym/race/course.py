"""A track as one table for the step kernel: its centre line, with what lies ahead of each row worked out once."""

import numpy as np

from ..common.checks import Floats
from ..courses.track import centre_line
from ..courses.track.track import Track

PREVIEW_POINTS, PREVIEW_INTERVAL = 8, 0.25  # s
CURVATURE_LIMIT = 100.0  # of the observation, in 1/m
AHEAD = centre_line.COLUMNS
HEADING, COLUMNS = AHEAD + PREVIEW_POINTS, AHEAD + PREVIEW_POINTS + 1


def tabulate(track: Track, speed: float) -> Floats:
    line = track.table
    table, arc = np.empty((len(line), COLUMNS)), np.linspace(0, track.length, len(line))
    table[:, :AHEAD] = line
    curvature = line[:, centre_line.CURVATURE].clip(-CURVATURE_LIMIT, CURVATURE_LIMIT)
    for i in range(PREVIEW_POINTS):
        ahead = arc + (i + 1) * PREVIEW_INTERVAL * speed
        table[:, AHEAD + i] = np.interp(ahead % track.length if track.closed else ahead, arc, curvature)
    table[:, HEADING] = np.arctan2(line[:, centre_line.Y + 1], line[:, centre_line.X + 1])
    return table
