"""Telling true elevations from those that a receiver made up."""

import numpy as np

from ...common.checks import Flags, Floats, Integers
from ...errors import InputError
from ...files.lines import ALL_ZERO

DENSE = 60.0  # m between rows. Further apart, roughness is the land's own
_ON_EARTH = (-450.0, 8900.0)  # m
_NO_DATA = (-999, -999.9, 9999, -9999, 9999.9, -9999.9, 99999, -99999, 32767, -32767, -32768, 65535)
_CLIFF = 20.0  # m, beyond a gradient of 50%


def cleaned(at: Floats, heights: Floats, is_recorded: bool) -> tuple[Floats | None, list[str]]:
    """With false and missing ones filled in, or None for a level road; and notes."""
    known = np.flatnonzero(np.isfinite(heights) & ~np.isin(heights.round(1), _NO_DATA))
    for is_false in (_placeholders, _spikes, _offset_runs) if is_recorded else ():
        known = known[~is_false(at[known], heights[known])] if len(known) > 4 else known
    if len(known) < 2:
        return None, ["it has no elevations, so it is level"]
    if not heights[known].any():
        return None, [ALL_ZERO]
    if (highest := np.abs(heights[known]).max()) > 1e5:
        raise InputError(f"has an elevation of {highest:g} m")
    filled = np.interp(at, at[known], heights[known])
    filled[known], count = heights[known], len(at) - len(known)
    return filled, [f"missing or wild elevations were filled in: {count} of {len(at)}"] if count else []


def noise_of(at: Floats, heights: Floats) -> float:
    """The standard deviation of close elevations about the line through their neighbours, leaving out outliers."""
    before, after = np.diff(at)[:-1], np.diff(at)[1:]
    close = (np.maximum(before, after) <= DENSE) & (before + after > 0)
    if close.sum() < 10:
        return 0.0
    share = after[close] / (before + after)[close]
    misses = heights[1:-1][close] - share * heights[:-2][close] - (1 - share) * heights[2:][close]
    return float(np.median(np.abs(misses) / np.sqrt(1 + share**2 + (1 - share) ** 2)) / 0.6745)


def _runs(breaks: Flags) -> Integers:
    """For each row the number of its run, given where one row and the next belong to different ones."""
    return np.cumsum(np.append(0, breaks))


def _placeholders(at: Floats, heights: Floats) -> Flags:
    """Runs of 0, or of what is not on Earth, beside a step that no road makes."""
    suspect = (heights == 0) | (heights < _ON_EARTH[0]) | (heights > _ON_EARTH[1])
    least = min(_CLIFF, 4 + 7 * noise_of(at[~suspect], heights[~suspect]))
    cliffs = np.flatnonzero(np.diff(suspect) & (np.abs(np.diff(heights)) > least + np.diff(at) / 2))
    runs = _runs(np.diff(suspect))
    return suspect & np.isin(runs, runs[np.append(cliffs, cliffs + 1)])


def _spikes(at: Floats, heights: Floats) -> Flags:
    """Up to five in a row that lie further from the median of their neighbours than a summit could."""
    from scipy.ndimage import median_filter

    found, rows, least = np.zeros(len(at), bool), np.arange(len(at)), 2 + 5 * noise_of(at, heights)
    slopes = median_filter(np.abs(np.diff(heights)) / np.diff(at).clip(1), 21, mode="reflect")
    for reach in (2, 5) if len(at) > 20 else (2,):
        first = (rows - reach).clip(0, len(at) - 1 - 2 * reach)
        span = at[first + 2 * reach] - at[first]
        # A sharp summit lies above that median by a quarter of the span times its slope.
        share = np.where(span < reach * DENSE, (0.01 + 0.4 * np.append(slopes, slopes[-1])).clip(max=0.1), 0.1)
        allowed = np.minimum(least + share * span, _CLIFF + np.gradient(at) if reach == 2 else np.inf)
        found |= np.abs(heights - median_filter(heights, 2 * reach + 1, mode="mirror")) > allowed
    return found


def _offset_runs(at: Floats, heights: Floats) -> Flags:
    """Longer runs between cliffs: those of one value, and then those that are short beside the rest."""

    def runs_of(rows: Integers) -> tuple[Integers, Integers]:
        runs = _runs(np.abs(np.diff(heights[rows])) > _CLIFF + np.diff(at[rows]) / 2)
        return runs, np.bincount(runs)

    runs, _ = runs_of(kept := np.arange(len(at)))
    varies = np.bincount(runs[1:], (np.diff(heights) != 0) & (np.diff(runs) == 0)) > 0
    kept = kept[varies[runs]] if varies.any() else kept
    runs, sizes = runs_of(kept)
    kept = kept[sizes[runs] >= min(sizes.max(), (0.1 if varies.any() else 0.5) * len(kept))]
    return ~np.isin(np.arange(len(at)), kept)
