"""What the Newton method asks of a way to take its step: `dense` or `riccati`.

The step p of the controls minimises a model of the augmented Lagrangian,

    g·p + ½ pᵀ H p + Σ max(0, e_i + μ_i C_i·p)² / (2 μ_i),    lower ≤ u + p ≤ upper,

without the max for equalities. H = ∇²(w·J + y·c) + Σ b_j ∇J_j ∇J_jᵀ. The model always has a minimum.
"""

from typing import Any, NamedTuple

import numpy as np

from ...codegen.reference import by_kind
from ...common.checks import Flags, Floats
from .scalar import Point
from .stages import Stages

GOAL_SIZE, PENALTY = range(2)  # the entries of `Terms.levels`


class Terms(NamedTuple):
    """What the model takes from the goal and from the penalty."""

    weights: Floats  # w = ∂goal/∂J
    curvatures: Floats  # b = ∂²goal/∂J²
    penalties: Floats  # μ
    estimates: Floats  # e going in; the constraints' multipliers coming out
    sizes: Floats  # how much the controls can change each constraint
    levels: Floats  # how much they can change the goal; and μ, in terms of those two
    is_equality: Flags
    lower: Floats  # the bounds of all controls: -1 and 1, or beyond if they are far wider than their range
    upper: Floats


def make_terms(objectives: int, is_equality: Flags, bounds: Floats) -> Terms:
    rows = len(is_equality)
    arrays = map(np.zeros, (objectives, objectives, rows, rows, rows, 2))
    return Terms._make([*arrays, is_equality, *np.array(bounds, float)])


class Trial(NamedTuple):
    controls: Floats
    feedback: Floats
    objectives: Floats
    constraints: Floats


@by_kind
def prepare(step: Any, stages: Stages, terms: Terms, first: bool) -> None:
    """The stages have new derivatives, which are the `first` of a solve or not."""


@by_kind
def propose(
    step: Any, stages: Stages, terms: Terms, point: Point, radius: float, same_model: bool, trial: Trial
) -> tuple[float, float]:
    """Write the trial's controls and feedback. Returns the predicted reduction, and the largest entry of p.

    That is at most `radius`. `same_model` says that nothing but the radius has changed since the last call.
    """
    raise NotImplementedError


@by_kind
def write_gains(step: Any, stages: Stages, terms: Terms, controls: Floats, feedback: Floats) -> None:
    """At a solution: how its controls follow the states, while the same constraints stay active."""
