"""A library's error against exact solutions, with distribution-free bounds."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.checks import Floats, Integers, number, whole
from ...common.figures import Figure, make_figure
from ...errors import InputError
from ...pareto.solve import thread_count
from ...problem.symbols import evaluate_rows
from ..exact.jumps import outcome
from ..exact.solver import Exact
from ..fitted.exact import ExactOnDial
from ..fitted.law import FittedLaw
from ..law import ControlLaw, checked_controls
from .error_sources import CONTROL_ERROR, Region, axis_shares, worst_region


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """A library's error at independent draws of a state and a preference, from `validate`. See docs/libraries.md.

    These are its measures. Where the library stores only a plan's first steps, the exact solution supplies the rest.

    - The control error is that of the first control, as a share of its range; of several inputs the largest.
    - The loss in an objective is that of the library's plan minus that of the exact plan, and can be negative. The
      later steps do not react to the error, so on an unstable plant it is far larger than in closed loop.
    - The violation is given for the plan's first step, and for all. The closed loop plans again at each step, so it
      usually violates less than the whole plan.

    Attributes:
        bounds: for each measure, a value that with probability `confidence` is kept by at least the share `coverage` of
            all such draws. Each bound holds by itself. Infinite if there were too few draws.
        axes: each coordinate's share of the blame for the largest control errors.
        infeasible: how many draws had no feasible control, and were left out.
        source: where the draws came from, in words.
        points, weights: the draws that have a feasible control: (draws, coordinates) and (draws, objectives).
        coverage, confidence: as they were asked for.
        values: for each measure's name, its value at each of those draws.
        region: where control errors are concentrated. It has a `box` with (low, high) for some coordinates, and that
            box's share of the `states` and of the squared `error`.
    """

    source: str
    points: Floats
    weights: Floats
    values: dict[str, Floats]
    bounds: dict[str, float]
    coverage: float
    confidence: float
    axes: dict[str, float]
    region: Region
    infeasible: int

    def as_dict(self) -> dict[str, Any]:
        """The figures as plain data.

        Returns:
            A dict that can be written as JSON. What is not finite is None.
        """

        def figures(name: str) -> dict[str, float | None]:
            values = self.values[name]
            found = (*np.quantile(values, [0.5, 0.9], method="higher"), self.bounds[name], values.max())
            names = ("median", "90%", "bound", "largest")
            return {key: float(f"{x:.4g}") if math.isfinite(x) else None for key, x in zip(names, found, strict=True)}

        return {
            **{key: getattr(self, key) for key in ("source", "coverage", "confidence", "infeasible", "axes")},
            "samples": len(self.points),
            "measures": {name: figures(name) for name in self.values},
            "region": self.region._asdict(),
        }

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the distributions, and the error along each axis.

        Args:
            path: a file to save the picture to. Without one, pyplot shows it.

        Returns:
            The Matplotlib figure.
        """
        from .drawing import draw_validation

        data = self.as_dict(), self.points, self.weights, self.values
        return make_figure(lambda figure: draw_validation(figure, *data), path)

    def __repr__(self) -> str:
        return describe(self.as_dict())


def describe(figures: dict[str, Any]) -> str:
    measures, region = figures["measures"], figures["region"]
    width = max(map(len, measures))
    table = [" " * width + "".join(f"{key:>11}" for key in measures[CONTROL_ERROR])]
    table += [
        f"{name:<{width}}" + "".join(f"{'none':>11}" if x is None else f"{x:11.3g}" for x in row.values())
        for name, row in measures.items()
    ]
    axes = ", ".join(f"{name} {share:.0%}" for name, share in sorted(figures["axes"].items(), key=lambda x: -x[1]))
    box = " and ".join(f"{low:.3g} <= {name} <= {high:.3g}" for name, (low, high) in region["box"].items())
    return "\n".join(
        [
            f"Error at {figures['samples']:,} states from {figures['source']}, each with a random rho "
            f"({figures['infeasible']:,} more had no feasible control)",
            *table,
            f"With {100 * figures['confidence']:g}% confidence, at least {100 * figures['coverage']:g}% of such draws "
            "keep a measure's bound. It says nothing of other states."
            if measures[CONTROL_ERROR]["bound"] is not None
            else "These are too few states for a bound; draw more.",
            f"Axes to blame: {axes}",
            f"Region to blame: {box or 'none'}, with {region['states']:.0%} of the states and {region['error']:.0%} "
            "of the squared control error",
        ]
    )


