"""Which points of a ride are a receiver's fault, and which are hairpins that look like one."""

import itertools
import math

import numpy as np

from ...common.checks import Flags, Floats
from ...files.stations import JUMP, RUN, strays

_ZIGZAG = 4  # reversals in a row


def route_strays(points: Floats, heights: Floats, tolerance: float) -> Flags:
    """`tolerance` is how far a good fix may be off, in m."""
    from scipy.ndimage import binary_opening, find_objects, label, median_filter

    if len(points) < 5:
        return np.zeros(len(points), bool)
    chords = np.diff(points, axis=0)
    lengths = np.linalg.norm(chords, axis=1)
    usual = median_filter(lengths, 21, mode="reflect")
    found = np.zeros(len(points), bool)
    for _ in range(3):  # one run can hide the next
        found[~found] = _detours(points[~found], tolerance)
    found[~found] = strays(points[~found], tolerance)
    reverses = ((chords[1:] * chords[:-1]).sum(axis=1) < 0) & (np.minimum(lengths[1:], lengths[:-1]) > 3 * tolerance)
    found[1:-1] &= ~binary_opening(reverses, np.ones(_ZIGZAG))

    for (run,) in find_objects(label(found)[0]):
        if run.start > 0 and run.stop < len(points):
            legs, direct = lengths[run.start - 1 : run.stop], math.dist(points[run.start - 1], points[run.stop])
            are_usual = legs.max() < 1.5 * usual[run.start]
            leads_on = len(legs) > 2 and direct > max(0.8 * legs.max(), 3 * len(legs) * usual[run.start])
            # Where the next leg turns back again and stays there, the road has moved aside for good.
            sides = [(run.start - 1, run.start - 2, run.start - 2), (run.stop, run.stop, run.stop + 1)]
            leads_on |= any(
                0 < turn < len(lengths) and reverses[turn - 1] and lengths[leg] > 0.6 * legs.max() and not found[end]
                for turn, leg, end in sides
            )
            climbs = _needs_its_length(heights[run.start - 1 : run.stop + 1], direct, legs.sum())
            found[run] = not (are_usual or leads_on or climbs)
    return found


def _needs_its_length(heights: Floats, direct: float, way: float) -> bool:
    """Whether they rise or fall steadily, by more than the direct way could."""
    rise = heights[-1] - heights[0]
    is_steady = (np.diff(heights) * rise > 0).all() and np.abs(np.diff(heights)).max() < 0.85 * abs(rise)
    return bool(is_steady and max(10 + 0.15 * direct, 0.02 * way) < abs(rise) < 0.2 * way)


def _detours(points: Floats, tolerance: float) -> Flags:
    """Short runs that only a sudden change of speed could reach and leave."""
    from scipy.ndimage import median_filter, uniform_filter1d

    found, chords = np.zeros(len(points), bool), np.diff(points, axis=0)
    lengths = np.linalg.norm(chords, axis=1)
    if len(lengths) < 6 * RUN:
        return found
    # A small jump means something only where the points are evenly timed, which a map's are not.
    usual = median_filter(lengths, 21, mode="reflect")
    is_even = uniform_filter1d(1.0 * (np.abs(lengths - usual) < 0.3 * usual + tolerance / 2), 31) > 0.65
    is_small_jump = is_even & (lengths > 1.4 * usual + 1.5 * tolerance) & (usual < 10 * tolerance)
    jumps = set(np.flatnonzero(is_small_jump | (lengths > JUMP * max(tolerance, np.quantile(lengths, 0.9)))).tolist())

    def is_detour(out: int, back: int) -> bool:
        way, detour = math.dist(points[out], points[back + 1]), lengths[out : back + 1].sum()
        behind, ahead = chords[max(0, out - 1)], chords[min(len(chords) - 1, back + 1)]
        in_time = way < max(1.3 * (back + 1 - out) * usual[out] + tolerance, min(lengths[out], lengths[back]))
        swerves = _cosine(behind, chords[out]) + _cosine(chords[back], ahead) < 1.2
        # A hairpin leads back, and a ride goes on. A short chord, or another jump, has no say in that.
        telling = all(tolerance < np.linalg.norm(each) < 3 * usual[out] for each in (behind, ahead))
        goes_on = (swerves and _cosine(behind, ahead) > 0) if telling else detour > 3 * way
        return bool(in_time and goes_on and detour > 1.1 * way + 2 * tolerance)

    for count, out in itertools.product(range(1, 2 * RUN + 1), sorted(jumps)):
        if {out, out + count} <= jumps and is_detour(out, out + count):
            found[out + 1 : out + count + 1] = True
            jumps -= set(range(out, out + count + 1))
    return found


def _cosine(a: Floats, b: Floats) -> float:
    return float(a @ b) / max(1e-12, math.hypot(*a) * math.hypot(*b))
