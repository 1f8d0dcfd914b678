"""By how much a run may break each constraint, and how far it has gone from the ranges."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.checks import Floats
from ...problem.symbols import evaluate_rows
from ...problem.transcription import constraint_names, rate_name, violations
from ..axes import unfolded_bounds
from ..fitted.settings import checked_violation
from ..recipe import Recipe

_SHARE = 0.01  # of what a constraint spans
_HARD = ("inequality", "equality", "terminal_inequality", "terminal_equality")


def reach_of(points: np.ndarray, bounds: Floats) -> Floats:
    """0 in the middle of each range, 1 at its ends, and 2 at twice the range."""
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


def tolerances(recipe: Recipe) -> dict[str, float]:
    """For each of the problem's `violations`: what the recipe says, or else 1% of its span."""
    problem, spans = recipe.problem, dict[str, float]()
    for function in _HARD:
        spans |= zip(constraint_names(problem, function), constraint_spans(recipe, function), strict=True)
    if problem.rate_bounds is not None:
        fastest = np.abs(problem.rate_bounds).max(axis=0, where=np.isfinite(problem.rate_bounds), initial=0)
        spans |= zip(map(rate_name, problem.control_names), fastest, strict=True)
    usual = {name: float(f"{_SHARE * spans[name]:.2g}") for name in violations(problem)}
    return overridden(usual, recipe.fit.violation if recipe.fit else None)


def overridden(usual: Mapping[str, float], given: Any) -> dict[str, float]:
    """By a user's `violation`."""
    checked = {} if given is None else checked_violation(given, usual)
    return {**usual, **checked} if isinstance(checked, dict) else dict.fromkeys(usual, checked)


def tolerated_violation(recipe: Recipe) -> float:
    """One number for all: the least of those of the problem's own constraints."""
    own = {each.name for each in recipe.problem.constraints}
    return min((each for name, each in tolerances(recipe).items() if name in own), default=_SHARE)
