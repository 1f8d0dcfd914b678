"""Numerical identification of symmetries (section 3.3 of the paper): does the Pareto set move with a parameter?"""

import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.checks import Floats, choice, finite_array, number, positive
from ...common.figures import Figure, make_figure
from ...common.interrupts import interruptible
from ...errors import InputError
from ...problem.problem import Problem, check_problem
from ..front import Front
from ..settings import make_settings
from ..solve import solve_pareto_many
from ..status import Status
from .black_box import BlackBox

_LEAST_SIZE = 0.01  # of the control bounds: what a set that is a single point is measured against


@dataclass(frozen=True, eq=False)
class Dependence:
    """How the Pareto set depends on one parameter.

    Attributes:
        fronts: one for each of `values`.
        distances: (values, values) Hausdorff distances between the Pareto sets, over the largest set's diameter.
            Infinite where only one of two is feasible, NaN where a solve gave nothing to compare.
        front_distances: the same between the fronts, each objective over its widest range.
        verdict: "invariant", "matters", or "undecided".
    """

    values: Floats
    fronts: tuple[Front, ...]
    distances: Floats
    front_distances: Floats
    verdict: str

    @property
    def distance(self) -> float:
        """The largest of the distances."""
        return float(np.fmax.reduce(self.distances, axis=None))


