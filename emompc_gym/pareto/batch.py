"""Solving many nodes of one problem, with a second attempt at those that fail."""

import functools
import threading
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ..codegen.jit import jit, unchecked
from ..codegen.kernel import Kernel
from ..codegen.reference import by_reference
from ..codegen.vectors import fill
from ..common.checks import Floats
from ..common.interrupts import interruptible
from ..problem.problem import Problem
from ..problem.symbols import column
from .algorithm.node import Nodes, Solutions, empty_solutions, solve_each, solve_natively
from .algorithm.partial_front import Plan
from .algorithm.plan import make_plan
from .front import Front, distinct_slots
from .settings import SolverSettings
from .solvers.first_start import first_starts
from .solvers.scalar import Compiled, Point, evaluate, start_at
from .status import Status
from .workspace import Workspace, Workspaces

SOLVERS = ("native", "ipopt")
_RETRY_STARTS, _RETRY_ITERATIONS = 6, 4  # new starts, and times the usual iterations
_CLEARLY_LESS = 0.99  # times the first attempt's violation
_COLLAPSED, _STATUSES = int(Status.COLLAPSED), list(Status)


def lift(problem: Problem, points: Floats) -> Nodes:
    lifted, size = _lifting(problem).rows(np.ascontiguousarray(points, float)), len(problem.state_names)
    states, parameters = lifted[:, :size].copy(), lifted[:, size:-1].copy()
    starts = first_starts(problem, states, parameters)
    return Nodes(states, parameters, *starts, lifted[:, -1].astype(bool), np.zeros(len(points), dtype=bool))


@functools.lru_cache(maxsize=16)
@interruptible
def _lifting(problem: Problem) -> Kernel:
    """point -> state, parameters, and whether they are in the domain."""
    point = ca.SX.sym("point", len(problem.coordinates))
    lifted = problem.functions["lift"](point)
    inside = ca.logic_all(column([1, problem.functions["domain"](*lifted) > 0]))
    return Kernel(ca.Function("lift", [point], [column([*lifted, inside])]))


