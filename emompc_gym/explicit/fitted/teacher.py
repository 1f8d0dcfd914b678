"""The problem whose solutions a network is fitted to: the user's, with its inequalities moved inwards and made soft.

Hard ones would be infeasible wherever the network has erred a little, and the least violating control is no example.
"""

import copy
from typing import NamedTuple

import casadi as ca

from ...common.checks import Floats
from ...problem.problem import Problem
from ...problem.symbols import column

_STIFFNESS = 2.0  # times an objective's scale, for passing an inequality by its unit over the whole horizon


class Softening(NamedTuple):
    units: Floats  # for each inequality, a small distance from it
    margins: Floats
    scales: Floats  # of the objectives


def softened(problem: Problem, softening: Softening) -> Problem:
    limits, running = problem.functions["inequality"], problem.functions["running_cost"]
    if not limits.numel_out(0):
        return problem
    symbols, soft = limits.sx_in(), copy.copy(problem)
    (_, u, p), values = symbols, limits(*symbols)
    if problem.discrete:  # a cost sees the step's start, where no control can change the state
        ahead = limits(problem.functions["dynamics"](*symbols), u, p).elements()
        values = column([now if ca.depends_on(now, u) else ahead[i] for i, now in enumerate(values.elements())])
    excess = (values + softening.margins) / softening.units
    prices = _STIFFNESS * softening.scales / (problem.horizon * (1 if problem.discrete else problem.h))
    cost = running(*symbols) + ca.DM(prices) * ca.sumsqr(ca.if_else(excess <= 0, 0, excess))
    soft.functions = problem.functions | {
        "running_cost": ca.Function("running_cost", symbols, [cost]),
        "inequality": ca.Function("inequality", symbols, [column([])]),
    }
    return soft
