"""How much noise there is on a centre line's points, as opposed to shape."""

import numpy as np

from .._checks import Floats
from ..files.stations import stations

_ENOUGH = 40  # points
_SIGMAS = 4.5  # the tolerance, in standard deviations: hardly one point in 100,000 is further off
_GROWTH = 1.7  # at twice the spacing, noise is the same or, if correlated, √2 times as large; shape is far larger
_LARGEST = 2.0  # half widths
_HARMLESS = 0.01  # noise on curvature times half width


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
    for first, (place, weight) in enumerate(((before, -share), (here, 1.0), (after, share - 1))):
        departure = departure + weight * curvature[place]
        sensitivity[first : first + 3] += weight * gains[:, place]
    deviations = np.abs(departure) / np.linalg.norm(sensitivity, axis=0)
    return float(np.quantile(deviations, 0.683)), float(np.median(lengths))