def tolerance_bound(values: Floats, coverage: float, confidence: float) -> float:
    """Wilks's bound. The k-th smallest of n draws is below the quantile only if k or more are: a binomial tail."""
    from scipy.special import bdtr

    below = bdtr(np.arange(len(values)), len(values), coverage)  # entry k - 1: the chance of fewer than k
    rank = int(np.searchsorted(below, confidence))
    return float(np.sort(values)[rank]) if rank < len(values) else math.inf


def validate_at(
    law: ControlLaw,
    pool: tuple[Floats, Integers | None] | None = None,
    source: str = "the grid's range",
    *,
    samples: int = 2000,
    coverage: float = 0.99,
    confidence: float = 0.95,
    seed: int = 0,
    threads: int | None = None,
) -> Validation:
    """`pool` holds points to draw from, and their levels unless those are to be drawn too."""
    recipe, problem = law.recipe, law.recipe.problem
    samples = whole("samples", samples, low=10, high=10**6)
    coverage, confidence = number("coverage", coverage, 0.5, 1 - 1e-6), number("confidence", confidence, 0.5, 1 - 1e-9)
    exact = Exact(recipe, thread_count(threads, recipe.solver))
    if isinstance(law, FittedLaw):  # most of its range is never visited
        exact = ExactOnDial(recipe, law.dial)
        pool, source = (pool, source) if pool else ((law.node_points(), None), "where it was fitted")
    rng = np.random.default_rng([whole("seed", seed, low=0), 1])  # not the stream of a build's probes
    levels = rng.integers(len(exact.weights), size=samples)
    if pool is None:
        points = rng.uniform(recipe.grid.bounds[0], recipe.grid.bounds[1], (samples, len(recipe.grid)))
    else:
        drawn = rng.integers(len(pool[0]), size=samples)
        points, levels = pool[0][drawn], levels if pool[1] is None else pool[1][drawn]
    points = evaluate_rows(problem.functions["reduce"], *evaluate_rows(problem.functions["lift"], points))[0]
    plans = exact.plans(points, levels)
    if not plans.feasible.any():
        raise InputError(f"none of {samples} states from {source} has a feasible control")
    points, levels, best = points[plans.feasible], levels[plans.feasible], plans.controls[plans.feasible]

    # The library's plan: its stored steps, then the exact plan's.
    own = best.copy()
    own[:, : law.steps] = checked_controls(law, points, exact.weights[levels])
    (objectives, violations), optimum = outcome(recipe, points, own), outcome(recipe, points, best)[0]
    errors = exact.distance(own[:, 0], best[:, 0])
    losses = zip(problem.objective_names, (objectives - optimum).T, strict=True)
    values = {
        CONTROL_ERROR: errors,
        **{f"loss in {name}": loss for name, loss in losses},
        "violation in the first step": violations[:, 0],
        "violation in the plan": violations.max(axis=1),
    }
    values = {name: np.where(np.isnan(each), np.inf, each) for name, each in values.items()}

    shares = axis_shares(law, exact, points, levels, best[:, 0], errors)
    return Validation(
        source,
        points,
        exact.weights[levels],
        values,
        {name: tolerance_bound(each, coverage, confidence) for name, each in values.items()},
        coverage,
        confidence,
        dict(zip(recipe.grid, shares.round(3).tolist(), strict=True)),
        worst_region(list(recipe.grid), points, errors),
        samples - len(points),
    )
