"""Other ways to write the same problem."""

import casadi as ca
import numpy as np

from emompc_gym import Problem
from emompc_gym.problem import transcription


class Rewritten:
    """A problem in other units and with its states in another order. `point` and `front` translate."""

    def __init__(self, problem, rng, units=True, order=True, redundant=None, wide=None):
        """`redundant` is a box of the states that no plan comes near. `wide` multiplies the bounds.

        The bounds as they were then become inequalities, so the solutions stay the same.
        """

        def factors(count):
            return 10.0 ** rng.integers(-4, 6, count) if units else np.ones(count)

        functions, size = problem.functions, len(transcription.own_state_names(problem))
        own = transcription.own_parameter_names(problem)
        self.states, self.controls = factors(size), factors(len(problem.control_names))
        self.order = rng.permutation(size) if order else np.arange(size)
        self.objectives, self.problem = factors(len(problem.objective_names)), problem

        x, u, rate = (ca.SX.sym(name, count) for name, count in (("x", size), *[(n, len(self.controls)) for n in "ur"]))
        parameters, forecasts = (
            ca.vertcat(ca.SX(0, 1), *map(ca.SX.sym, each)) for each in (own, problem.forecast.names)
        )
        old_x, old_u = x[np.argsort(self.order).tolist()] / self.states, u / self.controls
        last = [old_u - problem.h * rate / self.controls] if problem.remembered else []
        p = ca.vertcat(parameters, problem.forecast.held(forecasts))
        step, end = (ca.vertcat(old_x, *last), old_u, p), (ca.vertcat(old_x, *(0 * each for each in last)), p)

        limits = functions["inequality"](*step)
        limits = [limits * factors(limits.numel())] if limits.numel() else []
        lower, upper = problem.control_bounds * self.controls
        if wide:
            limits += [ca.DM(lower) <= u, u <= ca.DM(upper)]
            lower, upper = np.where(lower < 0, wide * lower, lower), np.where(upper > 0, wide * upper, upper)
        if redundant is not None:
            low, high = (ca.DM((side * self.states)[self.order]) for side in redundant)
            limits += [*limits[:1], (low <= x) <= high, x <= np.inf, x[0] >= -1e20]

        moved = (functions["dynamics"](*step)[:size] * self.states)[self.order.tolist()]
        rates = {"control_rate": rate, "rate_bounds": problem.rate_bounds * self.controls} if last else {}
        self.new = Problem(
            state=x,
            control=u,
            parameters=parameters,
            forecast=forecasts if problem.forecast.names else None,
            forecast_times=problem.forecast.times or None,
            dynamics=moved,
            running_cost=functions["running_cost"](*step) * self.objectives,
            terminal_cost=functions["terminal_cost"](*end) * self.objectives,
            inequality=limits or None,
            control_bounds=(lower, upper),
            **{key: getattr(problem, key) for key in ("horizon", "h", "substeps", "integrator")},
            **rates,
        )

    def point(self, old):
        size, last = len(self.states), self.problem.remembered
        states, lasts, rest = np.split(np.asarray(old, float), [size, size + last])
        return np.concatenate([(states * self.states)[self.order], lasts * self.controls[:last], rest])

    def front(self, new):
        return new.objectives / self.objectives


def distance(first, second):
    """Between two fronts: by what share of an objective's range a point of either lies beyond the other's polyline."""
    ranges = np.ptp(first, axis=0) + 1e-6 * np.abs(first).max(axis=0)

    def beyond(points, front):
        shares = np.linspace(0, 1, 200)[:, np.newaxis, np.newaxis]
        line = np.vstack([front, *(front[:-1] + shares * np.diff(front, axis=0))])
        return ((line - points[:, np.newaxis]) / ranges).max(axis=2).min(axis=1).max()

    return max(beyond(first, second), beyond(second, first))
