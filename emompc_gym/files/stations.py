"""Averaging the points of a recording that are too close to tell a direction, as when it stands still."""

import math

import numpy as np

from .._checks import Floats


def stations(rows: Floats, dimensions: int, radius: float) -> tuple[Floats, Floats]:
    """The means of runs of rows whose places lie within `radius` of the run's mean, and the number in each.

    The first `dimensions` columns are the place.
    """
    starts, mean, count = [], [math.inf] * dimensions, 0
    for i, place in enumerate(rows[:, :dimensions].tolist()):
        if math.dist(place, mean) > radius:
            starts.append(i)
            mean, count = place, 1
        else:
            count += 1
            mean = [old + (new - old) / count for old, new in zip(mean, place, strict=True)]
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
