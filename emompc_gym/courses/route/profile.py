"""From elevations to gradients."""

import numpy as np

from ...common.checks import Flags, Floats
from ...errors import InputError
from ...files.globe import distances_along, in_space
from ...files.stations import JUMP, stations, strays

MAX_LENGTH = 5e6  # m, of a route
_STEP = 10.0  # m between the rows of a smoothed profile
_BLURS = (30.0, 60.0, 120.0, 240.0)  # m, standard deviations
_ROUGH = 0.015  # the usual change of gradient from one row to the next
_STANDING = 10.0  # m that a receiver at rest may wander


def is_rough(distances: Floats, heights: Floats) -> bool:
    """Whether rows are so close that the noise or rounding of their elevations would pass for hills."""
    moving = np.diff(distances) > 0
    lengths = np.diff(distances)[moving]
    if len(lengths) < 20 or np.median(lengths) > 60:
        return False
    changes = np.abs(np.diff(np.diff(heights)[moving] / lengths))
    return bool(np.quantile(changes, 0.9) > _ROUGH)


def smoothed(distances: Floats, heights: Floats, steepest: float) -> tuple[Floats, Floats, str]:
    """Even distances, the gradient from each on, and a note. The profile keeps its ends and its mean slope."""
    from scipy.ndimage import gaussian_filter1d

    length = distances[-1] - distances[0]
    if not 5 <= length <= MAX_LENGTH:
        raise InputError(f"the route is {length:g} m long; it must be from 5 m to {MAX_LENGTH / 1e3:g} km")
    at = np.linspace(distances[0], distances[-1], int(np.ceil(length / _STEP)) + 1)
    step = at[1] - at[0]
    # Means over each step, so that every row counts however close they are.
    area = np.concatenate([[0], np.cumsum(np.diff(distances) * (heights[1:] + heights[:-1]) / 2)])
    if np.median(np.diff(distances)) < step / 2:
        edges = np.concatenate([at[:1], (at[1:] + at[:-1]) / 2, at[-1:]])
        profile = np.diff(np.interp(edges, distances, area)) / np.diff(edges)
        raw = np.diff(profile) / np.diff((edges[1:] + edges[:-1]) / 2)
    else:
        raw = np.diff(np.interp(at, distances, heights)) / step
    for blur in _BLURS:
        grades = gaussian_filter1d(raw, blur / step, mode="reflect")
        if np.abs(grades).max() <= steepest and (np.std(np.diff(grades, prepend=grades[0])) < 0.0015 or blur > 50):
            return at, np.append(grades, grades[-1]), f"its elevation was smoothed over about {2 * blur:g} m"
    row = np.abs(grades).argmax()
    raise InputError(
        f"the gradient at {at[row]:.0f} m is {grades[row]:.0%} even after smoothing; the limit is {steepest:.0%}"
    )


def ride_profile(degrees: Floats) -> tuple[Floats, Floats | None, list[str]]:
    """The distances along a line on the globe, the elevations there if it has any, and notes."""
    from scipy.ndimage import median_filter

    astray = strays(in_space(degrees), _STANDING)
    notes = [f"stray points were left out: {astray.sum()}"] * bool(astray.any())
    degrees = degrees[~astray]
    places = in_space(degrees)
    along = distances_along(places)
    if len(along) > 2 and np.diff(along).max() > JUMP * max(_STANDING, np.quantile(np.diff(along), 0.9)):
        notes.append(f"a gap of {np.diff(along).max():.0f} m between two of its points is taken as a straight")
    degrees[_false_zeros(along, degrees[:, 2]), 2] = np.nan
    known = np.flatnonzero(np.isfinite(degrees[:, 2]))
    if len(known) > 4:  # an elevation that no road could reach from its neighbours is a receiver's fault
        apart = np.gradient(along[known])
        wild = np.abs(degrees[known, 2] - median_filter(degrees[known, 2], 5, mode="mirror")) > 20 + apart
        degrees[known[wild], 2], known = np.nan, known[~wild]
    if 1 < len(known) < len(places):
        notes.append(f"missing or wild elevations were filled in: {len(places) - len(known)} of {len(places)}")
    if len(known) < 2:
        heights = np.zeros(len(places))
    elif np.abs(degrees[known, 2]).max() > 1e5:
        raise InputError(f"has an elevation of {np.abs(degrees[known, 2]).max():g} m")
    else:
        heights = np.where(np.isfinite(degrees[:, 2]), degrees[:, 2], np.interp(along, along[known], degrees[known, 2]))
    rows = np.column_stack([places, heights])
    rows = np.vstack([rows[:1], stations(rows, 3, _STANDING)[0], rows[-1:]])
    return distances_along(rows[:, :3]), rows[:, 3] if len(known) > 1 else None, notes


def _false_zeros(distances: Floats, heights: Floats) -> Flags:
    """Runs of exactly 0 beside a step that no road makes. Receivers write 0 while they have no altitude."""
    zero = heights == 0
    runs = np.cumsum(np.diff(zero, prepend=zero[0]))
    cliffs = np.flatnonzero(np.diff(zero) & (np.abs(np.diff(heights)) > 20 + np.diff(distances) / 2))
    return zero & np.isin(runs, runs[np.append(cliffs, cliffs + 1)])
