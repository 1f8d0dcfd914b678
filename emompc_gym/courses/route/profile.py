"""From elevations to gradients."""

import numpy as np

from ...common.checks import Floats
from ...errors import InputError
from .elevations import DENSE, noise_of
from .log import MANY_ROWS, MAX_LENGTH

_STEP = 10.0  # m between the rows of a smoothed profile
_BLURS = (30.0, 60.0, 120.0, 240.0)  # m, standard deviations
_ROUGH = 0.015  # the usual change of gradient from one row to the next
_FALSE_GRADE = 0.006  # the most that noise may leave, as a standard deviation


def is_rough(distances: Floats, heights: Floats, steepest: float) -> bool:
    """Whether the noise or the rounding of the elevations would pass for hills."""
    moving = np.diff(distances) > 0
    lengths = np.diff(distances)[moving]
    if len(lengths) < MANY_ROWS:
        return False
    grades = np.diff(heights)[moving] / lengths
    if np.median(lengths) > DENSE:
        return bool((np.abs(grades) > steepest)[lengths < DENSE].any())
    changes = np.diff(grades)
    large = np.abs(changes) > _ROUGH
    blips = large[1:] & large[:-1] & (changes[1:] * changes[:-1] < 0)  # one row is out of line
    suspect = blips.sum() > 2 or (blips & (lengths[1:-1] < 2 * _STEP)).any() or np.abs(grades).max() > steepest
    return bool(suspect or np.quantile(np.abs(changes), 0.9) > _ROUGH)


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
    # White noise, each `spacing`, leaves a gradient of variance noise² · spacing / (4 √π blur³).
    spacing = max(length / len(distances), float(np.median(np.diff(distances))))
    needed = (noise_of(distances, heights) ** 2 * spacing / (4 * np.sqrt(np.pi) * _FALSE_GRADE**2)) ** (1 / 3)
    for blur in (blur for blur in _BLURS if blur >= min(needed, _BLURS[-2])):
        grades = gaussian_filter1d(raw, blur / step, mode="reflect")
        if np.abs(grades).max() <= steepest and (np.std(np.diff(grades, prepend=grades[0])) < 0.0015 or blur > 50):
            return at, np.append(grades, grades[-1]), f"its elevation was smoothed over about {2 * blur:g} m"
    row = np.abs(grades).argmax()
    raise InputError(
        f"the gradient at {at[row]:.0f} m is {grades[row]:.0%} even after smoothing; the limit is {steepest:.0%}"
    )
