"""How far along the road each row of a recording is, whatever the receiver did."""

import numpy as np

from ...common.checks import Flags, Floats
from ...files.globe import distances_along, in_space
from ...files.stations import JUMP, stations
from .strays import route_strays

_STANDING = 10.0  # m that a receiver at rest may wander
_NEGLIGIBLE = 0.002  # as a share of the length
_CLOSE, _GENTLE, _NOISIEST = 60.0, 1.2, 8.0  # m, rad and m: beyond any of these, a zigzag is the road's own


def distances_of(
    degrees: Floats, heights: Floats | None, planned: bool, exact: bool
) -> tuple[Floats, Flags, list[str]]:
    """For each row its distance, and whether it is a stray; and notes. Rows without a true position are spaced evenly.

    Positions without noise are followed point by point if the file is `exact`, or where that makes a difference.
    """
    rows, fixed = np.arange(len(degrees)), np.flatnonzero(np.isfinite(degrees[:, 0]))
    is_new = np.append(True, np.diff(degrees[fixed], axis=0).any(axis=1))
    fixes, which = fixed[is_new], np.cumsum(is_new) - 1  # a logger may write one fix several times
    points = in_space(degrees[fixes])
    outliers = np.zeros(len(fixes), bool)
    if not planned:
        outliers = route_strays(points, np.full(len(fixes), np.nan) if heights is None else heights[fixes], _STANDING)
    along, is_stray, true = np.zeros(len(fixes)), np.zeros(len(rows), bool), ~outliers[which]
    along[~outliers] = distances_along(points) if planned else _along(points[~outliers], exact)
    is_stray[fixed[~true]] = True

    notes = [f"stray points were left out: {is_stray.sum()}"] if outliers.any() else []
    chords = np.diff(along[~outliers])
    if not planned and len(chords) > 1 and chords.max() > JUMP * max(_STANDING, np.quantile(chords, 0.9)):
        notes.append(f"a gap of {chords.max():.0f} m between two of its points is taken as a straight")
    return np.interp(rows, fixed[true], along[which[true]]), is_stray, notes


def spread_held(at: Floats, heights: Floats, halts: Flags) -> Floats:
    """Rows that keep one position while their elevation changes are spaced evenly up to the next position.

    The logger held its position then, or its distance is coarse. Rows with a stop among them stay.
    """
    firsts = np.flatnonzero(np.diff(at, prepend=-np.inf))
    counts = np.diff(firsts, append=len(at))
    changes = np.fmax.reduceat(heights, firsts) > np.fmin.reduceat(heights, firsts)
    steps = np.diff(at[firsts], append=at[-1]) / counts * (changes & ~np.logical_or.reduceat(halts, firsts))
    return at + (np.arange(len(at)) - firsts.repeat(counts)) * steps.repeat(counts)


def _along(points: Floats, exact: bool) -> Floats:
    raw = distances_along(points)
    if len(points) < 3:
        return raw
    means, counts = stations(points, 3, _STANDING)
    nodes = np.vstack([points[:1], means, points[-1:]])
    chords, variances = _chords_and_turns(nodes)[0], _noise(means, counts) ** 2 / np.hstack([1, counts, 1])
    # Noise across a chord adds its variance at both ends to the chord's square.
    true = np.sqrt(np.maximum(chords**2 - variances[1:] - variances[:-1], chords**2 / 2))
    marks = np.cumsum([0, *(true if true.sum() < (1 - _NEGLIGIBLE) * chords.sum() else chords)])
    if (exact or raw[-1] > (1 + 2.5 * _NEGLIGIBLE) * marks[-1]) and _zigzag(points) < _NEGLIGIBLE * raw[-1]:
        return raw  # the means would cut its bends
    station, onward = np.arange(len(means)).repeat(counts.astype(int)), nodes[2:] - nodes[:-2]
    onward /= np.linalg.norm(onward, axis=1, keepdims=True).clip(1e-9)
    along = marks[1:-1][station] + ((points - means[station]) * onward[station]).sum(axis=1)
    along[0], along[-1] = 0, marks[-1]
    return np.maximum.accumulate(along.clip(0, marks[-1]))


def _chords_and_turns(points: Floats) -> tuple[Floats, Floats]:
    chords, up = np.diff(points, axis=0), points[1:-1] / np.linalg.norm(points[1:-1], axis=1, keepdims=True)
    sines, cosines = (np.cross(chords[:-1], chords[1:]) * up).sum(axis=1), (chords[:-1] * chords[1:]).sum(axis=1)
    return np.linalg.norm(chords, axis=1), np.arctan2(sines, cosines)


def _zigzag(points: Floats) -> float:
    """About how much longer noise makes the polygon. A road keeps turning one way, and noise turns to and fro."""
    chords, turns = _chords_and_turns(points)
    reversals = np.minimum(chords[1:], chords[:-1])[np.abs(turns) > 2]
    return float(chords[1:-1] @ (-turns[1:] * turns[:-1]).clip(0) / 4 + reversals[reversals < 2 * _STANDING].sum())


def _noise(means: Floats, counts: Floats) -> float:
    """Of a single fix, in m: from third divided differences across the road, to which a steady bend adds nothing."""
    if len(means) < 24:
        return 0.0
    chords, turns = _chords_and_turns(means)
    windows = np.lib.stride_tricks.sliding_window_view
    close, gentle = (chords < _CLOSE) & (chords > 1), np.abs(turns) < _GENTLE
    usable = windows(close, 3).all(axis=1) & windows(gentle, 2).all(axis=1)
    if usable.sum() < 20:
        return 0.0
    s = windows(np.cumsum([0, *chords]), 4)[usable]
    factors = 1 / (s[:, :, np.newaxis] - s[:, np.newaxis] + np.eye(4)).prod(axis=2)
    thirds = np.diff(turns / (chords[1:] + chords[:-1]).clip(1e-9))[usable] / np.ptp(s, axis=1)
    noise = np.median(np.abs(thirds) / np.sqrt((factors**2 / windows(counts, 4)[usable]).sum(axis=1))) / 0.6745
    return float(noise) if noise < _NOISIEST else 0.0
