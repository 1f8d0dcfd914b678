"""The Newton step by Riccati recursions. Its time and memory are linear in the horizon, and it gives feedback gains.

Where the model is not convex, or its active constraints are not found, the diagonal of each stage's Hessian is
boosted. That damps the states of negative curvature; damping the controls alone would have to grow with the
horizon. A step that is too long is shortened along its line.
"""

import math
from typing import NamedTuple

from ...codegen.jit import helper
from ...codegen.pointer import pointer
from ...codegen.vectors import copy, dot
from ...common.checks import Floats
from .recursion import Recursion, go_backwards, make_recursion
from .riccati_functions import RiccatiKernels
from .scalar import Point
from .stage_functions import StageModel
from .stages import Stages
from .step import GOAL_SIZE, Terms, Trial, prepare, propose, write_gains
from .switching import FOUND, Guess, bound_at, find_active, guess_as_before, impose, make_guess

_RIDGE = 1e-12  # of the goal's size: it keeps a flat direction from counting as negative
_ROUNDING = 1e-13  # of the goal's size: the model may seem to rise by this much
_LEAST_BOOST, _BOOST_GROWTH, _MOST_BOOSTS = 0.1, 4.0, 30
_BOOST_DAMPING = 1e-3  # of the goal's size, for each boost²: a zero on the diagonal gains nothing from a boost
_RESTORING_DAMPING = 0.1  # of the squared violation, as in Levenberg and Marquardt's method: a short way to feasibility


class Riccati(NamedTuple):
    recursion: Recursion
    guess: Guess


def make_riccati(stage: StageModel, kernels: RiccatiKernels, steps: int, rows: int) -> Riccati:
    controls = steps * stage.z.numel()
    return Riccati(make_recursion(stage, kernels, steps, rows), make_guess(rows, controls))


@prepare.register(Riccati)
def _prepare(step: Riccati, stages: Stages, terms: Terms, first: bool) -> None:
    copy(terms.estimates, step.guess.multipliers)
    if first:
        step.recursion.boost[0] = 0.0


@propose.register(Riccati)
def _propose(
    step: Riccati, stages: Stages, terms: Terms, point: Point, radius: float, same_model: bool, trial: Trial
) -> tuple[float, float]:
    controls, feedback = point.controls, point.feedback
    r, rows, n = step.recursion, len(terms.estimates), len(stages.start)
    if not same_model and not _minimise_model(step, stages, terms, controls):
        return math.nan, 0.0
    moves, offsets, held, changes = r.moves, r.offsets, step.guess.held, r.changes
    length = 0.0
    for i in range(len(controls)):
        length = max(length, abs(offsets[i] + moves[rows + i]))
    share = min(1.0, radius / length)
    for i in range(len(controls)):
        moved = controls[i] + share * (offsets[i] + moves[rows + i])
        trial.controls[i] = bound_at(terms, i, held[i]) if held[i] and share == 1 else moved
    planned = trial.feedback
    for k in range(stages.steps):
        for i in range(n):
            planned[k * n + i] = feedback[k * n + i] + share * changes[k, i]
    _copy_gains(r.laws, stages, planned)
    predicted = _predicted_reduction(r, terms, share)
    for i in range(rows):
        estimate = terms.estimates[i] + terms.penalties[i] * moves[i]
        terms.estimates[i] = estimate if terms.is_equality[i] or estimate > 0 else 0.0
    return predicted, min(length, radius)


@helper
def _predicted_reduction(r: Recursion, terms: Terms, share: float) -> float:
    """Of the model, along that share of the step."""
    count, estimates, penalties, moves = len(terms.weights), terms.estimates, terms.penalties, r.moves
    rise = share**2 * r.totals[count]
    for i in range(count):
        rise += share * r.totals[i] * (terms.weights[i] + 0.5 * terms.curvatures[i] * share * r.totals[i])
    for i in range(len(estimates)):
        before, after = estimates[i], estimates[i] + penalties[i] * share * moves[i]
        if terms.is_equality[i] or min(before, after) > 0:
            rise += 0.5 * share * moves[i] * (before + after)
        elif max(before, after) > 0:
            rise += (max(0.0, after) ** 2 - max(0.0, before) ** 2) / (2 * penalties[i])
    return -rise


@helper
def _minimise_model(step: Riccati, s: Stages, terms: Terms, controls: Floats) -> bool:
    r, unit, least = step.recursion, terms.levels[GOAL_SIZE], _RIDGE * terms.levels[GOAL_SIZE]
    if dot(terms.weights, terms.weights) == 0:
        least = 0.0
        for i in range(len(terms.estimates)):
            broken = terms.estimates[i] > 0 or terms.is_equality[i]
            least += broken * _RESTORING_DAMPING * terms.estimates[i] ** 2 / (terms.penalties[i] * len(controls))
    last_boost, boost = r.boost[0], 0.0
    for _ in range(_MOST_BOOSTS):
        r.boost[0], damping = boost, least + _BOOST_DAMPING * unit * boost**2 / len(controls)
        outcome = find_active(step.guess, r, s, terms, controls, damping)
        if outcome == FOUND and _predicted_reduction(r, terms, 1.0) > -_ROUNDING * unit:
            return True
        boost = max(_BOOST_GROWTH * boost, last_boost / _BOOST_GROWTH, _LEAST_BOOST)
    return False


@write_gains.register(Riccati)
def _write_gains(step: Riccati, stages: Stages, terms: Terms, controls: Floats, feedback: Floats) -> None:
    guess_as_before(step.guess, terms, controls)
    impose(step.guess, step.recursion, terms, controls, _RIDGE * terms.levels[GOAL_SIZE], 1.0)
    go_backwards(step.recursion, stages, terms, stages.steps, -math.inf)  # on a concave front it is no minimum
    _copy_gains(step.recursion.laws, stages, feedback)


@helper
def _copy_gains(laws: Floats, s: Stages, feedback: Floats) -> None:
    """Those on x. The ones on the objectives so far are in the step already."""
    count, gains = s.inputs * len(s.start), pointer(feedback, s.steps * len(s.start))
    for k in range(s.steps):
        for i in range(count):
            gains[k * count + i] = laws[k, i]
