"""Whether a coordinate can change a problem's Pareto set."""

import casadi as ca
import numpy as np

from ...common.checks import Floats
from .. import transcription
from ..problem import Problem
from ..symbols import evaluate_rows

_PLANS, _SHIFTS = 4, np.array([0, 0.1, -0.1, 1, -1, 10, -10])  # times the coordinate's value, or 1


@np.errstate(all="ignore")
def matters(problem: Problem, points: Floats, index: int) -> bool:
    """It does not if at those points it changes no constraint, and each objective alike for every plan."""
    horizon = transcription.horizon(problem)
    return any(_matters_at(problem, horizon, point, index) for point in points)


def _matters_at(problem: Problem, horizon: ca.Function, point: Floats, index: int) -> bool:
    points = np.tile(point, (len(_SHIFTS), 1))
    points[:, index] += _SHIFTS * (abs(point[index]) or 1)
    states, parameters = evaluate_rows(problem.functions["lift"], points.repeat(_PLANS, axis=0))
    lower, upper = np.tile(problem.control_range, problem.horizon)
    plans = lower + (upper - lower) * np.random.default_rng(0).uniform(0.3, 0.7, (_PLANS, len(lower)))
    found = evaluate_rows(horizon, states, np.tile(plans, (len(_SHIFTS), 1)), parameters)
    objectives, constraints = (each.reshape(len(_SHIFTS), _PLANS, -1) for each in found[:2])
    differences = np.concatenate([objectives - objectives[:, :1], constraints], axis=2)
    rounding = 1e-10 * np.abs(np.concatenate([objectives, constraints], axis=2))
    return bool((np.abs(differences - differences[0]) > 1e-6 * np.abs(differences[0]) + rounding).any())
