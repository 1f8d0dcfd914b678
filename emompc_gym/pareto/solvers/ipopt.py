"""The reference back end: IPOPT through CasADi, on the whole horizon as one expression."""

import math

import casadi as ca
import numpy as np

from ...common.checks import Flags, Floats
from ...common.interrupts import finishing
from ...problem import transcription
from ...problem.problem import Problem
from ..status import Status
from .scalar import FEASIBILITY, Goal, Scales, seeks_feasibility, violation_of

_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.tol": 1e-8,
    "ipopt.constr_viol_tol": FEASIBILITY / 10,
    "ipopt.honor_original_bounds": "yes",
    # Starts are near a solution, or are meant to stay in their own basin.
    "ipopt.mu_init": 1e-4,
    "ipopt.bound_push": 1e-4,
    "ipopt.bound_frac": 1e-4,
}


class Ipopt:
    def __init__(self, problem: Problem, is_equality: Flags, scales: Scales, max_iterations: int) -> None:
        self._values, self._optimise, self._restore = _formulate(problem, max_iterations)
        self._lowest = np.where(is_equality, 0.0, -np.inf)
        self._is_equality, self._scales = is_equality, scales
        self._node = np.zeros(0)

    def start_at(self, state: Floats, parameters: Floats) -> None:
        self._node = np.concatenate([state, parameters])

    @finishing
    def evaluate(self, controls: Floats, objectives: Floats, constraints: Floats) -> None:
        objectives[:], constraints[:] = (value.full().ravel() for value in self._values(controls, self._node))

    @finishing
    def minimise(self, goal: Goal, controls: Floats, duals: Floats, objectives: Floats) -> tuple[int, float]:
        if not seeks_feasibility(goal):
            converged = self._solve(goal, controls)
        else:
            converged = True
            if FEASIBILITY < self._violation(controls, objectives) < math.inf:
                self._make_feasible(goal, controls)
        violation = self._violation(controls, objectives)
        if violation > FEASIBILITY:
            return Status.FAILED if math.isinf(violation) else Status.INFEASIBLE, violation
        return Status.SOLVED if converged else Status.NOT_CONVERGED, violation

    def _solve(self, goal: Goal, controls: Floats) -> bool:
        data = np.concatenate([self._node, self._scales.constraints, *goal[:3]])
        result = self._optimise(x0=controls, p=data, lbx=-1, ubx=1, lbg=self._lowest, ubg=0)
        controls[:] = result["x"].full().ravel()
        return self._optimise.stats()["success"]

    def _make_feasible(self, no_goal: Goal, controls: Floats) -> None:
        sizes = self._scales.constraints
        limits = np.concatenate([np.ones(len(controls)), np.full(len(sizes), np.inf)])
        start, data = np.concatenate([controls, np.zeros(len(sizes))]), np.concatenate([self._node, sizes])
        result = self._restore(x0=start, p=data, lbx=-limits, ubx=limits, lbg=self._lowest, ubg=0)
        controls[:] = result["x"].full().ravel()[: len(controls)]
        if float(result["f"]) < 1e-7:  # the squared slacks vanish more slowly than the tolerance asks
            self._solve(no_goal, controls)

    def _violation(self, controls: Floats, objectives: Floats) -> float:
        constraints = np.empty(len(self._lowest))
        self.evaluate(controls, objectives, constraints)
        return violation_of(objectives, constraints, self._is_equality, self._scales.constraints)


def _formulate(problem: Problem, max_iterations: int) -> tuple[ca.Function, ...]:
    x, u, p = transcription.symbols(problem)
    z, node = ca.SX.sym("z", u.numel() * problem.horizon), ca.vertcat(x, p)
    lower, upper = np.tile(problem.control_bounds, problem.horizon)
    controls, known = (
        (lower + upper) / 2 + (upper - lower) / 2 * z,
        transcription.with_fixed_parameters(problem, p),
    )
    objectives, constraints, _ = transcription.horizon(problem)(x, controls, known)

    weights, scales, target = (ca.SX.sym(name, objectives.numel()) for name in Goal._fields[:3])
    goal = ca.dot(weights, objectives) + ca.sumsqr(scales * ca.fmax(0, objectives - target)) / 2
    slacks, sizes = ca.SX.sym("slack", constraints.numel()), ca.SX.sym("size", constraints.numel())
    data = ca.vertcat(node, sizes)
    optimise = {"x": z, "p": ca.vertcat(data, weights, scales, target), "f": goal, "g": constraints / ca.fmin(1, sizes)}
    restore = {"x": ca.vertcat(z, slacks), "p": data, "f": ca.sumsqr(slacks), "g": constraints / sizes - slacks}
    options = _OPTIONS | {"ipopt.max_iter": max_iterations}
    return (
        ca.Function("values", [z, node], [objectives, constraints]),
        ca.nlpsol("optimise", "ipopt", optimise, options),
        ca.nlpsol("restore", "ipopt", restore, options),
    )
