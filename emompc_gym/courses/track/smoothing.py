"""The smoothest curve that stays within a tolerance of given points.

It minimises the squared distances plus ∫ L⁶ |x‴|² ds. That penalty leaves circles almost alone, so hairpins keep their
radius. The smoothing length L starts large, and shrinks only where the curve is too far from the points.
"""

import math

import numpy as np

from ...common.checks import Floats
from ...files.stations import stations
from .closure import arc_lengths

_LONGEST = 30.0  # the largest L, in steps of the mesh
_SHORT = 3.5  # the least for a better fit within the tolerance
_SHORTEST = 0.3  # and for keeping the tolerance
_SHRINKING = 0.75
_SLOPE = 0.3  # of L along the curve
_RUNS = (2, 3, 5, 9, 27)  # of neighbouring points, whose mean distance is tested
_ENOUGH = 40  # points
_SIGMAS = 4.5  # the tolerance, in standard deviations: hardly one point in 100,000 is further off
_GROWTH = 1.7  # at twice the spacing, noise is the same or, if correlated, √2 times as large; shape is far larger
_LARGEST = 2.0  # half widths
_HARMLESS = 0.01  # noise on curvature times half width


def smooth(rows: Floats, counts: Floats, closed: bool, tolerance: float, step: float) -> Floats:
    """Rows of (x, y, left, right), about `step` apart. Each given row is the mean of `counts` measurements.

    A closed line repeats its first row, here and in the result.
    """
    points = (rows[:, 0] - rows[0, 0]) + 1j * (rows[:, 1] - rows[0, 1])
    arc = arc_lengths(points)
    cells = max(12, math.ceil(arc[-1] / step))
    parameter = arc * (cells / arc[-1])
    curve, slip = _fit(points, parameter, counts, closed, tolerance, cells)
    # Noise lengthens the chords, so the first curve gives better parameters for the points than those did.
    along = arc_lengths(curve)
    arc = np.interp(parameter, np.arange(cells + 1), along) + slip * (parameter > 0) * (parameter < parameter[-1])
    parameter = np.maximum.accumulate(arc.clip(0, along[-1])) * (cells / along[-1])
    curve, _ = _fit(points, parameter, counts, closed, tolerance, cells)
    widths = (np.interp(np.arange(cells + 1), parameter, rows[:, side]) for side in (2, 3))
    return np.column_stack([curve.real + rows[0, 0], curve.imag + rows[0, 1], *widths])


def _fit(
    points: np.ndarray, parameter: Floats, counts: Floats, closed: bool, tolerance: float, cells: int
) -> tuple[np.ndarray, Floats]:
    """The curve at the mesh's nodes, and how far each point lies ahead of its parameter's point on it."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    size = cells if closed else cells + 1
    cell = np.minimum(parameter.astype(int), cells - 1)

    def band(first: np.ndarray, entries: Floats) -> sparse.csr_array:
        columns = (first[:, np.newaxis] + np.arange(entries.shape[1])) % size
        return sparse.csr_array((entries.ravel(), columns.ravel(), np.arange(len(first) + 1) * entries.shape[1]))

    sampling = band(cell, np.column_stack([cell + 1 - parameter, parameter - cell]))
    sampling.resize(len(cell), size)
    starts = np.arange(cells if closed else cells - 2)
    third = band(starts, np.tile([-1.0, 3.0, -3.0, 1.0], (len(starts), 1)))
    weighted = sampling.T @ sparse.diags_array(counts * cells / counts.sum())
    # Solving for the change to the polygon keeps the digits that large coordinates would cost.
    polygon = np.interp(np.arange(size), parameter, points)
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
            near = np.interp(np.arange(cells + 1), parameter, points_off) > 0.3  # most of the way to its neighbours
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


def tolerance_for(points: Floats, half_width: float) -> float:
    """What smoothing needs to remove the points' noise; 0 if they have none that would show in the curvature."""
    if len(points) < _ENOUGH:
        return 0.0
    chords = np.diff(points[:, 0] + 1j * points[:, 1])
    turns, lengths = np.abs(np.angle(chords[1:] * chords[:-1].conj())), np.abs(chords)
    tangle = 0.0
    if np.median(turns) > 0.6:  # the points are about as close as their noise, which second differences then show
        tangle = _SIGMAS * float(np.median(np.abs(np.diff(chords)))) / (1.177 * np.sqrt(6))
        if tangle > _SIGMAS * _LARGEST * half_width:
            return 0.0
    elif (jitter := np.maximum(lengths[1:], lengths[:-1])[turns > 2]).size and jitter.min() < 0.3 * half_width:
        tangle = 2 * float(np.median(jitter[jitter < 0.3 * half_width]))  # it stood still somewhere
    if tangle:
        points = stations(points, 2, tangle)[0]
    return max(tangle, _SIGMAS * _noise(points, half_width))


def _noise(points: Floats, half_width: float) -> float:
    """The standard deviation, at the widest spacing up to `half_width` at which it still behaves as noise."""
    stride, found, finest = 1, 0.0, 0.2 * half_width
    while len(points) >= _ENOUGH * stride:
        (noise, spacing), wider = _roughness(points, stride), _roughness(points, 2 * stride)[0]
        if wider > _GROWTH * noise or noise > _LARGEST * half_width:
            break
        found, finest = noise, max(finest, spacing / stride)
        if spacing > half_width:
            break
        stride *= 2
    return found if np.sqrt(6) * found / finest**2 * half_width > _HARMLESS else 0.0


def _roughness(points: Floats, stride: int) -> tuple[float, float]:
    """The standard deviation that explains how curvature departs from a linear course, and the usual spacing.

    With chords a and b, a point's curvature is about 2 ((y₊ - y) / b - (y - y₋) / a) / (a + b) in the sideways
    displacements y, which gives each departure's sensitivity to white noise.
    """
    z = points[:, 0] + 1j * points[:, 1]
    chords = z[stride:] - z[:-stride]
    lengths = np.maximum(np.abs(chords), 1e-9)
    a, b = lengths[:-stride], lengths[stride:]
    curvature = 2 * np.angle(chords[stride:] * chords[:-stride].conj()) / (a + b)
    gains = np.array([1 / a, -1 / a - 1 / b, 1 / b]) * 2 / (a + b)
    before, here, after = slice(0, -2 * stride), slice(stride, -stride), slice(2 * stride, None)
    share = b[here] / (a + b)[here]
    departure, sensitivity = 0.0, np.zeros((5, len(share)))
    for first, (part, weight) in enumerate(((before, -share), (here, 1.0), (after, share - 1))):
        departure = departure + weight * curvature[part]
        sensitivity[first : first + 3] += weight * gains[:, part]
    deviations = np.abs(departure) / np.linalg.norm(sensitivity, axis=0)
    return float(np.quantile(deviations, 0.683)), float(np.median(lengths))
