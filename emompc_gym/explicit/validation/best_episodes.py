"""The best whole episode of a problem from a start, by IPOPT on a multiple shooting. No controller can beat it."""

import math

import casadi as ca
import numpy as np

from ...common.checks import Floats
from ...problem import transcription
from ...problem.problem import Problem

_OPTIONS = {"print_level": 0, "sb": "yes", "max_iter": 100, "tol": 1e-6, "mu_init": 1e-4}


class BestEpisodes:
    def __init__(self, problem: Problem, steps: int) -> None:
        stage, terminal = transcription.stage(problem), transcription.terminal(problem)
        x, u = ca.MX.sym("x", len(problem.state_names), steps + 1), ca.MX.sym("u", len(problem.control_names), steps)
        known, weights = ca.MX.sym("known", stage.numel_in(2), steps), ca.MX.sym("w", len(problem.objective_names))
        ends, costs, limits = stage.map(steps)(x[:, :-1], u, known)
        last_costs, last_limits = terminal(x[:, -1], known[:, -1])
        program = {
            "x": ca.veccat(x, u),
            "p": ca.veccat(weights, known),
            "f": ca.dot(weights, ca.sum2(costs) + last_costs),
            "g": ca.veccat(ends - x[:, 1:], limits, last_limits),
        }
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        self._solver = ca.nlpsol("episode", "ipopt", program, quiet | {"ipopt": _OPTIONS})
        is_equality = transcription.constraint_rows(problem, steps)[1]
        self._lowest = np.append(np.zeros(ends.numel()), np.where(is_equality, 0, -np.inf))
        self._control_bounds = np.tile(problem.control_bounds, steps)

    def __call__(self, weights: Floats, known: Floats, states: Floats, controls: Floats) -> float:
        """The least weighted cost near an episode, from its first state. NaN if IPOPT fails.

        `known` and `controls` have a row for each step, and `states` one more.
        """
        free = np.full(states[1:].size, np.inf)
        lowest, highest = np.hstack([np.tile(states[0], (2, 1)), [-free, free], self._control_bounds])
        guess, given = np.append(states, controls), np.append(weights, known)
        found = self._solver(x0=guess, p=given, lbx=lowest, ubx=highest, lbg=self._lowest, ubg=0)
        return float(found["f"]) if self._solver.stats()["success"] else math.nan
