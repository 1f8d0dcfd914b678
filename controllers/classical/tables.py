"""Reading tables and tracks within a formula."""

from typing import Any

import casadi as ca

from ...codegen.statements import within
from ...codegen.tables.entries import entry_function
from ...common.checks import Floats
from ...courses.track.centre_line import CURVATURE, point_on
from ...courses.track.track import Track


def row_and_share(index: Any, count: int) -> tuple[ca.SX, ca.SX]:
    """Of so many rows, the one before that index, and how far it is from there to the next."""
    row = ca.floor(within(index, 0, count - 2))
    return row, within(index - row, 0, 1)


def between(values: Floats, index: Any) -> ca.SX:
    """Linear between the entries, and constant beyond the ends."""
    entry, (row, share) = entry_function(values), row_and_share(index, len(values))
    return entry(row) + share * (entry(row + 1) - entry(row))


def share_of_lap(track: Track, laps: Any) -> ca.SX:
    return laps - ca.floor(laps) if track.closed else laps


def pose_on(track: Track, laps: Any, offset: Any) -> tuple[ca.SX, ca.SX]:
    """As `Track.position` and `Track.heading`, that many laps from the start."""
    index = share_of_lap(track, laps) * (len(track.table) - 1)
    row, share = row_and_share(index, len(track.table))
    coefficients = [entry_function(each)(row) for each in track.table.T[:CURVATURE]]
    x, y, dx, dy = point_on(coefficients, share, index - row - share)
    return ca.vertcat(x, y) + offset * ca.vertcat(-dy, dx) / ca.hypot(dx, dy), ca.atan2(dy, dx)


def arc_through(gap: ca.SX, course: Any) -> ca.SX:
    """The curvature of the arc that leaves in that direction, and passes through the point at `gap`."""
    return 2 * (gap[1] * ca.cos(course) - gap[0] * ca.sin(course)) / ca.sumsqr(gap)
