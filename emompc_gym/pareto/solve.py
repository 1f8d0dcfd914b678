"""The Pareto solver as users call it."""

import os
import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.checks import Floats, choice, finite_array, flag, whole
from ..common.interrupts import interruptible
from ..errors import InputError, ModelWarning
from ..problem.accuracy import with_substeps
from ..problem.analysis.control_range import with_usual_range
from ..problem.analysis.invariants import project
from ..problem.problem import Problem, check_problem
from ..problem.symbols import evaluate_rows
from ..problem.transcription import resting_control
from .batch import SOLVERS, BatchSolver, batch_solver, lift
from .front import Front
from .settings import SolverSettings, make_settings
from .status import Status

_USUAL = SolverSettings()
_LITTLE_USED = 3e-3  # of the way from one bound to the other


def solve_pareto(
    problem: Problem, point: ArrayLike = (), solver: str = "native", *, gains: bool = False, **settings: Any
) -> Front:
    """Find the best trade-offs of a problem at one point, by Algorithm 2 of the paper. See docs/solver.md.

    Args:
        problem: the `Problem`.
        point: a value for each of `problem.coordinates`. Without symmetries: the state, the parameters, and then each
            forecast's values.
        solver: "native", or "ipopt" for the far slower reference.
        gains: whether the front is to have `gains`, `states` and `weights`.
        settings: the fields of `SolverSettings`.

    Returns:
        A `Front`. Look at its `status` first.

    Example:
        >>> from emompc_gym.race import RaceProblem
        >>> front = solve_pareto(RaceProblem(), [0, 0, 0.1, 1.0, 0.02])
        >>> front.status.name, front.controls.shape[1:]
        ('SOLVED', (10, 1))
    """
    name = f"point ({', '.join(check_problem(problem).coordinates)})"
    points = finite_array(name, point, (len(problem.coordinates),))[np.newaxis]
    if "invariants" in problem.functions:
        _warn_if_broken(problem, points)
    if solver != "native":
        return solve_pareto_many(problem, points, solver, gains=gains, **settings)[0]
    return _scaled_fronts(problem, points, solver, 1, gains, settings)[0]


@interruptible
def solve_pareto_many(
    problem: Problem,
    points: ArrayLike,
    solver: str = "native",
    *,
    threads: int | None = None,
    gains: bool = False,
    **settings: Any,
) -> list[Front]:
    """`solve_pareto` for many points.

    Args:
        problem, solver, gains, settings: as for `solve_pareto`.
        points: (points, coordinates).
        threads: how many the native solver uses; by default one for each core.

    Returns:
        A `Front` for each row of `points`.
    """
    coordinates, rows = check_problem(problem).coordinates, finite_array("points", points)
    if rows.ndim != 2 or rows.shape[1] != len(coordinates):
        raise InputError(f"points needs rows of ({', '.join(coordinates)}), not shape {rows.shape}")
    return _scaled_fronts(problem, rows, solver, min(thread_count(threads, solver), len(rows)), gains, settings)


def _scaled_fronts(
    problem: Problem, rows: Floats, solver: str, threads: int, gains: bool, settings: Mapping[str, Any]
) -> list[Front]:
    """At the scale of the control's bounds; and if those turn out far too wide, again at that of its use."""
    problem = with_substeps(problem, rows) if len(rows) else problem
    fronts = _fronts(batch := _batch(problem, solver, gains, settings), rows, threads)
    if problem.vetted or problem.has_control_range or not fronts:
        return fronts
    if solver == "native" and not _is_doubtful(batch, rows, fronts):  # beside IPOPT, the probes take no time
        return fronts
    scaled = with_usual_range(problem, rows)
    return fronts if scaled is problem else _fronts(_batch(scaled, solver, gains, settings), rows, threads)


def _is_doubtful(batch: BatchSolver, rows: Floats, fronts: list[Front]) -> bool:
    """If a solve failed, used little of the bounds, or did worse in every objective than the control at rest."""
    if any(front.status > Status.SOLVED for front in fronts):
        return True
    problem = batch.problem
    (lower, upper), rest = problem.control_bounds, resting_control(problem)
    used = np.max([np.abs(front.controls - rest).max(axis=(0, 1)) for front in fronts], axis=0)
    if (used < _LITTLE_USED * (upper - lower)).any():
        return True
    nodes = lift(problem, rows)
    resting, _ = batch.evaluate(nodes.states, nodes.parameters, np.tile(rest, (len(rows), problem.horizon)))
    return bool((np.array([front.objectives.min(axis=0) for front in fronts]) > resting).all(axis=1).any())


def _warn_if_broken(problem: Problem, points: Floats) -> None:
    states, parameters = evaluate_rows(problem.functions["lift"], points)
    nearest = project(problem.functions["invariants"], states, parameters)
    if not np.allclose(nearest, states, rtol=1e-3, atol=1e-6):
        message = f"the point breaks an equality of {problem.name!r} that the dynamics keep, so no plan can meet it"
        warnings.warn(f"{message}. It is solved without that equality", ModelWarning, stacklevel=3)


def _fronts(batch: BatchSolver, rows: Floats, threads: int) -> list[Front]:
    if threads <= 1:
        return batch.fronts(batch.solve(lift(batch.problem, rows))) if len(rows) else []
    lifted = [lift(batch.problem, chunk) for chunk in np.array_split(rows, min(len(rows), 8 * threads))]
    with ThreadPoolExecutor(threads) as pool:
        return [front for solved in pool.map(batch.solve, lifted) for front in batch.fronts(solved)]


def _batch(problem: Problem, solver: str, gains: bool, settings: Mapping[str, Any]) -> BatchSolver:
    chosen = make_settings(settings) if settings else _USUAL, choice("solver", solver, SOLVERS)
    if gains is False or not flag("gains", gains):
        return batch_solver(problem, *chosen)
    if solver != "native" or not problem.state_names:
        raise InputError("gains need the native solver, and a problem with a state")
    return batch_solver(problem, *chosen, gains=True)


def thread_count(threads: int | None, solver: str) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = cores if threads is None else whole("threads", threads)
    return wanted if solver == "native" else 1  # IPOPT's linear solver is not thread-safe
