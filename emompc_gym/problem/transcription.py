"""A problem in discrete time: the step, one stage of the horizon, and the whole horizon."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from ..common.checks import Flags
from .problem import Problem
from .symbols import column


def symbols(problem: Problem) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Fresh symbols for state, control and parameters."""
    return (
        ca.SX.sym("x", len(problem.state_names)),
        ca.SX.sym("u", len(problem.control_names)),
        ca.SX.sym("p", len(problem.parameter_names)),
    )


def with_fixed_parameters(problem: Problem, parameters: ca.SX) -> ca.SX:
    """`parameters`, with a number for each that the symmetries fix. Expressions in them are shorter."""
    _, lifted = problem.functions["lift"](ca.SX.sym("coordinates", len(problem.coordinates)))
    pairs = zip(lifted.elements(), parameters.elements(), strict=True)
    return column([value if value.is_constant() else symbol for value, symbol in pairs])


def runge_kutta(rates: Callable[[ca.SX], ca.SX], start: ca.SX, dt: Any) -> ca.SX:
    k1 = rates(start)
    k2 = rates(start + dt / 2 * k1)
    k3 = rates(start + dt / 2 * k2)
    k4 = rates(start + dt * k3)
    return start + dt / 6 * (k1 + 2 * (k2 + k3) + k4)


def stage_symbols(problem: Problem) -> tuple[ca.SX, ca.SX, ca.SX]:
    """For state, control, and what a step knows: the problem's own parameters, the forecasts at its start and end."""
    x, u, _ = symbols(problem)
    return x, u, ca.SX.sym("known", own_parameters(problem) + 2 * len(problem.forecast.names))


def own_parameters(problem: Problem) -> int:
    """How many of the parameters are not values of a forecast."""
    return len(problem.parameter_names) - len(problem.forecast.knots)


def known_at(problem: Problem, parameters: ca.SX, k: int) -> ca.SX:
    """What step k knows. The end of the horizon knows what its last step does."""
    own, knots = ca.vertsplit(parameters, [0, own_parameters(problem), parameters.numel()])
    return column([own, *(problem.forecast.at(knots, problem.h * each) for each in (k, k + 1))])


def _parameters_within(problem: Problem, known: ca.SX, share: float) -> ca.SX:
    """The parameters of the problem's functions, at that share of a step."""
    first, count = own_parameters(problem), len(problem.forecast.names)
    own, start, end = ca.vertsplit(known, [0, first, first + count, first + 2 * count])
    return column([own, problem.forecast.held((1 - share) * start + share * end)])


def step(problem: Problem) -> ca.Function:
    """(state, control, known) -> the state one sample later, and each objective's cost on the way."""
    x, u, known = stage_symbols(problem)
    f, running = problem.functions["dynamics"], problem.functions["running_cost"]

    def at(substep: float) -> ca.SX:
        return _parameters_within(problem, known, substep / problem.substeps)

    if problem.discrete:
        return ca.Function("step", [x, u, known], [f(x, u, at(0)), running(x, u, at(0))])
    dt = problem.h / problem.substeps
    end, cost = x, 0
    for i in range(problem.substeps):
        shares = iter((i, i + 0.5, i + 0.5, i + 1))
        start, end = end, runge_kutta(lambda state: f(state, u, at(next(shares))), end, dt)  # noqa: B023
        cost += dt / 2 * (running(start, u, at(i)) + running(end, u, at(i + 1)))
    if "passing_cost" in problem.functions:
        cost += problem.functions["passing_cost"](x, end, at(0))
    return ca.Function("step", [x, u, known], [end, cost], {"cse": True})


def stage(problem: Problem) -> ca.Function:
    """(state, control, known) -> next state, costs, constraints with the equalities last."""
    x, u, known = stage_symbols(problem)
    end, cost = step(problem)(x, u, known)
    first, last = (_parameters_within(problem, known, share) for share in (0, 1))
    constraints = []
    for name in ("inequality", "equality"):
        values = problem.functions[name](x, u, first), problem.functions[name](end, u, last)
        constraints += [values[side][i] for i, side in _imposed(problem, name)]
    return ca.Function("stage", [x, u, known], [end, cost, column(constraints)], {"cse": True})


def _imposed(problem: Problem, name: str) -> list[tuple[int, int]]:
    """For each row of a stage: which of these constraints it is, and whether at the step's start (0) or end (1)."""
    x, u, p = symbols(problem)
    rows = []
    for i, value in enumerate(problem.functions[name](x, u, p).elements()):
        # No control can change a constraint on the state alone at the start of the horizon.
        mixed = ca.depends_on(value, x) and ca.depends_on(value, u)
        if (mixed and problem.discrete) or not ca.depends_on(value, x):
            rows.append((i, 0))
        else:
            rows += [(i, 0), (i, 1)] if mixed and name == "inequality" else [(i, 1)]
    return rows


def stage_inequalities(problem: Problem) -> np.ndarray:
    """For each of a stage's first constraints, which of the problem's inequalities it is."""
    return np.array([i for i, _ in _imposed(problem, "inequality")], dtype=int)


def terminal(problem: Problem) -> ca.Function:
    """(state, what the last step knows) -> terminal costs, terminal constraints with the equalities last."""
    x, _, known = stage_symbols(problem)
    p = _parameters_within(problem, known, 1)
    cost, *constraints = (problem.functions[f"terminal_{part}"](x, p) for part in ("cost", "inequality", "equality"))
    return ca.Function("terminal", [x, known], [cost, column(constraints)])


def constraint_rows(problem: Problem) -> tuple[np.ndarray, Flags]:
    """For each constraint over the horizon: which expression it comes from, and whether it is an equality."""
    each, last = stage(problem).numel_out(2), terminal(problem).numel_out(1)
    kinds = np.concatenate([np.tile(np.arange(each), problem.horizon), each + np.arange(last)])
    is_equality = np.zeros(each + last, dtype=bool)
    is_equality[each - problem.functions["equality"].numel_out(0) : each] = True
    is_equality[each + last - problem.functions["terminal_equality"].numel_out(0) :] = True
    return kinds, is_equality[kinds]


def horizon(problem: Problem) -> ca.Function:
    """(state, controls, parameters) -> objectives, constraints, states. Controls and states go step by step."""
    x, u, p = symbols(problem)
    controls = ca.SX.sym("controls", u.numel(), problem.horizon)
    advance = stage(problem)
    states, objectives, constraints = [x], 0, []
    for k in range(problem.horizon):
        end, cost, constraint = advance(states[-1], controls[:, k], known_at(problem, p, k))
        states.append(end)
        objectives += cost
        constraints.append(constraint)
    cost, constraint = terminal(problem)(states[-1], known_at(problem, p, problem.horizon - 1))
    results = [objectives + cost, column([*constraints, constraint]), column(states)]
    return ca.Function("horizon", [x, ca.vec(controls), p], results, {"cse": True})
