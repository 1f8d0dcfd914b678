"""The first step of a fitted build: whole fronts at some starts."""

from dataclasses import asdict

import numpy as np

from ...common.checks import Floats
from ...errors import InputError
from ...pareto.solve import solve_pareto_many
from ..axes import unfolded_bounds
from ..fitted.dial import are_convex
from ..fitted.exact import whole_fronts
from ..fitted.settings import FitSettings
from ..loop.base import ClosedLoop
from ..loop.model import ModelLoop
from ..loop.pool import first_sensed
from ..recipe import Recipe
from ..validation.limits import reach_of

_PROBES = 48


def probe(
    recipe: Recipe, fit: FitSettings, loop: ClosedLoop, threads: int, rng: np.random.Generator
) -> tuple[bool, Floats]:
    """Whether weighted sums will do, and each objective's scale."""
    if fit.start:
        reach = reach_of(_usual_points(ModelLoop(recipe), rng), unfolded_bounds(recipe.problem, recipe.grid))
        if (least := reach.min(axis=0)).max() > 2:
            raise InputError(
                f"the start lies far outside the ranges, in {list(recipe.grid)[least.argmax()]}; widen them"
            )
    points = _usual_points(loop, rng)
    found = solve_pareto_many(recipe.problem, points, recipe.solver, threads=threads, **asdict(whole_fronts(recipe)))
    if not (fronts := [front for front in found if front.status.feasible]):
        statuses = [front.status for front in found]
        commonest = max(statuses, key=statuses.count)
        raise InputError(f"no start has a feasible control; most are {commonest.name}: {commonest.message}")
    ranges = np.mean([np.ptp(front.objectives, axis=0) for front in fronts], axis=0)
    sizes = np.mean([np.abs(front.objectives).max(axis=0) for front in fronts], axis=0)
    weighted = bool(recipe.settings.weights) or (recipe.dial == (0, 1) and are_convex(fronts))
    return weighted, np.where(ranges > 0, ranges, np.where(sizes > 0, sizes, 1))


def _usual_points(loop: ClosedLoop, rng: np.random.Generator) -> Floats:
    return first_sensed(loop, loop.usual_starts(_PROBES, rng)).points
