"""What rho means in a fitted library, and its calibration in closed loop.

A preference is first turned into a position on the dial, with one entry fewer. For weighted sums the entries are the
logarithms of the later objectives' weights over the first's. For reference points they are the later entries of a
grid's preference.
"""

from typing import NamedTuple

import numpy as np

from ...common.checks import Floats
from ...pareto.front import Front
from ...pareto.simplex import lattice, resolution_for

_ENTRIES = 41  # of each table
_LEAST_WEIGHT = 0.003  # with three or more objectives
_WORTHLESS, _MOST_TRIMMED = 0.0005, 0.08  # of the ranges: an end is cut that gains less, but costs no more
_RESERVE = 0.04  # of the dial is spread evenly over the positions, for runs that respond where none of these did
_GROUPS = 12  # of runs, for each of which the steps are to be even


class Dial(NamedTuple):
    tables: Floats  # a function of each objective's weight. A position is the later ones' values less the first's
    weighted: bool

    @property
    def ends(self) -> tuple[float, float]:
        """With two objectives, the positions of rho = 0 and 1."""
        return self.tables[1, 0], self.tables[1, -1]

    def positions(self, weights: Floats) -> Floats:
        knots = np.linspace(0, 1, self.tables.shape[1])
        values = np.column_stack([np.interp(w, knots, table) for w, table in zip(weights.T, self.tables, strict=True)])
        return values[:, 1:] - values[:, :1]

    def goals(self, weights: Floats) -> Floats:
        return goals(self.positions(weights), self.weighted)


def goals(positions: Floats, weighted: bool) -> Floats:
    """What the online solver takes as its weights."""
    if not weighted:
        return np.column_stack([1 - positions.sum(axis=1), positions]).clip(0, 1)
    ratios = np.exp(np.pad(positions, [(0, 0), (1, 0)]))
    return ratios / ratios.sum(axis=1, keepdims=True)


def are_convex(fronts: list[Front]) -> bool:
    """Whether nine of ten are."""
    dented = [not is_convex(front.objectives) for front in fronts if len(front) > 2]
    return not dented or bool(np.mean(dented) <= 0.1)


def is_convex(points: Floats) -> bool:
    """Whether weighted sums come within 2% of the ranges of every point of a front."""
    weights = lattice(points.shape[1], resolution_for(points.shape[1], 2000))
    sums = weights @ ((points - points.min(axis=0)) / np.ptp(points, axis=0).clip(1e-300)).T
    return bool((sums - sums.min(axis=1, keepdims=True)).min(axis=0).max() <= 0.02)


def by_scales(scales: Floats, weighted: bool) -> Dial:
    """For three or more objectives: a weight counts in units of its objective's scale."""
    knots = np.linspace(0, 1, _ENTRIES)
    if weighted:
        return Dial(np.log(knots + _LEAST_WEIGHT) - np.log(scales)[:, np.newaxis], True)
    return Dial(np.outer(np.arange(len(scales)) > 0, knots), False)


def spaced(positions: Floats, weighted: bool) -> Dial:
    """For two objectives, from the positions of evenly spaced values of rho."""
    table = np.interp(np.linspace(0, 1, _ENTRIES), np.linspace(0, 1, len(positions)), positions)
    return Dial(np.array([np.zeros(_ENTRIES), table]), weighted)


def calibrated(positions: Floats, objectives: Floats, weighted: bool, trim: bool) -> Dial:
    """For two objectives, from the same runs at each of some rising positions: (positions, runs, 2).

    It leaves out what is dominated, and may `trim` ends that buy nothing. The rest is spread so that the largest change
    of either objective, in any group of runs and as a share of that group's range, is the same for each step of rho.
    """
    objectives = objectives[:, np.isfinite(objectives).all(axis=(0, 2))]
    kept = _worthwhile(objectives.mean(axis=1), trim) if objectives.size else []
    if len(kept) < 2:
        return spaced(positions[[0, -1]], weighted)
    positions, objectives = positions[kept], objectives[kept]
    ranges = np.ptp(objectives, axis=0)
    by_exchange_rate = np.argsort(np.arctan2(*(ranges / ranges.mean(axis=0)).T), kind="stable")
    groups = np.array_split(by_exchange_rate, np.clip(len(ranges) // 32, 1, _GROUPS))
    means = np.hstack([objectives[:, group].mean(axis=1) for group in groups])
    steps = (np.diff(means, axis=0) * np.tile([1, -1], len(groups)) / np.ptp(means, axis=0).clip(1e-300)).max(axis=1)
    lengths = np.cumsum([0, *(steps / steps.sum() + _RESERVE * np.diff(positions) / np.ptp(positions).clip(1e-300))])
    return Dial(
        np.array([np.zeros(_ENTRIES), np.interp(np.linspace(0, lengths[-1], _ENTRIES), lengths, positions)]), weighted
    )


def _worthwhile(means: Floats, trim: bool) -> list[int]:
    """Rows along which the first objective rises and the second falls."""
    kept: list[int] = []
    for i, (first, second) in enumerate(means):
        if not (means <= means[i]).all(axis=1)[np.arange(len(means)) != i].any():
            kept += [i] if not kept or (first > means[kept[-1], 0] and second < means[kept[-1], 1]) else []
    if len(kept) < 3 or not trim:
        return kept
    shares = np.abs(means[kept] - means[kept[0]]) / np.ptp(means[kept], axis=0)
    first = np.flatnonzero((shares[:, 0] <= _WORTHLESS) & (shares[:, 1] <= _MOST_TRIMMED))[-1]
    last = np.flatnonzero((1 - shares[:, 1] <= _WORTHLESS) & (1 - shares[:, 0] <= _MOST_TRIMMED))[0]
    return kept[first : last + 1]
