"""The faults of recordings: points too close to tell a direction, standing still, and leaps."""

import math

import numpy as np

from ..common.checks import Flags, Floats

JUMP = 15  # a chord this many times as long as nine in ten
RUN = 5  # stray points in a row


def stations(rows: Floats, dimensions: int, radius: float) -> tuple[Floats, Floats]:
    """The means of runs of rows whose points lie within `radius` of the run's mean, and the number in each.

    The first `dimensions` columns are the point.
    """
    starts, mean, count = [], [math.inf] * dimensions, 0
    for i, point in enumerate(rows[:, :dimensions].tolist()):
        if math.dist(point, mean) > radius:
            starts.append(i)
            mean, count = point, 1
        else:
            count += 1
            mean = [old + (new - old) / count for old, new in zip(mean, point, strict=True)]
    firsts = np.array(starts)
    while True:
        counts = np.diff(firsts, append=len(rows)).astype(float)
        means = np.add.reduceat(rows, firsts) / counts[:, np.newaxis]
        # A point far out begins a run too early, and the next run then lies behind it: those are one.
        chords = np.diff(means[:, :dimensions], axis=0)
        lengths = np.linalg.norm(chords, axis=1)
        kinks = np.flatnonzero((chords[1:] * chords[:-1]).sum(axis=1) < 0.3 * lengths[1:] * lengths[:-1])
        shorter = kinks + (lengths[kinks + 1] < lengths[kinks])
        if not (merged := shorter[lengths[shorter] < 2 * radius]).size:
            return means, counts
        firsts = np.delete(firsts, merged + 1)


def strays(points: Floats, tolerance: float) -> Flags:
    """The points that are a receiver's fault."""
    found = _cut_off(points, tolerance)
    found[~found] = _leaps(points[~found], tolerance)
    return found


def _cut_off(points: Floats, tolerance: float) -> Flags:
    """Short runs that a dense recording reaches only by jumps: a stale fix at an end, or a few wild ones in a row."""
    found, chords = np.zeros(len(points), bool), np.diff(points, axis=0)
    lengths = np.linalg.norm(chords, axis=1)
    if len(lengths) < 8 * RUN:
        return found
    jumps = np.flatnonzero(lengths > JUMP * max(tolerance, np.quantile(lengths, 0.9))).tolist()

    def behind(jump: int) -> Floats:
        return points[jump] - points[max(0, jump - RUN)]

    def ahead(jump: int) -> Floats:
        return points[min(len(lengths), jump + 1 + RUN)] - points[jump + 1]

    def in_line(a: Floats, b: Floats) -> bool:  # then the jump may be a straight that was drawn with two points
        return bool(a @ b > 0.85 * np.linalg.norm(a) * np.linalg.norm(b))

    for jump in jumps:
        if jump < RUN and not in_line(chords[jump], ahead(jump)):
            found[: jump + 1] = True
        elif jump >= len(lengths) - RUN and not in_line(chords[jump], behind(jump)):
            found[jump + 1 :] = True
    for i, out in enumerate(jumps):
        for back in (jump for jump in jumps[i + 1 : i + 1 + RUN] if jump <= out + RUN):
            if math.dist(points[out], points[back + 1]) < lengths[out] / 2 and behind(out) @ ahead(back) > 0:
                found[out + 1 : back + 1] = True
    return found


def _leaps(points: Floats, tolerance: float) -> Flags:
    """Single points that lie far aside while the line goes straight on."""
    found = np.zeros(len(points), bool)
    if len(points) > 4:
        before, direct, after = points[1:-3] - points[:-4], points[3:-1] - points[1:-3], points[4:] - points[3:-1]
        leap, way = (np.linalg.norm(x, axis=1) for x in (points[2:-2] - points[1:-3] - direct / 2, direct))
        straight_on = ((before * direct).sum(axis=1) > 0) & ((after * direct).sum(axis=1) > 0)
        found[2:-2] = (leap > 2 * tolerance + way) & (straight_on | (way < 2 * tolerance))
    return found


def without_standing(rows: Floats, reach: float) -> Floats:
    """With one mean row for each run whose points, the first two columns, wander to and fro within `reach`."""
    chords = np.diff(rows[:, :2], axis=0)
    lengths = np.linalg.norm(chords, axis=1)
    turning = ((chords[1:] * chords[:-1]).sum(axis=1) < 0) & (np.maximum(lengths[1:], lengths[:-1]) < reach)
    turns = np.flatnonzero(turning) + 1
    kept, means = np.ones(len(rows), bool), rows.copy()
    for run in np.split(turns, np.flatnonzero(np.diff(turns) > 8) + 1):
        if len(run) > 2 and np.ptp(rows[run, :2], axis=0).max() < 1.5 * reach:
            middle, first, last = rows[run].mean(axis=0), run[0], run[-1]
            radius = np.linalg.norm(rows[run, :2] - middle[:2], axis=1).max() * 1.2
            while first > 0 and math.dist(rows[first - 1, :2], middle[:2]) < radius:
                first -= 1
            while last + 1 < len(rows) and math.dist(rows[last + 1, :2], middle[:2]) < radius:
                last += 1
            kept[first + 1 : last + 1], means[first] = False, middle
    return means[kept] if kept.sum() > 3 else rows
