"""The statistics of a verdict: an agent's excess cost over the online solver, and bounds that hold."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...common.checks import Floats, Integers
from ...pareto.simplex import lattice, resolution_for

CONFIDENCE, COVERAGE = 0.95, 0.99
_PILOT_STARTS = 16  # from which the solver's whole front is sketched
_FEWEST_STARTS = 20  # for a bound on the excess cost
_RESAMPLES = 2000
_NEARBY = 0.05  # in the weights: the stretch of the front that gives its slope


# (whether the solver drives, the number of each run's start, each run's weights) -> its objectives, NaN if broken
Drive = Callable[[bool, Integers, Floats], Floats]


class ExcessCost(NamedTuple):
    """NaN where it is unknown, and negative where the agent beats the solver."""

    estimate: float
    bound: float


def preferences(objectives: int, count: int, rng: np.random.Generator) -> Floats:
    """Random weights, of which some lie on the edges."""
    weights = (rng.dirichlet(np.ones(objectives), count) - 0.15 / objectives).clip(0)
    return weights / weights.sum(axis=1, keepdims=True)


def levels_of(objectives: int) -> Floats:
    """The preferences at which the excess cost is measured."""
    return lattice(objectives, resolution_for(objectives, 5 if objectives == 2 else 6))


def inner_levels(objectives: int) -> Floats:
    """Evenly weighted, and halfway from there to each objective alone."""
    return np.vstack([np.eye(objectives) + 1 / objectives, np.full(objectives, 2 / objectives)]) / 2


def share_bound(count: int, among: int, risk: float) -> float:
    """Clopper and Pearson's upper bound on a probability."""
    from scipy.special import betaincinv

    return 1.0 if count == among else float(betaincinv(count + 1, among - count, 1 - risk))


def worst_of(costs: Sequence[ExcessCost]) -> ExcessCost:
    """The worst level's own bound holds with the full confidence, so the greatest of the bounds does too."""
    return ExcessCost(*np.max(costs, axis=0).tolist()) if costs else ExcessCost(math.nan, math.nan)


def excess_costs(
    runs: Drive, levels: Floats, starts: Integers, draws: int, rng: np.random.Generator
) -> list[ExcessCost]:
    """At each level where it is known. The agent drives from all `starts`, and the solver from `draws` of them.

    A sketch of the solver's front tells at which preference the solver comes nearest to each of the agent's
    results. The solver is then driven at that very preference, so no chord of its front flatters the agent.
    """
    own, objectives = _sweep(runs, False, levels, starts), levels.shape[1]
    whole = np.isfinite(own).all(axis=(0, 2))
    pilot = np.flatnonzero(whole if whole.any() else np.isfinite(own).all(axis=2).any(axis=0))[:_PILOT_STARTS]
    if not len(pilot):
        return []
    knots = lattice(objectives, resolution_for(objectives, 9 if objectives == 2 else 10))
    sketch, found = _sweep(runs, True, knots, starts[pilot]), []
    for level, results in zip(levels, own, strict=True):
        shared = np.isfinite(sketch).all(axis=(0, 2)) & np.isfinite(results[pilot]).all(axis=1)
        if shared.any():
            match = _matched(knots, sketch[:, shared], results[pilot[shared]], level)
            kept = np.isfinite(results).all(axis=1)
            found.append(_compared(runs, match, results[kept], starts[kept], draws, rng))
    return [each for each in found if not math.isnan(each.estimate)]


def _sweep(runs: Drive, by_solver: bool, weights: Floats, starts: Integers) -> Floats:
    """(weights, starts, objectives)."""
    found = runs(by_solver, np.tile(starts, len(weights)), weights.repeat(len(starts), axis=0))
    return found.reshape(len(weights), len(starts), -1)


class _Match(NamedTuple):
    preference: Floats  # the solver's
    normal: Floats  # of its front there, as weights on the objectives
    extent: float | None  # of the front in those weights, if an objective is not positive


