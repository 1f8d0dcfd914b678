"""The verdict on an agent in a closed loop: what `verify` returns, and what a build delivers with its library."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...common.checks import Floats, Integers
from ...common.copies import joined
from ...common.preference import rho_of
from ...pareto.simplex import lattice, resolution_for
from ..fitted.network import Network
from ..validation import closed_loop
from ..validation.best_episodes import BestEpisodes
from ..validation.closed_loop import CONFIDENCE, COVERAGE, ExcessCost
from ..validation.measures import tolerance_bound
from ..validation.report import USUAL_LOSSES, Verdict, shortfall
from .base import ClosedLoop, Starts
from .effort import Effort
from .pieces import EpisodeResults
from .pool import first_sensed
from .rest import rest_figures
from .search import search
from .signals import stage_parameters
from .trial import KEPT, LOST, SHARED, UNJUDGED, UNRECOVERABLE, Cases, Trial

USUAL_TOLERANCE = 0.02
_TRIAL_RUNS, _TRIAL_STEPS = 8, 10  # to see whether episodes differ
_EVEN_RUNS = 101  # at evenly spaced preferences, if they do not
_COSTED_STARTS = 2000  # at most, from which the agent drives at each level; the solver from some of them
_REST_RUNS = 6, 64
_SAMPLED_POINTS = 300
_LONGEST_BEST = 1000  # steps of an episode that IPOPT is given


class Findings(NamedTuple):
    verdict: Verdict
    lost: Cases  # those of the search included


def take_verdict(trial: Trial, effort: Effort, rng: np.random.Generator, listed: int | None = None) -> Findings:
    """`listed` limits how many starts it keeps of each kind."""
    loop, fit, is_random = trial.pool.loop, trial.pool.recipe.fit, _is_random(trial.own_pool.loop)
    cases = _cases(trial, effort.runs, is_random, rng)
    own = trial.by_agent("driving", cases)
    fates = trial.judged(cases, own, effort.judged_steps)
    excess = closed_loop.worst_of(excesses := _excess_costs(trial, effort, is_random, rng))
    resting = int(np.clip(effort.starts, *_REST_RUNS)) if is_random else _REST_RUNS[0]
    rest = rest_figures(trial, cases.rows(rng.permutation(len(fates))[:resting]))

    found, searched = cases.rows(slice(0)), 0
    if is_random and loop.region:
        found, searched = search(trial, loop.region, -(-effort.runs // 10), effort.judged_steps // 3, rng)

    figures = _counts(fates, own, is_random) | _violations(trial, own, is_random) | rest
    figures |= _over_best_episodes(trial, cases.starts.rows(fates == KEPT).rows(slice(effort.best_starts)))
    figures |= {
        "excess_cost": excess.estimate,
        "excess_cost_bound": excess.bound,
        "least_excess_cost": min((each.estimate for each in excesses), default=None),
        "starts": effort.starts if is_random else 1,
    }
    figures |= {"tolerance": fit.tolerance if fit else USUAL_TOLERANCE, "confidence": CONFIDENCE}
    figures["losses"] = USUAL_LOSSES if fit is None or fit.losses is None else fit.losses
    figures |= {"source": trial.own_pool.loop.description, "loop": trial.own_pool.loop.identity}
    verdict = Verdict({key: _plain(value) for key, value in figures.items()})
    verdict |= _evidence(trial, cases, own, fates, listed)
    verdict["search"] = _searched(trial, found.rows(slice(listed)), len(found.weights), searched)
    verdict["points"]["search"] = _points(trial, found.rows(slice(listed)))
    verdict["missed"] = shortfall(verdict)
    return Findings(verdict, joined([cases.rows(fates == LOST), found]))


def _is_random(loop: ClosedLoop) -> bool:
    """Whether episodes differ under the same actions."""
    starts = loop.checked_starts(_TRIAL_RUNS, np.random.default_rng(0))
    if np.ptp(starts.series, axis=0).any():
        return True
    runs = loop.begin(starts)
    for _ in range(min(_TRIAL_STEPS, loop.steps)):
        if np.ptp(runs.observations(), axis=0).any():
            return True
        runs.step(np.full((_TRIAL_RUNS, loop.pipeline.actions), 0.1))
    return False


def _cases(trial: Trial, count: int, is_random: bool, rng: np.random.Generator) -> Cases:
    """If all episodes are the same there is nothing to estimate, and only the preference varies."""
    loop = trial.pool.loop
    if is_random or trial.only is not None:
        return trial.cases(loop.checked_starts(count if is_random else 1, rng), rng)
    weights = lattice(trial.objectives, resolution_for(trial.objectives, min(count, _EVEN_RUNS)))
    return Cases(loop.checked_starts(len(weights), rng), weights)


def _excess_costs(trial: Trial, effort: Effort, is_random: bool, rng: np.random.Generator) -> list[ExcessCost]:
    levels = closed_loop.levels_of(trial.objectives) if trial.only is None else trial.only[np.newaxis]
    draws = effort.starts if is_random else 1
    count = int(np.clip(effort.runs // len(levels), draws, _COSTED_STARTS)) if is_random else 1
    starts = trial.pool.loop.checked_starts(count, rng)

    def drive(by_solver: bool, rows: Integers, weights: Floats) -> Floats:
        return trial.outcomes(by_solver, Cases(starts.rows(rows), weights))

    return closed_loop.excess_costs(drive, levels, np.arange(count), draws, rng)


def _over_best_episodes(trial: Trial, starts: Starts) -> dict[str, Any]:
    """At the worst of some preferences within the dial, for a network that weights the objectives of its model."""
    loop, dial, network = trial.own_pool.loop, trial.dial, trial.agent
    figures: dict[str, Any] = {"over_best_episode": None, "best_episodes": 0}
    is_feasible = loop.model and not loop.has_other_dynamics and loop.steps <= _LONGEST_BEST
    if not (is_feasible and isinstance(network, Network) and dial and dial.weighted and len(starts.states)):
        return figures
    problem, ratios = trial.pool.recipe.problem, []
    best, known = BestEpisodes(problem, loop.steps), stage_parameters(problem, starts, loop.steps)
    for level in closed_loop.inner_levels(trial.objectives):
        weights = np.tile(level, (len(known), 1))
        own, goal = trial.by_agent("best episodes", Cases(starts, weights)), dial.goals(weights)[0]
        states, controls = trial.own_pool.paths(starts, dial.positions(weights), network)
        states[:, 0] = starts.states  # as it is, and not as it was sensed
        costs, least = own.objectives @ goal, np.full(len(known), np.nan)
        for i in np.flatnonzero(~trial.is_broken(own) & (own.lengths == loop.steps) & (costs > 0)):
            least[i] = costs[i] * best(goal / costs[i], known[i], states[i], controls[i])
        if (is_found := least > 0).any():
            ratios.append(costs[is_found].sum() / least[is_found].sum())
            figures["best_episodes"] += int(is_found.sum())
    return figures | {"over_best_episode": max(ratios) - 1 if ratios else None}


def _counts(fates: Integers, own: EpisodeResults, is_random: bool) -> dict[str, Any]:
    """Doubtful runs that the solver had no time for are shared out as the others are."""
    runs, risk, counts = len(fates), 1 - CONFIDENCE, np.bincount(fates, minlength=UNJUDGED + 1)
    doubtful = int(runs - counts[KEPT])
    judged = doubtful - int(counts[UNJUDGED])
    lost, shared, excused = (round(counts[fate] * doubtful / max(1, judged)) for fate in (LOST, SHARED, UNRECOVERABLE))
    bound, notes = closed_loop.share_bound(lost, runs, risk), []
    if judged < doubtful:
        bound = closed_loop.share_bound(doubtful, runs, risk / 2) * closed_loop.share_bound(
            counts[LOST], judged, risk / 2
        )
        notes.append(
            f"The solver drove {judged:,} of the {doubtful:,} runs that broke a limit, so the counts are estimates."
        )
    return {
        "runs": runs,
        "lost": lost,
        "lost_bound": bound if is_random else None,
        "shared": shared,
        "excused": excused,
        "unrecoverable": excused / runs,
        "failed": int(np.isnan(own.objectives).any(axis=1).sum()),
        "notes": notes,
    }


def _violations(trial: Trial, own: EpisodeResults, is_random: bool) -> dict[str, Any]:
    worst = own.violations.max(axis=1, initial=0)
    return {
        "violation": worst.max(),
        "violation_bound": tolerance_bound(worst, COVERAGE, CONFIDENCE) if is_random else None,
        "violation_tolerance": min(trial.tolerances.values(), default=0.01),
    }


def _evidence(trial: Trial, cases: Cases, own: EpisodeResults, fates: Integers, listed: int | None) -> dict[str, Any]:
    """What went wrong in the runs that count against the agent, and from where."""
    is_fault, constraints, failures = np.isin(fates, (LOST, SHARED)), {}, {}
    counted = is_fault | (fates == KEPT)
    for (name, tolerance), sizes in zip(trial.tolerances.items(), own.violations.T, strict=True):
        row = int(np.where(counted, sizes, -1).argmax())
        broken = int((is_fault & (sizes > tolerance)).sum())
        worst = sizes[row] if counted.any() else 0.0
        constraints[name] = {"tolerance": _plain(tolerance), "worst": _plain(worst), "broken": broken}
        constraints[name] |= _example(trial, cases.rows(slice(row, row + 1))) if broken else {}
    strays = np.where(trial.is_broken(own), "", "ended far beyond the ranges")
    reasons = np.where(is_fault, np.where(own.failures != "", own.failures, strays), "")
    for name in sorted(set(reasons.tolist()) - {""}):
        rows = np.flatnonzero(reasons == name)
        failures[name] = {"runs": len(rows)} | _example(trial, cases.rows(rows[:1]))

    kinds = {
        "lost": (LOST, listed),
        "shared": (SHARED, listed),
        "unrecoverable": (UNRECOVERABLE, listed or _SAMPLED_POINTS),
    }
    chosen = {kind: cases.rows(np.flatnonzero(fates == fate)[:most]) for kind, (fate, most) in kinds.items()}
    lost = trial.surest_first(joined([chosen["lost"], chosen["shared"]]))
    return {
        "constraints": constraints,
        "failures": failures,
        "lost_starts": trial.own_pool.loop.reset_options(lost.starts),
        "lost_rho": _rhos(trial, lost),
        "ranges": dict(zip(trial.pool.recipe.grid, trial.bounds.T.tolist(), strict=True)),
        "points": {kind: _points(trial, each) for kind, each in chosen.items()},
    }


def _searched(trial: Trial, listed: Cases, lost: int, runs: int) -> dict[str, Any] | None:
    if not runs:
        return None
    found = {"runs": runs, "lost": lost, "starts": trial.own_pool.loop.reset_options(listed.starts)}
    return found | {"rhos": _rhos(trial, listed)} | (_example(trial, listed.rows(slice(1))) if lost else {})


def _example(trial: Trial, case: Cases) -> dict[str, Any]:
    (start,) = trial.own_pool.loop.reset_options(case.starts)
    return {"start": start, "rho": _rhos(trial, case)[0], "point": _points(trial, case)[0]}


def _rhos(trial: Trial, cases: Cases) -> list[Any]:
    return [np.asarray(rho_of(each)).tolist() if trial.only is None else None for each in cases.weights]


def _points(trial: Trial, cases: Cases) -> list[list[float]]:
    """In the problem's coordinates; but not folded by its mirrors, where they are the states and parameters."""
    if not len(cases.weights):
        return []
    problem, sensed = trial.pool.recipe.problem, first_sensed(trial.pool.loop.model or trial.pool.loop, cases.starts)
    is_plain = problem.coordinates == (*problem.state_names, *problem.parameter_names)
    points = np.nan_to_num(sensed.situations if is_plain else sensed.points)
    return [[float(f"{value:.4g}") for value in point] for point in points]


def _plain(value: Any) -> Any:
    """For JSON."""
    if not isinstance(value, float):
        return value
    return float(f"{value:.4g}") if math.isfinite(value) else None
