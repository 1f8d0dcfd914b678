"""The reference back end: IPOPT through CasADi, on the whole horizon as one expression."""

import math
from typing import Any

import casadi as ca
import numpy as np

from ...common.checks import Flags, Floats
from ...common.interrupts import finishing
from ...problem import transcription
from ...problem.problem import Problem
from .scalar import FEASIBILITY, Goal, Scales, goal_size, seeks_feasibility, status_of, violation_of, violation_unit

_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.constr_viol_tol": FEASIBILITY / 10,
    "ipopt.honor_original_bounds": "yes",
    # Starts are near a solution, or are meant to stay in their own basin.
    "ipopt.mu_init": 1e-4,
    "ipopt.bound_push": 1e-4,
    "ipopt.bound_frac": 1e-4,
}
# A start that comes with multipliers is pushed only this far into the interior, and its barrier may be as low.
_WARM_PUSH = 1e-6
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_WARM = {"ipopt.warm_start_init_point": "yes", **{f"ipopt.warm_start_{part}": _WARM_PUSH for part in _PUSHES}}
_NEARLY_FEASIBLE = 1e-7  # of the squared slacks, which vanish more slowly than the tolerance asks


class Ipopt:
    """Its multipliers are those of the constraints, and then those of the bounds."""

    tolerance = target_tolerance = 1e-8  # for a weighted sum, and for a reference point

    def __init__(self, problem: Problem, is_equality: Flags, scales: Scales, max_iterations: int) -> None:
        self._values, self._programs = _formulate(problem)
        self._options, self._solvers = _OPTIONS | {"ipopt.max_iter": max_iterations}, dict[Any, ca.Function]()
        self._lowest = np.where(is_equality, 0.0, -np.inf)
        self._is_equality, self._scales = is_equality, scales
        self._node, self._bounds = np.zeros(0), np.tile(transcription.scaled_bounds(problem), problem.horizon)

    def start_at(self, state: Floats, parameters: Floats) -> None:
        self._node = np.concatenate([state, parameters])

    @finishing
    def evaluate(self, controls: Floats, objectives: Floats, constraints: Floats) -> None:
        objectives[:], constraints[:] = (value.full().ravel() for value in self._values(controls, self._node))

    @finishing
    def minimise(self, goal: Goal, controls: Floats, duals: Floats, objectives: Floats) -> tuple[int, float]:
        if not seeks_feasibility(goal):
            converged = self._solve(goal, controls, duals, objectives)
        else:
            converged = True
            if FEASIBILITY < self._violation(controls, objectives) < math.inf:
                self._make_feasible(goal, controls, objectives)
        violation = self._violation(controls, objectives)
        return status_of(converged, violation), violation

    def _solver(self, program: str, tolerance: float, warm: bool) -> ca.Function:
        if (key := (program, tolerance, warm)) not in self._solvers:
            options = self._options | {"ipopt.tol": tolerance}
            options |= _WARM | {"ipopt.mu_init": max(_WARM_PUSH, tolerance / 10)} if warm else {}
            self._solvers[key] = ca.nlpsol(program, "ipopt", self._programs[program], options)
        return self._solvers[key]

    def _solve(self, goal: Goal, controls: Floats, duals: Floats, objectives: Floats) -> bool:
        of_constraints = list(map(violation_unit, self._scales.constraints.tolist()))
        rows, data = len(self._lowest), np.concatenate([self._node, of_constraints, *goal[:3]])
        solver = self._solver(
            "optimise", self.target_tolerance if goal.scales.any() else self.tolerance, bool(duals.any())
        )
        # As the native solver's, they are kept relative to the goal's size.
        units = np.append(of_constraints, np.ones(len(controls)))
        given = np.nan_to_num(duals * units * goal_size(goal, objectives, self._scales.objectives))
        start = {"x0": controls, "lam_g0": given[:rows], "lam_x0": given[rows:]}
        result = solver(**start, p=data, lbx=self._bounds[0], ubx=self._bounds[1], lbg=self._lowest, ubg=0)
        controls[:], converged = result["x"].full().ravel(), solver.stats()["success"]
        objectives[:] = self._values(controls, self._node)[0].full().ravel() if goal.scales.any() else objectives
        size = goal_size(goal, objectives, self._scales.objectives)
        duals[:] = (
            np.append(result["lam_g"].full(), result["lam_x"].full()) / (units * size) if converged and size > 0 else 0
        )
        return converged

    def _make_feasible(self, no_goal: Goal, controls: Floats, objectives: Floats) -> None:
        sizes = self._scales.constraints
        lower, upper = np.hstack([self._bounds, np.tile([[-np.inf], [np.inf]], len(sizes))])
        start, data = np.concatenate([controls, np.zeros(len(sizes))]), np.concatenate([self._node, sizes])
        result = self._solver("restore", self.tolerance, False)(
            x0=start, p=data, lbx=lower, ubx=upper, lbg=self._lowest, ubg=0
        )
        controls[:] = result["x"].full().ravel()[: len(controls)]
        if float(result["f"]) < _NEARLY_FEASIBLE:
            self._solve(no_goal, controls, np.zeros(len(start)), objectives)

    def _violation(self, controls: Floats, objectives: Floats) -> float:
        constraints = np.empty(len(self._lowest))
        self.evaluate(controls, objectives, constraints)
        return violation_of(objectives, constraints, self._is_equality, self._scales.constraints)


def _formulate(problem: Problem) -> tuple[ca.Function, dict[str, Any]]:
    x, u, p = transcription.symbols(problem)
    z, node = ca.SX.sym("z", u.numel() * problem.horizon), ca.vertcat(x, p)
    controls, known = transcription.unscaled(problem.control_range, z), transcription.with_fixed_parameters(problem, p)
    objectives, constraints, _ = transcription.horizon(problem)(x, controls, known)

    weights, scales, target = (ca.SX.sym(name, objectives.numel()) for name in Goal._fields[:3])
    goal = ca.dot(weights, objectives) + ca.sumsqr(scales * ca.fmax(0, objectives - target)) / 2
    slacks, sizes = ca.SX.sym("slack", constraints.numel()), ca.SX.sym("size", constraints.numel())
    data = ca.vertcat(node, sizes)
    optimise = {"x": z, "p": ca.vertcat(data, weights, scales, target), "f": goal, "g": constraints / sizes}
    restore = {"x": ca.vertcat(z, slacks), "p": data, "f": ca.sumsqr(slacks), "g": constraints / sizes - slacks}
    return ca.Function("values", [z, node], [objectives, constraints]), {"optimise": optimise, "restore": restore}
