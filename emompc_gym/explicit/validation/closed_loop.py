"""A library beside the online solver in closed loop: the runs that it loses, its excess cost, its worst violation."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.checks import Flags, Floats, Integers
from ...pareto.simplex import lattice, resolution_for
from ...problem.symbols import evaluate_rows
from ..axes import unfolded_bounds
from ..recipe import Recipe
from .measures import tolerance_bound

CONFIDENCE, COVERAGE = 0.95, 0.99
_FEWEST_STARTS = 20  # for a bound on the excess cost
_RESAMPLES = 1000
_SKEW = 1.6  # widens Student's bound, which is too low where a few starts cost most
_LEAST_SPAN = 0.85  # of the solver's range
_FURTHER = 1.25  # than the solver, a run must go to be lost: a fast transient may graze the limit under both
_NUDGE = 0.04  # of a preference, to find the front's slope


class Outcomes(NamedTuple):
    """A row for each run."""

    objectives: Floats  # NaN if it ended in failure
    violations: Floats
    reach: Floats  # how far it went in each coordinate: 1 at the ends of the range, and 2 at twice the range

    @property
    def failed(self) -> Flags:
        return np.isnan(self.objectives.sum(axis=1))


# (whether the solver drives, the number of each run's start, each run's weights)
Drive = Callable[[bool, Integers, Floats], Outcomes]


class Effort(NamedTuple):
    runs: int  # of the library, each from its own start and with its own preference
    starts: int  # from which both drive at each of a few preferences
    random: bool = True  # whether starts differ. If not there is nothing to estimate, and preferences are evenly spaced


def reach_of(points: np.ndarray, bounds: Floats) -> Floats:
    return np.abs(2 * points - bounds.sum(axis=0)) / np.where(bounds[1] > bounds[0], bounds[1] - bounds[0], np.inf)


def constraint_spans(recipe: Recipe, name: str) -> Floats:
    """By how much each of those constraints varies over the ranges; 1 where that is nothing."""
    problem, rng = recipe.problem, np.random.default_rng(0)
    (low, high), (lower, upper) = unfolded_bounds(problem, recipe.grid), problem.control_range
    states, parameters = evaluate_rows(problem.functions["lift"], rng.uniform(low, high, (256, len(low))))
    controls = [] if "terminal" in name else [rng.uniform(lower, upper, (256, len(lower)))]
    (values,) = evaluate_rows(problem.functions[name], states, *controls, parameters)
    finite = np.isfinite(values)
    spans = values.max(axis=0, where=finite, initial=-np.inf) - values.min(axis=0, where=finite, initial=np.inf)
    return np.where(spans > 0, spans, 1.0)


def tolerated_violation(recipe: Recipe) -> float:
    """What the recipe says, or else 1% of the narrowest of those spans."""
    if recipe.fit and recipe.fit.violation:
        return recipe.fit.violation
    names = ("inequality", "equality", "terminal_inequality", "terminal_equality")
    return float(f"{0.01 * min((span for name in names for span in constraint_spans(recipe, name)), default=1):.2g}")


def verify(
    runs: Drive, objectives: int, effort: Effort, violation: float, risk: float, rng: np.random.Generator
) -> tuple[dict[str, Any], Integers]:
    """The figures, and the starts of the lost runs. Each bound is wrong with a probability of at most `risk`.

    Starts are numbered from 0 to `effort.runs + effort.starts`.
    """
    from scipy.special import betaincinv

    weights = preferences(objectives, effort.runs, rng)
    if not effort.random:
        weights = lattice(objectives, resolution_for(objectives, effort.runs))
    own = runs(False, np.arange(count := len(weights)), weights)
    lost, excused = _lost(own, lambda rows: runs(True, rows, weights[rows]), violation)
    excess, excess_bound = _excess_cost(runs, objectives, count + np.arange(effort.starts), risk, rng)
    lost_bound = 1.0 if lost.all() else betaincinv(lost.sum() + 1, count - lost.sum(), 1 - risk)  # Clopper and Pearson
    figures = {
        "runs": count,
        "lost": int(lost.sum()),
        "lost_bound": lost_bound if effort.random else None,
        "failed": int(own.failed.sum()),
        "excused": int(excused.sum()),
        "starts": effort.starts,
        "excess_cost": excess,
        "excess_cost_bound": excess_bound,
        "violation": own.violations.max(),
        "violation_bound": tolerance_bound(own.violations, COVERAGE, 1 - risk) if effort.random else None,
        "violation_tolerance": violation,
        "confidence": CONFIDENCE,
    }
    return {name: _plain(value) for name, value in figures.items()}, np.flatnonzero(lost)


def _plain(value: Any) -> Any:
    return value if value is None or isinstance(value, int) else float(f"{value:.4g}") if math.isfinite(value) else None


def preferences(objectives: int, count: int, rng: np.random.Generator) -> Floats:
    """Random weights, of which some lie on the edges."""
    weights = (rng.dirichlet(np.ones(objectives), count) - 0.15 / objectives).clip(0)
    return weights / weights.sum(axis=1, keepdims=True)


def _lost(own: Outcomes, solver: Callable[[Integers], Outcomes], tolerance: float) -> tuple[Flags, Flags]:
    """Which runs are lost, and which others look so but go much the same under the solver."""
    doubtful = own.failed | (own.violations > tolerance) | (own.reach > 2).any(axis=1)
    lost = doubtful.copy()
    for rows in np.array_split(np.flatnonzero(doubtful), range(128, doubtful.sum(), 128)) if doubtful.any() else ():
        exact = solver(rows)
        allowed = np.where(exact.violations > tolerance, exact.violations, 0)
        lost[rows] = own.failed[rows] | (own.violations[rows] > allowed + tolerance)
        lost[rows] |= (own.reach[rows] > np.maximum(2, _FURTHER * exact.reach)).any(axis=1)
        lost[rows] &= ~exact.failed
        if lost[rows].mean() > 0.5:  # it is bad anyway, so the rest may count as lost
            break
    return lost, doubtful & ~lost


def _excess_cost(
    runs: Drive, objectives: int, starts: Integers, risk: float, rng: np.random.Generator
) -> tuple[float, float]:
    """At the worst of a few preferences, and a bootstrap's upper bound for that.

    Between the solver's few points its front would be a chord, which flatters. So each gets neighbours, as far from it
    as the library's own are at slightly other preferences.
    """
    from scipy.special import stdtrit

    levels = lattice(objectives, resolution_for(objectives, 5 if objectives == 2 else max(6, objectives)))
    nudges = _NUDGE * np.vstack([np.zeros(objectives), np.eye(objectives)])
    near = (levels[:, np.newaxis] + nudges) / (1 + nudges.sum(axis=1, keepdims=True))

    def each(solver: bool, weights: Floats) -> Floats:
        rows = weights.reshape(-1, objectives).repeat(len(starts), axis=0)
        found = runs(solver, np.resize(starts, len(rows)), rows).objectives
        return found.reshape(len(levels), -1, len(starts), objectives)

    own, exact = each(False, near), each(True, levels)
    whole = np.isfinite(own).all(axis=(0, 1, 3)) & np.isfinite(exact).all(axis=(0, 1, 3))
    if not whole.any():
        return math.nan, math.nan
    own, exact, count = own[:, :, whole], exact[:, :, whole], int(whole.sum())

    def excesses(shares: Floats) -> Floats:
        ours, theirs = (np.einsum("lnsk,s->lnk", side, shares) for side in (own, exact))
        front = (theirs + ours - ours[:, :1]).reshape(-1, objectives)
        own_lag = behind(theirs[:, 0], front).clip(0)  # a concave stretch is behind itself
        return (behind(ours[:, 0], front) - own_lag).clip(0)

    found = excesses(np.full(count, 1 / count))
    if count < _FEWEST_STARTS:
        return float(found.max()), math.nan
    resampled = np.array(
        [excesses(counts / count) for counts in rng.multinomial(count, [1 / count] * count, _RESAMPLES)]
    )
    normal = found + _SKEW * stdtrit(count - 1, 1 - risk) * resampled.std(axis=0)
    return float(found.max()), float(max(normal.max(), np.quantile(resampled.max(axis=1), 1 - risk)))


def behind(points: Floats, front: Floats) -> Floats:
    """By what share each point's weighted sum exceeds the front's least, for the weights that suit it best.

    If an objective is not positive, it is a share of the front's weighted ranges.
    """
    ranges, count = np.ptp(front, axis=0), front.shape[1]
    weights = _directions(count) / np.where(ranges > 0, ranges, np.abs(front).max(axis=0).clip(1e-300))
    least = (weights @ front.T).min(axis=1)
    sizes = least if (front > 0).all() else weights @ np.maximum(ranges, 1e-3 * np.abs(front).max(axis=0))
    return ((points @ weights.T - least) / sizes.clip(1e-300)).min(axis=1)


@functools.cache
def _directions(objectives: int) -> Floats:
    return lattice(objectives, resolution_for(objectives, 1000)) ** 2


def describe_verification(figures: dict[str, Any]) -> str:
    def bound(name: str, form: str, scope: str = "") -> str:
        return "" if figures[name] is None else f" (at most {figures[name]:{form}}{scope})"

    excess = "unknown" if figures["excess_cost"] is None else f"{figures['excess_cost']:.2%}"
    violation = math.inf if figures["violation"] is None else figures["violation"]
    lost = f"{figures['lost']:,} of {figures['runs']:,}{bound('lost_bound', '.2%')}"
    if figures["excused"] > 0:
        lost += f"; {figures['excused']:,} more break a limit, but so does the solver from those starts"
    lines = [
        f"In closed loop beside the online solver, on {figures['source']}:",
        f"  runs lost        {lost}",
        f"  excess cost      {excess}{bound('excess_cost_bound', '.2%')}, at the worst rho",
        f"  worst violation  {violation:.3g}{bound('violation_bound', '.3g', f' in {COVERAGE:.0%} of runs')}",
    ]
    if "span" in figures:
        lines.append(f"  the dial spans   {figures['span']:.0%} of the solver's range")
    if figures["lost_bound"] is not None:
        lines.append(
            f"  Each bound holds with {figures['confidence']:.0%} confidence, for further starts of the same kind."
        )
    if figures["missed"]:
        lines.append(f"  MISSED: {figures['missed']}")
    if "plant" in figures and figures["plant"].get("loop", "") != figures.get("loop"):
        lines.append(describe_verification(figures["plant"]))
    return "\n".join(lines)


def shortfall(figures: dict[str, Any], tolerance: float = math.inf) -> str:
    """In what the library falls short, given the tolerance for its excess cost; empty if in nothing."""
    allowed = figures.get("losses", 0) * figures["runs"]
    faults = [f"it loses {figures['lost']:,} of {figures['runs']:,} runs"] if figures["lost"] > allowed else []
    if figures["failed"] > figures["lost"] + allowed:
        faults.append(
            f"{figures['failed']:,} of its {figures['runs']:,} runs end in failure, as some of the solver's do"
        )
    if figures.get("span", 1) < _LEAST_SPAN:
        faults.append(f"its dial spans only {figures['span']:.0%} of the solver's range")
    bound = figures["excess_cost"] if figures["excess_cost_bound"] is None else figures["excess_cost_bound"]
    if tolerance < math.inf and (bound is None or bound > tolerance):
        size = "is unknown" if bound is None else f"may be {bound:.1%}"
        faults.append(f"its excess cost {size}, for a tolerance of {100 * tolerance:g}%")
    return ", and ".join(faults)
