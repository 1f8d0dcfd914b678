"""From the points that people have to points that a spline can go through. Rows are (x, y, left, right)."""

from typing import NamedTuple

import numpy as np

from ...common.checks import Floats
from ...errors import InputError
from ...files.stations import stations, strays, without_standing
from .closure import arc_lengths, as_complex, joined, looks_closed, one_lap
from .drift import drifting_lap
from .smoothing import smooth, tolerance_for

MAX_LENGTH = 2e6  # m
_SHORTEST = 1e-3  # m
_DRIFT = 5  # how far one lap may lie from the next, in half widths
_MAP_DRIFT = 20  # and at least, in a receiver's least tolerances
_UNEVEN = 2.5  # a chord this many times as long as its neighbour may be a straight


class Tidied(NamedTuple):
    rows: Floats  # a circuit repeats its first
    closed: bool
    tolerance: float
    notes: list[str]


def tidy(rows: Floats, closed: bool | None, tolerance: float | None, least_tolerance: float = 0.0) -> Tidied:
    """`closed` and `tolerance` are found from the rows where they are None."""
    rows, notes = _distinct(rows), []
    half_width = min(float(np.median(rows[:, 2:].mean(axis=1))), _chords(rows).sum() / 40)
    rows = rows if tolerance == 0 else without_standing(rows, 2 * half_width)
    if tolerance is None:
        tolerance = max(least_tolerance, tolerance_for(rows[:, :2], half_width))
    if tolerance > 0:
        if count := int((outliers := strays(rows[:, :2], tolerance)).sum()):
            rows = rows[~outliers]
            notes.append(f"{count} stray point{'s were' if count > 1 else ' was'} left out")
        averaged, counts = stations(rows, 2, 0.9 * tolerance)
        if len(averaged) < min(len(rows), 8):
            raise InputError(f"a tolerance of {tolerance:.3g} m leaves nothing of this track's shape; give a lower one")
        rows = np.column_stack([averaged, np.minimum(counts, 3 * np.median(counts))])
    else:
        rows = _thinned(rows)

    reach, whole = half_width + tolerance, _chords(rows).sum()
    if closed is not False and (lap := _lap(rows, reach, tolerance, least_tolerance)) is not None:
        rows, closed = lap, True
        if whole > 1.02 * _chords(rows).sum() + 3 * _chords(rows).max():
            notes.append(f"the points cover {whole / _chords(rows).sum():.1f} laps, of which one is used")
    gap = abs(np.diff(as_complex(rows[[0, -1]]))[0])
    if closed is None:
        closed = looks_closed(rows, reach)
        notes += [] if closed else [f"it is open, as its ends are {gap:.0f} m apart"]
    if closed:
        if gap > max(reach, 3 * np.median(_chords(rows))):
            notes.append(f"a gap of {gap:.0f} m between its ends was closed")
        rows = joined(rows, reach)
    _check_course(rows, closed)
    rows = _with_straights(rows, closed, half_width, corners=tolerance > 0)
    if tolerance > 0:
        rows = smooth(rows[:, :4], rows[:, 4], closed, tolerance, step=min(0.2 * half_width, whole / 500))
        notes.append(f"it was smoothed within {tolerance:.2g} m of its points")
    return Tidied(rows, closed, tolerance, notes)


def _lap(rows: Floats, reach: float, tolerance: float, least_tolerance: float) -> Floats | None:
    """One of several; None if the rows do not go on over the same ground."""
    lap = rows[one_lap(rows, reach)]
    is_cut = 3 < len(lap) < len(rows)
    drift = max(_DRIFT * reach, _MAP_DRIFT * least_tolerance)
    drifting = drifting_lap(rows, drift, is_recording=max(tolerance, least_tolerance) > 0)
    if is_cut and (drifting is None or 0.9 < _chords(lap).sum() / _chords(drifting).sum() < 1.1):
        return lap
    return drifting


def _chords(rows: Floats) -> Floats:
    return np.abs(np.diff(as_complex(rows)))


def _distinct(rows: Floats) -> Floats:
    """Without the points that repeat the one before, up to rounding."""
    with np.errstate(over="ignore", invalid="ignore"):
        chords = _chords(rows)
        length = chords.sum()
    if not length <= MAX_LENGTH:
        raise InputError(f"the track is {length / 1e3:.3g} km long; the limit is {MAX_LENGTH / 1e3:g} km")
    if length < _SHORTEST:
        raise InputError("a track needs at least two different points")
    usual = np.quantile(chords[chords > 0], 0.75)
    return rows[np.concatenate([[True], chords > min(0.01 * usual, 0.01 * rows[:, 2:].min())])]


def _thinned(rows: Floats) -> Floats:
    """Points much closer than the track is wide add no shape, but their rounding would show as curvature."""
    arc = arc_lengths(as_complex(rows))
    spacing = max(min(1.0, 0.2 * rows[:, 2:].min(), arc[-1] / 100), arc[-1] / 1e7)
    if np.median(np.diff(arc)) > spacing / 2:
        return rows
    marks = np.linspace(0, arc[-1], round(arc[-1] / spacing) + 1)
    return rows[np.unique(np.searchsorted(arc, marks).clip(max=len(arc) - 1))]


def _check_course(rows: Floats, closed: bool) -> None:
    if closed and len(rows) < 4:
        raise InputError("a closed track needs at least three different points")
    chords = np.diff(as_complex(np.vstack([rows, rows[1:2]]) if closed else rows))
    turns = chords[1:] * chords[:-1].conj()
    if (reversals := turns.real <= -0.95 * np.abs(turns)).any():
        x, y = rows[reversals.argmax() + 1, :2]
        raise InputError(f"the points are no centre line in driving order: they double back at ({x:g}, {y:g})")


def _with_straights(rows: Floats, closed: bool, half_width: float, corners: bool) -> Floats:
    """With more points on the long chords that are straights, where a spline would carry the bend on and bulge.

    A long chord is part of a bend only if the curvature at its ends is like that just beyond them.
    """
    chords = np.diff(as_complex(rows))
    lengths = np.abs(chords)
    turns = np.angle(chords / np.roll(chords, 1))  # at each chord's start
    turns[0] *= closed
    curvature = 2 * turns / (lengths + np.roll(lengths, 1))
    straight, first_steps = np.zeros(len(chords), bool), []
    for side, end in ((1, 0), (-1, -1)):
        neighbour, turn = np.roll(lengths, side), np.abs(np.roll(turns, end))
        own, beyond = np.roll(curvature, end), np.roll(curvature, end + side)
        bend_ends = (lengths > _UNEVEN * neighbour) & (own * beyond < 0.5 * beyond**2)
        corner = corners & (turn > np.radians(60)) & (lengths > 10 * half_width)
        straight |= (bend_ends | corner) & (turn * lengths / 4 > 0.1 * half_width)
        first_steps.append(np.where(corner, np.minimum(neighbour, 2 * half_width), neighbour))
    marks = [np.arange(len(rows), dtype=float)]
    for i in np.flatnonzero(straight):
        ahead, behind = (steps[i] / lengths[i] * (1.5 ** np.arange(1, 40) - 1) * 2 for steps in first_steps)
        inner = np.concatenate([ahead[ahead < 0.42], 1 - behind[behind < 0.42]])
        marks.append(i + (inner if len(inner) else np.array([0.5])))
    at = np.sort(np.concatenate(marks))
    return np.column_stack([np.interp(at, marks[0], column) for column in rows.T]) if straight.any() else rows
