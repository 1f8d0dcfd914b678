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


def step(problem: Problem) -> ca.Function:
    """(state, control, parameters) -> the state one sample later, and each objective's cost on the way."""
    x, u, p = symbols(problem)
    f, running = problem.functions["dynamics"], problem.functions["running_cost"]
    if problem.discrete:
        return ca.Function("step", [x, u, p], [f(x, u, p), running(x, u, p)])
    dt = problem.h / problem.substeps
    end, cost = x, 0
    for _ in range(problem.substeps):
        start, end = end, runge_kutta(lambda state: f(state, u, p), end, dt)
        cost += dt / 2 * (running(start, u, p) + running(end, u, p))
    return ca.Function("step", [x, u, p], [end, cost], {"cse": True})


def stage(problem: Problem) -> ca.Function:
    """(state, control, parameters) -> next state, costs, constraints with the equalities last."""
    x, u, p = symbols(problem)
    end, cost = step(problem)(x, u, p)
    constraints = []
    for name in ("inequality", "equality"):
        function = problem.functions[name]
        for before, after in zip(function(x, u, p).elements(), function(end, u, p).elements(), strict=True):
            # No control can change a constraint on the state alone at the start of the horizon.
            mixed = ca.depends_on(before, x) and ca.depends_on(before, u)
            if mixed and problem.discrete:
                constraints.append(before)
            else:
                constraints += [before, after] if mixed and name == "inequality" else [after]
    return ca.Function("stage", [x, u, p], [end, cost, column(constraints)], {"cse": True})


def terminal(problem: Problem) -> ca.Function:
    """(state, parameters) -> terminal costs, terminal constraints with the equalities last."""
    x, _, p = symbols(problem)
    cost, *constraints = (problem.functions[f"terminal_{part}"](x, p) for part in ("cost", "inequality", "equality"))
    return ca.Function("terminal", [x, p], [cost, column(constraints)])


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
        end, cost, constraint = advance(states[-1], controls[:, k], p)
        states.append(end)
        objectives += cost
        constraints.append(constraint)
    cost, constraint = terminal(problem)(states[-1], p)
    results = [objectives + cost, column([*constraints, constraint]), column(states)]
    return ca.Function("horizon", [x, ca.vec(controls), p], results, {"cse": True})