@dataclass(frozen=True, eq=False, repr=False)
class Invariances(Mapping[str, Dependence]):
    """What `identify_invariances` returns. Print it to read the verdicts.

    It maps each parameter's name to a record. That has the `verdict` ("invariant", "matters" or "undecided"), the
    `values` that were tried, their `fronts`, and the `distances` between those, of the shape (values, values).

    A verdict is "undecided" if nothing was seen to matter, but some solves failed or none was feasible.

    Attributes:
        tolerance: the largest distance that counts as none.
        objective_names, control_names: the model's.
    """

    _dependences: dict[str, Dependence]
    tolerance: float
    objective_names: Sequence[str]
    control_names: Sequence[str]

    def __getitem__(self, name: str) -> Dependence:
        return self._dependences[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._dependences)

    def __len__(self) -> int:
        return len(self._dependences)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw for each parameter the Pareto sets, the fronts, and the distance from the first set.

        Args:
            path: a file to save the picture to. Without one, pyplot shows it.

        Returns:
            The Matplotlib figure.
        """
        from .drawing import draw_invariances

        data = self._dependences, self.tolerance, self.objective_names, self.control_names
        return make_figure(lambda figure: draw_invariances(figure, *data), path)

    def __repr__(self) -> str:
        return "\n".join(
            f"{name}: {found.verdict}; from {found.values.min():g} to {found.values.max():g} the Pareto set moves by "
            f"{found.distance:.2%} of its size, the front by {np.fmax.reduce(found.front_distances, axis=None):.2%}"
            for name, found in self.items()
        )


@interruptible
def identify_invariances(
    model: Problem | BlackBox,
    point: Mapping[str, float] | Sequence[float],
    variations: Mapping[str, Sequence[float]],
    *,
    tolerance: float = 0.02,
    **settings: Any,
) -> Invariances:
    """Vary each parameter alone from `point`, and compare the Pareto sets.

    A verdict holds for the values and the point that were tried. Pin an invariant coordinate in the grid.

    Args:
        model: a `Problem` or a `BlackBox`.
        point: a value for each of the problem's coordinates or the black box's parameters, by name. For a problem it
            may be a list. Those that are varied may be left out: they then take their first value.
        variations: {name: the values to try}.
        tolerance: the largest Hausdorff distance that counts as none, as a share of the Pareto set's diameter.
        settings: for the solver. Here 38 targets and no removal of tails are the default.

    Returns:
        The `Invariances`. Print them to read the verdicts.
    """
    tolerance, settings = positive("tolerance", tolerance), {"targets": 38, "epsilon": 0.0, **settings}
    if not isinstance(variations, Mapping) or not variations:
        raise InputError("variations must map at least one name to the values to try")
    tried = {name: finite_array(f"the values of {name}", values) for name, values in variations.items()}
    if lacking := [name for name, values in tried.items() if values.ndim != 1 or len(set(values)) < 2]:
        raise InputError(f"{lacking[0]} needs a list of at least two different values")
    base = _base_point(model, point, tried)

    found = {}
    for name, values in tried.items():
        points = [base | {name: value} for value in values.tolist()]
        if isinstance(model, BlackBox):
            fronts = [model._solve(each, make_settings(settings)) for each in points]
        else:
            fronts = solve_pareto_many(model, [list(each.values()) for each in points], **settings)
        found[name] = _compare(values, fronts, np.ptp(model.control_bounds, axis=0), tolerance)
    objectives = getattr(model, "objective_names", [f"J{i + 1}" for i in range(fronts[0].objectives.shape[1])])
    controls = getattr(model, "control_names", [f"u{i + 1}" for i in range(fronts[0].controls.shape[2])])
    return Invariances(found, tolerance, objectives, controls)


def _base_point(model: Problem | BlackBox, point: Any, tried: Mapping[str, Floats]) -> dict[str, float]:
    if not isinstance(point, Mapping):
        if isinstance(model, BlackBox):
            raise InputError("for a black box, point must map each parameter's name to its value")
        names = check_problem(model).coordinates
        point = dict(zip(names, finite_array("point", point, (len(names),)), strict=True))
    values = {name: values[0] for name, values in tried.items()} | dict(point)
    names = tuple(values) if isinstance(model, BlackBox) else check_problem(model).coordinates
    for name in values:
        choice("coordinate", name, names)
    if missing := [name for name in names if name not in values]:
        raise InputError(f"point has no value for {', '.join(missing)}")
    return {name: number(name, values[name]) for name in names}


def _compare(values: Floats, fronts: Sequence[Front], control_range: Floats, tolerance: float) -> Dependence:
    objectives, feasible = fronts[0].objectives.shape[1], [front for front in fronts if front.status.feasible]
    sets = [
        (front.controls / control_range).reshape(len(front), -1) / math.sqrt(front.controls.shape[1])
        for front in fronts
    ]
    size = max(_LEAST_SIZE, *(np.linalg.norm(points[:, None] - points, axis=2).max() for points in sets))
    span = np.max([np.full(objectives, 1e-12), *(np.ptp(front.objectives, axis=0) for front in feasible)], axis=0)

    distances, front_distances = np.full((2, len(fronts), len(fronts)), np.nan)
    for i, j in itertools.product(range(len(fronts)), repeat=2):
        first, second = fronts[i], fronts[j]
        if first.status.feasible and second.status.feasible:
            distances[i, j] = _farthest(sets[i], sets[j], objectives) / size
            front_distances[i, j] = _farthest(first.objectives / span, second.objectives / span, objectives)
        elif min(first.status, second.status).feasible and Status.INFEASIBLE in (first.status, second.status):
            distances[i, j] = front_distances[i, j] = np.inf
    distances, front_distances = np.maximum(distances, distances.T), np.maximum(front_distances, front_distances.T)
    verdict = "matters" if (distances > tolerance).any() else "undecided" if np.isnan(distances).any() else "invariant"
    return Dependence(values, tuple(fronts), distances, front_distances, verdict)


def _farthest(points: Floats, others: Floats, objectives: int) -> float:
    """The largest distance from one of `points` to the surface that `others` sample.

    Two samples of one set need not share a point. So with two objectives each point is measured against the
    line through the others, and with more against the convex hull of the nearest.
    """
    if objectives == 2:
        starts, chords = others, np.diff(others, axis=0, append=others[-1:])
        offsets = points[:, np.newaxis] - starts
        shares = ((offsets * chords).sum(axis=2) / (chords**2).sum(axis=1).clip(1e-300)).clip(0, 1)
        return float(np.linalg.norm(offsets - shares[..., np.newaxis] * chords, axis=2).min(axis=1).max())
    from scipy.optimize import nnls  # slow to import

    farthest = 0.0
    for point in points:
        offsets = others - point
        lengths = np.linalg.norm(offsets, axis=1)
        if lengths.min() > farthest:
            nearest = offsets[np.argsort(lengths)[: 3 * objectives]]
            # Least squares with w ≥ 0 and a row for Σw = 1 gives a multiple of the hull's nearest point.
            system = np.vstack([nearest.T / lengths.min(), np.ones(len(nearest))])
            weights = nnls(system, np.eye(len(system))[-1], maxiter=1000)[0]
            farthest = max(farthest, float(np.linalg.norm(weights @ nearest) / weights.sum()))
    return farthest
