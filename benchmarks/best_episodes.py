"""The best whole episode of a problem from a start, by IPOPT on a multiple shooting of its own."""

import casadi as ca
import numpy as np

from emompc_gym.explicit.loop.signals import step_by_step
from emompc_gym.problem import transcription


class BestEpisodes:
    def __init__(self, problem, steps):
        self._problem, self._steps = problem, steps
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
        options = {"print_time": False, "expand": True, "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 300}}
        self._solver = ca.nlpsol("episode", "ipopt", program, options)
        is_equality = transcription.constraint_rows(problem.replace(horizon=steps))[1]
        self._lowest = np.append(np.zeros(ends.numel()), np.where(is_equality, 0, -np.inf))

    def __call__(self, start, weights, states, controls):
        """The least weighted cost near that guess; NaN if IPOPT fails. `start` is one row of `Starts`."""
        forecasts = step_by_step(self._problem, start.series, self._steps, 0)[0, :, : 2 * start.series.shape[1]]
        known = np.hstack([start.parameters.repeat(self._steps, axis=0), forecasts])
        bounds = [
            np.concatenate([start.states[0], np.full(states[1:].size, sign * np.inf), np.tile(side, self._steps)])
            for sign, side in zip((-1, 1), self._problem.control_bounds, strict=True)
        ]
        guess, given = np.append(states, controls), np.append(weights, known)
        found = self._solver(x0=guess, p=given, lbx=bounds[0], ubx=bounds[1], lbg=self._lowest, ubg=0)
        return float(found["f"]) if self._solver.stats()["success"] else np.nan
