"""The smoothest curve that stays within a tolerance of given points.

It minimises the squared distances plus ∫ L⁶ |x‴|² ds. That penalty leaves circles almost alone, so hairpins keep their
radius. The smoothing length L starts large, and shrinks only where the curve is too far from the points.
"""

import math

import numpy as np

from .._checks import Floats
from .closure import arc_lengths

_LONGEST = 30.0  # the largest L, in steps of the mesh
_SHORT = 3.5  # the least for a better fit within the tolerance
_SHORTEST = 0.3  # and for keeping the tolerance
_SHRINKING = 0.75
_SLOPE = 0.3  # of L along the curve
_RUNS = (2, 3, 5, 9, 27)  # of neighbouring points, whose mean distance is tested


def smooth(rows: Floats, counts: Floats, closed: bool, tolerance: float, step: float) -> Floats:
    """Rows of (x, y, left, right), about `step` apart. Each given row is the mean of `counts` measurements.

    A closed line repeats its first row, here and in the result.
    """
    points = (rows[:, 0] - rows[0, 0]) + 1j * (rows[:, 1] - rows[0, 1])
    arc = arc_lengths(points)
    cells = max(12, math.ceil(arc[-1] / step))
    place = arc * (cells / arc[-1])
    curve, slip = _fit(points, place, counts, closed, tolerance, cells)
    # Noise lengthens the chords, so the first curve gives better places for the points than those did.
    along = arc_lengths(curve)
    arc = np.interp(place, np.arange(cells + 1), along) + slip * (place > 0) * (place < place[-1])
    place = np.maximum.accumulate(arc.clip(0, along[-1])) * (cells / along[-1])
    curve, _ = _fit(points, place, counts, closed, tolerance, cells)
    widths = (np.interp(np.arange(cells + 1), place, rows[:, side]) for side in (2, 3))
    return np.column_stack([curve.real + rows[0, 0], curve.imag + rows[0, 1], *widths])


def _fit(
    points: np.ndarray, place: Floats, counts: Floats, closed: bool, tolerance: float, cells: int
) -> tuple[np.ndarray, Floats]:
    """The curve at the mesh's nodes, and how far each point lies ahead of its place on it."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    size = cells if closed else cells + 1
    cell = np.minimum(place.astype(int), cells - 1)

    def band(first: np.ndarray, entries: Floats) -> sparse.csr_array:
        columns = (first[:, np.newaxis] + np.arange(entries.shape[1])) % size
        return sparse.csr_array((entries.ravel(), columns.ravel(), np.arange(len(first) + 1) * entries.shape[1]))

    sampling = band(cell, np.column_stack([cell + 1 - place, place - cell]))
    sampling.resize(len(cell), size)
    starts = np.arange(cells if closed else cells - 2)
    third = band(starts, np.tile([-1.0, 3.0, -3.0, 1.0], (len(starts), 1)))
    weighted = sampling.T @ sparse.diags_array(counts * cells / counts.sum())
    # Solving for the change to the polygon keeps the digits that large coordinates would cost.
    polygon = np.interp(np.arange(size), place, points)
    fitting = weighted @ sampling + 1e-9 * sparse.eye_array(size)
    lengths = np.full(cells + 1, _LONGEST)
    for _ in range(60):
        penalty = third.T @ sparse.diags_array(lengths[starts + 1] ** 6)
        right = weighted @ (points - sampling @ polygon) - penalty @ (third @ polygon)
        solver = splu(sparse.csc_array(fitting + penalty @ third), permc_spec="NATURAL", diag_pivot_thresh=0)
        curve = (polygon + solver.solve(right.real) + 1j * solver.solve(right.imag))[np.arange(cells + 1) % size]
        tangent = curve[cell + 1] - curve[cell]
        error = (points - sampling @ curve[:size]) * np.exp(-1j * np.angle(tangent))
        shorter = lengths.copy()
        for points_off, floor in (
            (_biased(error.imag, counts, tolerance), _SHORT),
            (abs(error) > tolerance, _SHORTEST),
        ):
            near = np.interp(np.arange(cells + 1), place, points_off) > 0.3  # most of the way to its neighbours
            near[cell[points_off]] = near[cell[points_off] + 1] = True
            shorter[near] = np.minimum(lengths[near], np.maximum(floor, _SHRINKING * lengths[near]))
        if (shorter > 0.999 * lengths).all():
            break
        lengths = _gradual(shorter, closed)
    return curve, error.real


def _biased(aside: Floats, counts: Floats, tolerance: float) -> np.ndarray:
    """A run of n measurements is rarely over tolerance / 2√n to one side by noise; more than that is shape."""
    found = np.zeros(len(aside), bool)
    for run in _RUNS:
        total, number = (np.convolve(x, np.ones(run))[run // 2 :][: len(x)] for x in (counts * aside, counts))
        found |= np.abs(total) / number > tolerance * np.maximum(0.55 * number**-0.5, 1 / 12)
    return found


def _gradual(lengths: Floats, closed: bool) -> Floats:
    """The largest L below `lengths` whose slope is bounded."""
    line = np.tile(lengths, 3) if closed else lengths
    ramp = _SLOPE * np.arange(len(line))
    line = np.minimum.accumulate(line - ramp) + ramp
    line = np.minimum.accumulate((line + ramp)[::-1])[::-1] - ramp
    return line[len(lengths) : 2 * len(lengths)] if closed else line
