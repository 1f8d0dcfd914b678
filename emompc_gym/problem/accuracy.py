"""Whether a problem's substeps integrate it well, and how many would."""

import functools
import math
import warnings
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..common.checks import Floats
from ..errors import AccuracyWarning, InputError
from . import transcription
from .analysis.control_range import with_usual_range
from .problem import ChosenSubsteps, Problem
from .symbols import evaluate_rows

_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_GOOD, _POOR = 0.01, 0.05  # errors
_RUNS, _MOST_STEPS = 12, 40
_MANY_STATES = 100  # beyond which eigenvalues take long
_FINEST = 256  # substeps of the reference


def settled(problem: Problem, points: Floats) -> Problem:
    """With the range that its controls have around these points, and the substeps that it needs if they are "auto"."""
    return with_substeps(with_usual_range(problem, points), points)


def with_substeps(problem: Problem, points: Floats) -> Problem:
    if not problem.unsettled:
        return problem
    trial = _Trial(problem, points)
    if (count := trial.needed(problem.integrator)) is None:
        raise InputError(f'substeps="auto" finds no number that integrates {problem.name!r} well. {trial.advice()}')
    return problem.replace(substeps=ChosenSubsteps(count))


def warn_if_inaccurate(problem: Problem, points: Floats, stacklevel: int) -> None:
    if problem.discrete or problem.automatic or problem.vetted:
        return
    trial = _Trial(problem, points)
    if (error := trial.error(problem.integrator, problem.substeps)) > _POOR:
        size = f"is off by {error:.0%}" if error < 10 else "is unstable"
        warnings.warn(
            f"with substeps={problem.substeps}, the integration of {problem.name!r} {size} over its ranges, in the "
            f"solver and in a ProblemEnv alike. {trial.advice()}",
            AccuracyWarning,
            stacklevel=stacklevel + 1,
        )


class _Runs(NamedTuple):
    states: Floats  # (runs, steps, states), after each step
    costs: Floats


class _Trial:
    """Runs over the horizon from the points, under gentle controls, beside a far finer integration of the same."""

    def __init__(self, problem: Problem, points: Floats) -> None:
        self._problem, self._functions, rng = problem, transcription.differentiable(problem), np.random.default_rng(0)
        states, parameters = evaluate_rows(problem.functions["lift"], points)
        rows, (lower, upper) = np.resize(np.arange(len(points)), _RUNS), problem.control_range
        self._starts, self._parameters = states[rows], parameters[rows]
        shares = rng.uniform(0.45, 0.55, (_RUNS, min(problem.horizon, _MOST_STEPS), len(lower)))
        self._controls, self._steps = lower + shares * (upper - lower), dict[str, ca.Function]()
        self._middle, self._spans = states.mean(axis=0), np.ptp(states, axis=0)

    @functools.cached_property
    def _reference(self) -> tuple[_Runs, np.ndarray]:
        """With the steps that count: an unstable plant magnifies any error, so only until a run is far out."""
        x, u, p = transcription.symbols(self._problem)
        slope = ca.Function("slope", [x, u, p], [ca.jacobian(self._functions["dynamics"](x, u, p), x)])
        some = slice(_RUNS if x.numel() <= _MANY_STATES else 1)
        slopes = evaluate_rows(slope, self._starts[some], self._controls[some, 0], self._parameters[some])[0]
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0).reshape(-1, x.numel(), x.numel())
        fastest = self._problem.h * np.abs(np.linalg.eigvals(slopes)).max()
        count = max(16, math.ceil(6 * fastest), 2 * self._problem.substeps)
        runs = self._simulate("implicit" if fastest > _FINEST else "runge-kutta", min(count, _FINEST))
        with np.errstate(invalid="ignore"):
            near = np.abs(runs.states - self._middle) <= np.where(self._spans > 0, self._spans, 1e12)
        inside, finite = near.all(axis=2), np.isfinite(np.concatenate(runs, axis=2)).all(axis=2)
        inside[:, 0] = True
        return runs, np.logical_and.accumulate(inside & finite & (np.abs(runs.states) < 1e12).all(axis=2), axis=1)

    def _simulate(self, integrator: str, count: int) -> _Runs:
        if integrator not in self._steps:
            (x, u, p), dt = transcription.symbols(self._problem), ca.SX.sym("dt")
            results = transcription.substep(self._functions, integrator, x, u, lambda _: p, dt)
            self._steps[integrator] = ca.Function("substep", [x, u, p, dt], list(results), {"cse": True})
        steps, size = self._controls.shape[1], self._starts.shape[1]
        whole, states, costs = self._steps[integrator].mapaccum(steps * count), [], []
        for start, controls, parameters in zip(self._starts, self._controls, self._parameters, strict=True):
            path, parts = whole(start, controls.repeat(count, axis=0).T, parameters, self._problem.h / count)
            states.append(path.full().T.reshape(steps, count, size)[:, -1])
            with np.errstate(all="ignore"):
                costs.append(parts.full().T.reshape(steps, count, -1).sum(axis=1))
        return _Runs(np.array(states), np.array(costs))

    @np.errstate(all="ignore")
    def error(self, integrator: str, count: int) -> float:
        """The largest share by which an objective is off, or a state in the root mean square."""
        (exact, counted), found = self._reference, self._simulate(integrator, count)
        if not counted.any():
            return 0.0
        true, given = (np.where(counted[..., np.newaxis], each.costs, 0).sum(axis=1) for each in (exact, found))
        sizes = np.abs(exact.costs[counted]).sum(axis=0)
        misses = np.sqrt(np.mean((found.states - exact.states)[counted] ** 2, axis=0))
        scales = np.maximum(self._spans / 2, exact.states[counted].std(axis=0))
        scales = np.maximum(scales, 1e-9 * np.abs(exact.states[counted]).max(axis=0))
        errors = np.hstack([np.abs(given - true).sum(axis=0) / sizes.clip(1e-300), misses / scales.clip(1e-300)])
        return float(np.nan_to_num(errors, nan=np.inf).max())

    def needed(self, integrator: str) -> int | None:
        return next((count for count in _COUNTS if self.error(integrator, count) <= _GOOD), None)

    def advice(self) -> str:
        own = self.needed(self._problem.integrator)
        is_explicit = self._problem.integrator != "implicit"
        implicit = self.needed("implicit") if is_explicit and (own is None or own > 8) else None
        options = [] if own is None else [f'substeps={own} or substeps="auto"']
        if implicit and (own is None or 4 * implicit <= own):
            options.append(f'integrator="implicit" with substeps={implicit}')
        return f"Give it {', or '.join(options)}" if options else "Lower h, or smooth what jumps in its model"