class BatchSolver:
    """With the native solver, `solve` uses no CasADi, and several threads may call it at once."""

    def __init__(self, problem: Problem, settings: SolverSettings, solver: str = "native", gains: bool = False) -> None:
        self.problem, self.settings, self.solver, self._gains = problem, settings, solver, gains
        self._workspaces = made = Workspaces(problem, solver, gains)
        sizes = (len(problem.objective_names), problem.horizon, len(problem.control_names))
        inequalities = np.flatnonzero(~made.is_equality[: made.stage_constraints * problem.horizon])
        self.plan = make_plan(*sizes, settings)._replace(screens_starts=made.window_steps > 0, path_limits=inequalities)
        self._retry_plan = make_plan(*sizes, replace(settings, starts=_RETRY_STARTS), skip=settings.starts)
        self._range, self._bounds = (
            np.tile(each, problem.horizon) for each in (problem.control_range, problem.control_bounds)
        )
        self._thread, self._kernel = threading.local(), None

    def solve(self, nodes: Nodes) -> Solutions:
        """Controls come back in physical units."""
        out = self._attempt(nodes, self.plan, self.settings.max_iterations)
        if max(out.statuses.tolist(), default=0) > _COLLAPSED:
            self._try_again(nodes, out)
        _unscale(out.controls, self._range, self._bounds)
        return out

    def _try_again(self, nodes: Nodes, out: Solutions) -> None:
        failed = np.flatnonzero((out.statuses > Status.COLLAPSED) & nodes.defined)
        again = Nodes._make(array[failed] for array in nodes)._replace(follows=np.zeros(len(failed), dtype=bool))
        again.starts[:], again.feedback[:] = self._retry_plan.starts[0], 0
        retried = self._attempt(again, self._retry_plan, _RETRY_ITERATIONS * self.settings.max_iterations)
        less_violating = retried.violations < _CLEARLY_LESS * out.violations[failed]
        better = (retried.statuses < out.statuses[failed]) | ((retried.statuses == Status.INFEASIBLE) & less_violating)
        for first, second in zip(out, retried, strict=True):
            first[failed[better]] = second[better]

    def _attempt(self, nodes: Nodes, plan: Plan, max_iterations: int) -> Solutions:
        backend, front, window, _ = self.workspace(max_iterations)
        out = empty_solutions(len(nodes.states), plan, len(front.first_feedback) if self._gains else 0)
        arguments = backend, front, plan, window, nodes, out
        if self.solver == "native":
            self._kernel = self._kernel or interruptible(unchecked)(solve_natively, *arguments)
            self._kernel(*arguments)
        else:
            with np.errstate(invalid="ignore", over="ignore"):  # such values end in a status
                solve_each(*arguments)
        return out

    def workspace(self, max_iterations: int) -> Workspace:
        """The calling thread's own."""
        made = vars(self._thread)
        if (key := str(max_iterations)) not in made:
            made[key] = interruptible(self._workspaces.make)(self.plan, max_iterations)
        return made[key]

    def evaluate(self, states: Floats, parameters: Floats, controls: Floats) -> tuple[Floats, Floats]:
        """For rows of physical controls: the objectives, and each step's worst violation; the end's is the last's."""
        (lower, upper), rows, steps = self._range, len(states), self.problem.horizon
        scaled = (2 * controls.reshape(rows, -1) - lower - upper) / (upper - lower)
        is_equality = self._workspaces.is_equality
        objectives, constraints = np.empty((rows, len(self.plan.minima))), np.empty((rows, len(is_equality)))
        backend, front, *_ = self.workspace(self.settings.max_iterations)
        _evaluate_rows(backend, states, parameters, scaled, front.feedback[0], objectives, constraints)
        excess = np.where(is_equality, np.abs(constraints), constraints)
        stages = steps * self._workspaces.stage_constraints
        violations = excess[:, :stages].reshape(rows, steps, stages // steps).max(axis=2, initial=0)
        violations[:, -1] = np.maximum(violations[:, -1], excess[:, stages:].max(axis=1, initial=0))
        return objectives, violations

    def fronts(self, solved: Solutions) -> list[Front]:
        controls, fronts = solved.controls.reshape(*solved.controls.shape[:2], self.problem.horizon, -1), []
        facts = zip(solved.counts.tolist(), solved.statuses.tolist(), solved.violations.tolist(), strict=True)
        for node, (count, status, violation) in enumerate(facts):
            objectives = solved.objectives[node]
            distinct = len(set(objectives[:count, 0].tolist())) == count  # the usual case, and a quick one
            keep: Any = slice(count) if distinct else distinct_slots(objectives, count)
            gains = self._gains_of(solved.feedback[node, keep], solved.slopes[node, keep]) if self._gains else ()
            fronts.append(
                Front(controls[node, keep].copy(), objectives[keep].copy(), _STATUSES[status], violation, *gains)
            )
        return fronts

    def _gains_of(self, feedback: Floats, slopes: Floats) -> tuple[Floats, Floats, Floats]:
        shape = len(feedback), self.problem.horizon, len(self.problem.state_names)
        states, gains = np.split(feedback, [shape[1] * shape[2]], axis=1)
        half_ranges = np.ptp(self.problem.control_range, axis=0) / 2
        weights = slopes / slopes.sum(axis=1, keepdims=True).clip(1e-300)
        return (gains.reshape(*shape, -1) * half_ranges).mT.copy(), states.reshape(shape).copy(), weights


@jit
def _unscale(controls: Floats, sides: Floats, bounds: Floats) -> None:
    for node in range(len(controls)):
        for slot in range(controls.shape[1]):
            for i in range(controls.shape[2]):
                lower, upper = bounds[0, i], bounds[1, i]
                value = (sides[0, i] + sides[1, i]) / 2 + (sides[1, i] - sides[0, i]) / 2 * controls[node, slot, i]
                controls[node, slot, i] = lower if value < lower else upper if value > upper else value


@jit
def _evaluate_rows(
    compiled: Compiled,
    states: Floats,
    parameters: Floats,
    controls: Floats,
    room: Floats,
    objectives: Floats,
    constraints: Floats,
) -> None:
    backend = by_reference(compiled)
    for row in range(len(states)):
        start_at(backend, states[row], parameters[row], 0)
        fill(room, 0.0)
        evaluate(backend, Point(controls[row], constraints[row], room, objectives[row]), constraints[row])


@functools.lru_cache(maxsize=16)
@interruptible
def batch_solver(problem: Problem, settings: SolverSettings, solver: str, gains: bool = False) -> BatchSolver:
    """Making one costs as much as a hundred fronts, and uses CasADi, which is not for two threads at once."""
    return BatchSolver(problem, settings, solver, gains)
