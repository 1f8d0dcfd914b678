"""Fitting a recipe to what its solutions turn out to be: how many minima there are, and how large the controls."""

import functools
from dataclasses import asdict, replace

import numpy as np

from ...common.checks import Floats
from ...pareto.front import Front
from ...pareto.settings import SolverSettings
from ...pareto.solve import solve_pareto_many
from ...problem.analysis.control_range import uses_its_bounds, with_range_of_solutions
from ..recipe import Recipe

_PROBES, _AT_ONCE, _FEW = 96, 16, 5
_MORE, _MOST_STARTS = 4, 48
_BETTER = 0.01  # of an objective's usual range
_ENOUGH = 2  # probes that gain that much
_MOST_HASTY_WORK = 100_000  # horizon · states², which a solve's time goes with
_SIZING = 64  # probes, of which half are corners


def scaled_to_solutions(recipe: Recipe) -> Recipe:
    """With the range of the controls that its solutions use, where that is far less than their bounds."""
    problem, (low, high) = recipe.problem, recipe.grid.bounds
    if problem.vetted:
        return recipe
    points = recipe.grid.sample(_SIZING, seed=2)
    points[::2] = np.where(2 * points[::2] < low + high, low, high)
    controls = np.zeros((0, len(problem.control_names)))
    for some in np.split(points, [2, 8]):  # the first few show it as a rule, if the bounds are used
        fronts = solve_pareto_many(problem, some, recipe.solver, targets=0, epsilon=0)
        plans = [front.controls for front in fronts if front.status.feasible]
        controls = np.vstack([controls, *(plan.reshape(-1, controls.shape[1]) for plan in plans)])
        if uses_its_bounds(problem, controls):
            break
    scaled = with_range_of_solutions(problem, controls)
    return recipe if scaled is problem else recipe.replace(problem=scaled)


@functools.lru_cache(maxsize=16)
def searching(recipe: Recipe, hasty: bool = False) -> Recipe:
    """The recipe with as many starts as it takes: until at probes all over its ranges, more would find nothing better.

    Fewer starts than the usual are their user's choice, and so is IPOPT, on which probes would take too long.
    `hasty` takes a third of the probes, and raises the starts once at most. It leaves out a very large problem.
    """
    if recipe.settings.starts < SolverSettings.starts or recipe.solver != "native" or recipe.problem.vetted:
        return recipe
    if hasty and recipe.problem.horizon * len(recipe.problem.state_names) ** 2 > _MOST_HASTY_WORK:
        return recipe
    points, starts = recipe.grid.sample(_PROBES // (3 if hasty else 1), seed=1), recipe.settings.starts
    if len(recipe.grid) > _FEW:  # no plant goes to the ends of many ranges at once
        points = (points + recipe.grid.bounds.mean(axis=0)) / 2
    # At first against a single start, since that is what the online solver has unless it is given more than the usual.
    most, fewer = SolverSettings.starts + 1 if hasty else _MOST_STARTS, starts if starts > SolverSettings.starts else 1
    while starts < most and _gains(recipe, points, fewer, _MORE * starts):
        fewer = starts = _MORE * starts
    return recipe if starts == recipe.settings.starts else recipe.replace(starts=starts)


def _gains(recipe: Recipe, points: Floats, fewer: int, more: int) -> bool:
    count = 0
    for some in np.split(points, len(points) // _AT_ONCE):
        (found, _), (better, ranges) = (_minima(recipe, some, starts) for starts in (fewer, more))
        with np.errstate(invalid="ignore"):
            count += (found - better > _BETTER * ranges).any(axis=1).sum()
        if count >= _ENOUGH:
            return True
    return False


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
