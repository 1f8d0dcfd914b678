"""Solving many nodes of one problem, with a second attempt at those that fail."""

import functools
import threading
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..common.checks import Flags, Floats
from ..problem.problem import Problem
from ..problem.symbols import evaluate_rows
from ..problem.transcription import constraint_rows
from .algorithm.node import Solutions, empty_solutions, solve_node, solve_nodes
from .algorithm.partial_front import PartialFront, Plan
from .algorithm.plan import make_partial_front, make_plan
from .front import Front, make_front
from .settings import SolverSettings
from .solvers.first_start import first_starts
from .solvers.ipopt import Ipopt
from .solvers.newton import make_newton
from .solvers.shooting import make_shooting, simulate_rows
from .status import Status

SOLVERS = ("native", "ipopt")
_RETRY_STARTS = 6


class Nodes(NamedTuple):
    states: Floats
    parameters: Floats
    starts: Floats  # the first of each node's starts
    defined: Flags  # within the problem's domain
    follows: Flags  # to be started from the node before


def lift(problem: Problem, points: Floats) -> Nodes:
    states, parameters = evaluate_rows(problem.functions["lift"], points)
    (domain,) = evaluate_rows(problem.functions["domain"], states, parameters)
    starts = first_starts(problem, states, parameters)
    return Nodes(states, parameters, starts, np.all(domain > 0, axis=1), np.zeros(len(points), dtype=bool))


class BatchSolver:
    """With the native solver, `solve` uses no CasADi, and several threads may call it at once."""

    def __init__(self, problem: Problem, settings: SolverSettings, solver: str = "native") -> None:
        self.problem, self.settings, self.solver = problem, settings, solver
        sizes = (len(problem.objective_names), problem.horizon, len(problem.control_names))
        self._plan = make_plan(*sizes, settings)
        self._retry_plan = make_plan(*sizes, replace(settings, starts=_RETRY_STARTS), skip=settings.starts)
        self._kinds, self._is_equality = constraint_rows(problem)
        self._shooting = make_shooting(problem) if solver == "native" else None
        self._thread = threading.local()

    def solve(self, nodes: Nodes) -> Solutions:
        """Controls come back in physical units."""
        out = self._attempt(nodes, self._plan, self.settings.max_iterations)
        failed = np.flatnonzero((out.statuses > Status.COLLAPSED) & nodes.defined)
        if len(failed):
            again = Nodes._make(array[failed] for array in nodes)._replace(follows=np.zeros(len(failed), dtype=bool))
            again.starts[:] = self._retry_plan.starts[0]
            retried = self._attempt(again, self._retry_plan, 4 * self.settings.max_iterations)
            less_violating = (retried.statuses == Status.INFEASIBLE) & (
                retried.violations < 0.99 * out.violations[failed]
            )
            better = (retried.statuses < out.statuses[failed]) | less_violating
            for first, second in zip(out, retried, strict=True):
                first[failed[better]] = second[better]
        lower, upper = np.tile(self.problem.control_bounds, self.problem.horizon)
        np.multiply(out.controls, (upper - lower) / 2, out=out.controls)
        np.clip(np.add(out.controls, (lower + upper) / 2, out=out.controls), lower, upper, out=out.controls)
        return out

    def _attempt(self, nodes: Nodes, plan: Plan, max_iterations: int) -> Solutions:
        out = empty_solutions(len(nodes.states), plan)
        out.statuses[nodes.defined] = Status.UNUSED
        front, backend = self._workspace(max_iterations)
        if self.solver == "native":
            solve_nodes(backend, front, plan, nodes.states, nodes.parameters, nodes.starts, nodes.follows, out)
            return out
        for node in np.flatnonzero(nodes.defined).tolist():
            backend.start_at(nodes.states[node], nodes.parameters[node])
            front.first_start[:] = nodes.starts[node]
            with np.errstate(invalid="ignore", over="ignore"):  # such values end in a status
                solve_node(backend, front, plan, out, node, nodes.follows[node])
        return out

    def _workspace(self, max_iterations: int) -> tuple[PartialFront, Any]:
        """The calling thread's own."""
        made = vars(self._thread).setdefault("workspaces", {})
        if max_iterations not in made:
            front = make_partial_front(self._plan, self._kinds)
            setup = (self._is_equality, front.scales, max_iterations)
            shooting = self._shooting  # each solver copies it
            made[max_iterations] = front, make_newton(shooting, *setup) if shooting else Ipopt(self.problem, *setup)
        return made[max_iterations]

    def evaluate(self, states: Floats, parameters: Floats, controls: Floats) -> tuple[Floats, Floats]:
        """For rows of physical controls: the objectives, and each step's worst violation; the end's is the last's."""
        (lower, upper), rows, steps = self.problem.control_bounds, len(states), self.problem.horizon
        scaled = ((2 * controls - lower - upper) / (upper - lower)).reshape(rows, -1)
        objectives, constraints = np.empty((rows, len(self._plan.minima))), np.empty((rows, len(self._kinds)))
        shooting = self._workspace(self.settings.max_iterations)[1].shooting
        simulate_rows(shooting, states, parameters, scaled, objectives, constraints)
        excess = np.where(self._is_equality, np.abs(constraints), constraints)
        stages = steps * shooting.stage_constraints
        violations = excess[:, :stages].reshape(rows, steps, stages // steps).max(axis=2, initial=0)
        violations[:, -1] = np.maximum(violations[:, -1], excess[:, stages:].max(axis=1, initial=0))
        return objectives, violations

    def fronts(self, solved: Solutions) -> list[Front]:
        controls = solved.controls.reshape(*solved.controls.shape[:2], self.problem.horizon, -1)
        distinct = np.diff(solved.objectives[:, :, 0]).min(axis=1) > 0  # the usual case, and a quick one
        return [
            Front(own.copy(), objectives.copy(), Status(status), violation)
            if whole
            else make_front(own, objectives, count, status, violation)
            for whole, own, objectives, count, status, violation in zip(
                distinct, controls, solved.objectives, *(array.tolist() for array in solved[2:]), strict=True
            )
        ]


@functools.lru_cache(maxsize=16)
def batch_solver(problem: Problem, settings: SolverSettings, solver: str) -> BatchSolver:
    """Making one costs as much as a hundred fronts, and uses CasADi, which is not for two threads at once."""
    return BatchSolver(problem, settings, solver)
