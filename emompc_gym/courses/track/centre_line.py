"""A track's table, and the kernel that reads it.

Row i describes the centre line from arc length i·spacing on: x and y as cubics in t ∈ [0, 1], then
curvature and widths at t = 0. A last row repeats the end.
"""

import math
from typing import Any

import numpy as np

from ...codegen.jit import inlined, jit
from ...common.checks import Floats

NAMES = ("x0", "x1", "x2", "x3", "y0", "y1", "y2", "y3", "curvature", "left", "right")
X, Y, CURVATURE, LEFT, RIGHT = map(NAMES.index, ("x0", "y0", "curvature", "left", "right"))
_SPACING = 0.5  # m, or half the points' spacing where that is less
_MAX_ROWS = 4_000_000


def tabulate(points: Floats, left: Floats, right: Floats, closed: bool) -> tuple[Floats, float]:
    """The table and the length of the cubic spline through `points`. If closed, the last point is the first."""
    from scipy.interpolate import CubicSpline  # slow to import

    chords = np.linalg.norm(np.diff(points, axis=0), axis=1)
    knots = np.concatenate([[0], np.cumsum(chords)])
    origin = points[0]  # map coordinates are large, and would cost the derivatives their digits
    spline = CubicSpline(knots, points - origin, bc_type="periodic" if closed else "natural")
    rows = min(_MAX_ROWS, max(16, math.ceil(knots[-1] / min(_SPACING, np.median(chords) / 2) - 1e-6)))

    # Arc length by Simpson's rule on a fine mesh, then its inverse.
    mesh = np.linspace(0, knots[-1], 2 * rows + 1)
    speed, middle = (np.linalg.norm(spline(at, 1), axis=1) for at in (mesh, (mesh[1:] + mesh[:-1]) / 2))
    arc = np.concatenate([[0], np.cumsum(np.diff(mesh) * (speed[:-1] + 4 * middle + speed[1:]) / 6)])
    at = CubicSpline(arc, mesh)(np.linspace(0, arc[-1], rows + 1))

    position, first, second = (spline(at, order) for order in range(3))
    speed = np.linalg.norm(first, axis=1)
    tangent = first / speed[:, np.newaxis] * (arc[-1] / rows)
    chord = np.diff(position, axis=0)
    table = np.zeros((rows + 1, len(NAMES)))
    table[:, [X, Y]], table[:, [X + 1, Y + 1]] = position + origin, tangent
    table[:-1, [X + 2, Y + 2]] = 3 * chord - 2 * tangent[:-1] - tangent[1:]
    table[:-1, [X + 3, Y + 3]] = tangent[:-1] + tangent[1:] - 2 * chord
    table[:, CURVATURE] = (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / speed**3
    table[:, LEFT], table[:, RIGHT] = np.interp(at, knots, left), np.interp(at, knots, right)
    return table, float(arc[-1])


@inlined
def point_on(entry: Any, t: Any, beyond: Any) -> tuple[Any, Any, Any, Any]:
    """The point and the direction at t in [0, 1] of a row, and then `beyond` straight on. For numbers or symbols."""
    dx = entry[X + 1] + t * (2 * entry[X + 2] + 3 * t * entry[X + 3])
    dy = entry[Y + 1] + t * (2 * entry[Y + 2] + 3 * t * entry[Y + 3])
    x = entry[X] + t * (entry[X + 1] + t * (entry[X + 2] + t * entry[X + 3])) + beyond * dx
    y = entry[Y] + t * (entry[Y + 1] + t * (entry[Y + 2] + t * entry[Y + 3])) + beyond * dy
    return x, y, dx, dy


@jit
def sample(table: Floats, length: float, closed: bool, arc: Floats, out: Floats) -> None:
    """For each arc length: x, y, heading, curvature, left width, right width."""
    rows = len(table) - 1
    for i in range(len(arc)):
        laps = arc[i] / length
        index = (laps - np.floor(laps) if closed else laps) * rows
        row = int(min(rows - 1.0, index)) if index > 0 else 0
        t = min(1.0, max(0.0, index - row))
        out[i, 0], out[i, 1], dx, dy = point_on(table[row], t, index - row - t)
        out[i, 2] = math.atan2(dy, dx)
        for j in range(CURVATURE, RIGHT + 1):
            out[i, 3 + j - CURVATURE] = table[row, j] + t * (table[row + 1, j] - table[row, j])
