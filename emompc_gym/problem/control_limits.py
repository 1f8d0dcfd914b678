"""Hard inequalities that no state enters, such as a limit on the length of a voltage vector.

Like a control's bounds, they can be kept exactly whatever has happened before.
"""

import casadi as ca
import numpy as np

from ..common.checks import Flags
from .problem import Problem
from .transcription import admissible, symbols


def on_control_alone(problem: Problem) -> Flags:
    """For each inequality."""
    x, u, p = symbols(problem)
    values = problem.functions["inequality"](x, u, p).elements()
    return np.array([ca.depends_on(each, u) and not ca.depends_on(each, x) for each in values], bool)


def within_limits(problem: Problem, state: ca.SX, parameters: ca.SX, control: ca.SX, sweeps: int = 3) -> ca.SX:
    """The control, moved onto each limit that it breaks by Newton's steps; and then made `admissible`."""
    x, u, p = symbols(problem)
    values, squares = problem.functions["inequality"](x, u, p), ca.DM(np.ptp(problem.control_range, axis=0) ** 2)
    control = admissible(problem, state, control)
    for i in np.flatnonzero(on_control_alone(problem)).tolist() * sweeps:
        slope = ca.gradient(values[i], u)
        length = ca.dot(slope, squares * slope)  # in units of the controls' ranges
        moved = u - ca.if_else(ca.logic_and(values[i] > 0, length > 0), values[i] * squares * slope / length, 0)
        control = admissible(problem, state, ca.Function("moved", [u, p], [moved])(control, parameters))
    return control
