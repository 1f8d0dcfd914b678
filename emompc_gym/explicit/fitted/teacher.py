"""The problem whose solutions a network is fitted to: the user's, with its inequalities moved inwards and made soft.

Hard ones would be infeasible wherever the network has erred a little, and the least violating control is no example.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ...common.checks import Flags, Floats
from ...problem.problem import Problem
from ...problem.symbols import column
from ...problem.transcription import symbols

_PRICE_OF_A_MARGIN = 2.0  # times an objective's scale, for entering it by its unit over the whole horizon


class Softening(NamedTuple):
    is_soft: Flags  # for each inequality. One on the control alone stays as it is
    units: Floats  # a small distance from it
    margins: Floats
    scales: Floats  # of the objectives
    stiffness: float = 16.0  # the price of passing the inequality itself, so that none is broken for a margin


def softened(problem: Problem, softening: Softening) -> Problem:
    x, u, p = symbols(problem)
    functions = problem.functions
    values = functions["inequality"](x, u, p)
    hard = [value for value, is_soft in zip(values.elements(), softening.is_soft, strict=True) if not is_soft]
    if problem.discrete:  # a cost sees the step's start, where no control can change the state
        ahead = functions["inequality"](functions["dynamics"](x, u, p), u, p).elements()
        values = column([now if ca.depends_on(now, u) else ahead[i] for i, now in enumerate(values.elements())])

    def squares(margins: Floats | float) -> ca.SX:
        excess = ((values + margins) / softening.units)[np.flatnonzero(softening.is_soft).tolist()]
        return ca.sumsqr(ca.if_else(excess <= 0, 0, excess))

    penalty = _PRICE_OF_A_MARGIN * squares(softening.margins) + softening.stiffness * squares(0)
    prices = softening.scales / (problem.horizon * (1 if problem.discrete else problem.h))
    cost = functions["running_cost"](x, u, p) + ca.DM(prices) * penalty
    return problem.replace(running_cost=cost, inequality=hard or None, soft_inequality=None, soft_price=None)
