"""Moving points by a problem's symmetries, with numbers in place of expressions."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from ...common.checks import Floats
from ..problem import Problem
from ..symbols import column, evaluate_rows
from ..transcription import symbols
from .groups import Symmetry


def variable_names(problem: Problem) -> tuple[str, ...]:
    return (*problem.state_names, *problem.control_names, *problem.parameter_names)


def action(problem: Problem, symmetry: Symmetry) -> ca.Function:
    """(element, state, control, parameters) -> the moved state, control and parameters."""
    element, parts = ca.SX.sym("element", len(symmetry.sample(np.random.default_rng(0)))), symbols(problem)
    point = dict(zip(variable_names(problem), column(parts).elements(), strict=True))
    point |= symmetry.act(element, point)
    groups = (problem.state_names, problem.control_names, problem.parameter_names)
    return ca.Function("act", [element, *parts], [column([point[name] for name in names]) for names in groups])


def scatter(
    problem: Problem, actions: Sequence[ca.Function], states: Floats, parameters: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Representatives, all moved by one random element of each symmetry. `actions` are those symmetries'."""
    controls = np.zeros((len(states), len(problem.control_names)))
    for symmetry, act in zip(reversed(problem.symmetries), reversed(actions), strict=True):
        if rng.uniform() < 0.75:  # a sample is never the identity
            elements = np.tile(symmetry.sample(rng), (len(states), 1))
            states, _, parameters = evaluate_rows(act, elements, states, controls, parameters)
    return states, parameters
