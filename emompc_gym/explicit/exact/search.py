"""Noticing that a problem has more minima than its starts find."""

import functools
from dataclasses import asdict, replace

import numpy as np

from ...common.checks import Floats
from ...pareto.front import Front
from ...pareto.settings import SolverSettings
from ...pareto.solve import solve_pareto_many
from ..recipe import Recipe
from ..shipped import is_shipped

_PROBES, _FEW = 96, 5
_MORE, _MOST_STARTS = 4, 64
_BETTER = 0.01  # of an objective's usual range
_RARE = 0.015  # of the probes may gain that much


@functools.lru_cache(maxsize=16)
def searching(recipe: Recipe) -> Recipe:
    """The recipe with as many starts as it takes: until at probes all over its ranges, more would find nothing better.

    Fewer starts than the usual are their user's choice, and so is IPOPT, on which probes would take too long.
    """
    if recipe.settings.starts < SolverSettings.starts or recipe.solver != "native" or is_shipped(recipe.problem):
        return recipe
    points, starts = recipe.grid.sample(_PROBES, seed=1), recipe.settings.starts
    if len(recipe.grid) > _FEW:  # no plant goes to the ends of many ranges at once
        points = (points + recipe.grid.bounds.mean(axis=0)) / 2
    # At first against a single start, since that is what the online solver has unless it is given more than the usual.
    found, ranges = _minima(recipe, points, starts if starts > SolverSettings.starts else 1)
    while starts < _MOST_STARTS:
        better = _minima(recipe, points, _MORE * starts)[0]
        with np.errstate(invalid="ignore"):
            if (found - better > _BETTER * ranges).any(axis=1).mean() <= _RARE:
                break
        found, starts = better, _MORE * starts
    return recipe if starts == recipe.settings.starts else recipe.replace(starts=starts)


def _minima(recipe: Recipe, points: Floats, starts: int) -> tuple[Floats, Floats]:
    """Each objective's least value at each point, inf where there is none; and its usual range over a front."""
    settings = replace(recipe.settings, method="ellipse", weights=None, targets=0, epsilon=0, starts=starts)
    fronts: list[Front] = solve_pareto_many(recipe.problem, points, **asdict(settings))
    none = np.full(len(recipe.problem.objective_names), np.inf)
    least = np.array([front.objectives.min(axis=0) if front.status.feasible else none for front in fronts])
    sizes = [
        np.ptp(f.objectives, axis=0) + 0.01 * np.abs(f.objectives).max(axis=0) for f in fronts if f.status.feasible
    ]
    return least, np.mean(sizes, axis=0) + 1e-12 if sizes else np.ones(len(none))