def _matched(knots: Floats, sketch: Floats, results: Floats, level: Floats) -> _Match:
    """Where the front, smoothly interpolated, improves most on the point in all objectives at once.

    In closed loop, a part of the solver's own dial may be dominated. To match it there is no excess, so the agent's
    own `level` is taken if the point is less behind that in every objective.

    Of the weights that suit the point, it takes those that do so beyond the scatter of these few runs.
    """
    from scipy.interpolate import RBFInterpolator

    front, point = sketch.mean(axis=1), results.mean(axis=0)
    is_positive, fine = bool((front > 0).all()), _fine_lattice(len(point))
    smooth = RBFInterpolator(knots[:, 1:], np.log(front) if is_positive else front, kernel="cubic")(fine[:, 1:])
    smooth = np.exp(smooth) if is_positive else smooth
    excesses = (point - smooth) / (smooth if is_positive else _extents(front))
    best, own = excesses.min(axis=1).argmax(), excesses[np.abs(fine - level).sum(axis=1).argmin()]
    if own.max() < excesses[best].min():
        worst = own.argmax()
        return _Match(level, np.eye(len(point))[worst], None if is_positive else float(_extents(front)[worst]))
    nearby = smooth[np.abs(fine - fine[best]).max(axis=1) <= _NEARBY]
    weights, lags = _lags(point[np.newaxis], nearby, _extents(front), is_positive)
    differences = (results - sketch[np.abs(knots - fine[best]).sum(axis=1).argmin()]) @ weights.T
    errors = differences.std(axis=0) / math.sqrt(len(results)) / (weights @ (point if is_positive else _extents(front)))
    normal = weights[(lags[0] + 2 * np.abs(errors)).argmin()]
    nearest = np.flatnonzero(np.abs(fine - fine[best]).max(axis=1) <= _NEARBY)[(nearby @ normal).argmin()]
    return _Match(fine[nearest], normal, None if is_positive else float(normal @ _extents(front)))


def _compared(
    runs: Drive, match: _Match, own: Floats, starts: Integers, draws: int, rng: np.random.Generator
) -> ExcessCost:
    """The solver drives from starts that are drawn in proportion to the agent's cost, so rare costly ones come up.

    From any start, it can then save at most all of that cost. Gaffke's bound (2005) needs no more than such a limit:
    it is a Bayesian bootstrap in which one further start saves everything. The agent's starts are a sample too, so
    the count of one that is expected m times varies 1 + m times as much as by the draw alone.
    """
    costs = own @ match.normal
    sizes = np.abs(costs) + 1e-300 if match.extent is None else np.full(len(costs), match.extent)
    draws, chances = min(draws, len(costs)), sizes / sizes.sum()
    drawn, counts = np.unique(rng.choice(len(costs), draws, p=chances), return_counts=True)
    exact = _sweep(runs, True, match.preference[np.newaxis], starts[drawn])[0] @ match.normal
    if not (is_known := np.isfinite(exact)).any():
        return ExcessCost(math.nan, math.nan)
    drawn, counts = drawn[is_known], counts[is_known]
    savings = (costs[drawn] - exact[is_known]) / sizes[drawn]

    def excess(share: float) -> float:
        saved = share * sizes.mean()
        least = costs.mean() - saved if match.extent is None else match.extent
        return saved / least if least > 0 else math.inf

    estimate = excess(np.average(savings, weights=counts))
    if counts.sum() < _FEWEST_STARTS:
        return ExcessCost(estimate, math.nan)
    spreads = 1 + draws * chances[drawn]
    further = np.average(spreads, weights=counts)
    weights = rng.gamma([*counts / spreads, 1], [*spreads, further], (_RESAMPLES, len(drawn) + 1))
    shares = weights @ np.append(savings, max(1, savings.max())) / weights.sum(axis=1)
    return ExcessCost(estimate, excess(float(np.quantile(shares, CONFIDENCE))))


def behind(points: Floats, front: Floats) -> Floats:
    """By what share each point's weighted sum exceeds the front's least, for the weights that suit it best.

    If an objective is not positive, it is a share of the front's weighted ranges.
    """
    return _lags(points, front, _extents(front), bool((front > 0).all()))[1].min(axis=1)


def _lags(points: Floats, front: Floats, extents: Floats, is_positive: bool) -> tuple[Floats, Floats]:
    """Many weights, and that share for each point under each."""
    weights = _fine_lattice(front.shape[1]) ** 2 / extents
    least = (weights @ front.T).min(axis=1)
    return weights, (points @ weights.T - least) / (least if is_positive else weights @ extents).clip(1e-300)


def _extents(front: Floats) -> Floats:
    return np.maximum(np.ptp(front, axis=0), 1e-3 * np.abs(front).max(axis=0)).clip(1e-100)


@functools.cache
def _fine_lattice(objectives: int) -> Floats:
    return lattice(objectives, resolution_for(objectives, 1000))
