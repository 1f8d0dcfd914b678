"""A track's table, and the kernels that read it.

Row i describes the centre line from arc length i·spacing on: x and y as cubics in t ∈ [0, 1], then
curvature and widths at t = 0. A last row repeats the end.
"""

import math

import numpy as np

from ...codegen.jit import inlined, jit
from ...codegen.pointer import Pointer, pointer
from ...common.checks import Floats

X, Y, CURVATURE, LEFT, RIGHT, COLUMNS = 0, 4, 8, 9, 10, 11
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
    table = np.zeros((rows + 1, COLUMNS))
    table[:, [X, Y]], table[:, [X + 1, Y + 1]] = position + origin, tangent
    table[:-1, [X + 2, Y + 2]] = 3 * chord - 2 * tangent[:-1] - tangent[1:]
    table[:-1, [X + 3, Y + 3]] = tangent[:-1] + tangent[1:] - 2 * chord
    table[:, CURVATURE] = (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / speed**3
    table[:, LEFT], table[:, RIGHT] = np.interp(at, knots, left), np.interp(at, knots, right)
    return table, float(arc[-1])


@inlined
def point_on(entry: Pointer, place: float) -> tuple[float, float, float, float]:
    """The point and the unit tangent at t = `place` of a row. Outside [0, 1] the line goes on straight."""
    t = min(1.0, max(0.0, place))
    dx = entry[X + 1] + t * (2 * entry[X + 2] + 3 * t * entry[X + 3])
    dy = entry[Y + 1] + t * (2 * entry[Y + 2] + 3 * t * entry[Y + 3])
    x = entry[X] + t * (entry[X + 1] + t * (entry[X + 2] + t * entry[X + 3])) + (place - t) * dx
    y = entry[Y] + t * (entry[Y + 1] + t * (entry[Y + 2] + t * entry[Y + 3])) + (place - t) * dy
    scale = 1 / math.sqrt(dx * dx + dy * dy)
    return x, y, dx * scale, dy * scale


@jit
def sample(table: Floats, length: float, closed: bool, arc: Floats, out: Floats) -> None:
    """For each arc length: x, y, heading, curvature, left width, right width."""
    rows = len(table) - 1
    for i in range(len(arc)):
        laps = arc[i] / length
        place = (laps - np.floor(laps) if closed else laps) * rows
        row = int(min(rows - 1.0, place)) if place > 0 else 0
        out[i, 0], out[i, 1], tx, ty = point_on(pointer(table, row * COLUMNS), place - row)
        out[i, 2], t = math.atan2(ty, tx), min(1.0, max(0.0, place - row))
        for j in range(CURVATURE, COLUMNS):
            out[i, 3 + j - CURVATURE] = table[row, j] + t * (table[row + 1, j] - table[row, j])
