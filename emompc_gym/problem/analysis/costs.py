"""How large a problem's costs can get."""

import casadi as ca
import numpy as np

from ...common.checks import Floats
from .. import transcription
from ..problem import Problem
from ..symbols import evaluate_rows

LIMIT = 1e15  # of states, and of costs in ordinary units. A run that goes beyond has diverged


def cost_limit(worst: Floats) -> float:
    """`LIMIT`; or more, for costs in such units as Pa². `worst` is from `worst_costs`."""
    return float(np.clip(1e6 * float(worst.max()), LIMIT, 1e30))


def worst_costs(problem: Problem, low: Floats, high: Floats) -> Floats:
    """The highest cost of a step for each objective, then the highest terminal cost, over that range. At least 0."""
    lower, upper = np.hstack([[low, high], problem.control_bounds])
    shares = np.random.default_rng(0).uniform(-1, 2, (128, len(lower))).clip(0, 1)  # mostly on the edges
    points, controls = np.split(lower + shares * (upper - lower), [len(low)], axis=1)
    states, parameters = evaluate_rows(problem.functions["lift"], points)
    x, u, p = transcription.symbols(problem)
    step_costs = transcription.step(problem)(x, u, transcription.known_at(problem, p, 0))[1]
    (running,) = evaluate_rows(ca.Function("running", [x, u, p], [step_costs]), states, controls, parameters)
    costs = np.hstack([running, *evaluate_rows(problem.functions["terminal_cost"], states, parameters)])
    return costs.max(axis=0, initial=0, where=np.isfinite(costs)).clip(max=1e38).astype(np.float32)
