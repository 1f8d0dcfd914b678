"""A first plan for a long horizon, from solving a short one again and again along the way.

From a constant control, a craft tumbles or a car leaves the road, and no local method finds its way back. A short
window is easy to solve. Each keeps its first half, and the next starts where that ends.
"""

import math
from typing import Any, NamedTuple

from ...codegen.jit import helper
from ...codegen.vectors import copy, dot, fill
from ...common.checks import Floats
from ..solvers.scalar import Compiled, Point, evaluate, start_at
from .partial_front import PartialFront, load_start, point_at, solve_trial, trial_slot
from .scales import measure_scales

WINDOW_ITERATIONS = 3  # each window starts from the last, and the plan is only a start itself
_LEAST_KEPT = 6  # steps of a window, or a tenth of the horizon. Under three times that, a horizon needs no windows


class ShortHorizon(NamedTuple):
    """A window: the problem over fewer steps, without its terminal constraints."""

    backend: Compiled
    front: PartialFront
    steps: int  # 0 where the horizon is short enough as it is
    horizon: int
    stage_constraints: int


def window_steps(horizon: int) -> int:
    return 0 if horizon < 3 * _LEAST_KEPT else 2 * max(_LEAST_KEPT, round(horizon / 10))


@helper
def plan_ahead(backend: Any, window: ShortHorizon, state: Floats, parameters: Floats, front: PartialFront) -> None:
    """Replace the front's first start by such a plan, with its feedback. The back end must be at the node.

    A start that has feedback already is a regulator's. It stays unless the plan is better in every objective, as
    a window may be too short to keep an unstable plant from falling.
    """
    if not window.steps:
        return
    plan, given = point_at(front, 0), point_at(front, trial_slot(front))
    _recede(window, state, parameters, front.first_start, plan)
    evaluate(backend, plan, front.constraints[0])
    is_better = math.isfinite(dot(plan.feedback, plan.feedback) + dot(plan.objectives, plan.objectives))
    if dot(front.first_feedback, front.first_feedback) > 0:
        copy(front.first_start, given.controls)
        copy(front.first_feedback, given.feedback)
        evaluate(backend, given, front.constraints[0])
        for i in range(len(plan.objectives)):
            is_better &= not plan.objectives[i] > given.objectives[i]
    if is_better:
        copy(plan.controls, front.first_start)
        copy(plan.feedback, front.first_feedback)


@helper
def _recede(window: ShortHorizon, state: Floats, parameters: Floats, start: Floats, plan: Point) -> None:
    """The objectives count equally, each on its scale in the first window."""
    backend, front, steps, kept = window.backend, window.front, window.steps, window.steps // 2
    part, first = point_at(front, trial_slot(front)), 0
    start_at(backend, state, parameters, 0)
    measure_scales(backend, front)
    for i in range(len(front.ideal)):
        front.goal.weights[i] = 1 / front.scales.objectives[i]
    load_start(front, start)
    solve_trial(backend, front)  # this window is solved twice, as it has no warm start
    while True:
        solve_trial(backend, front)
        _copy_steps(part, steps, 0, plan, window.horizon, first, steps, 0)
        advance = min(kept, window.horizon - steps - first)
        if advance == 0:
            break
        first += advance
        shift(part, steps, advance, kept - advance, window.stage_constraints)
        start_at(backend, part.feedback[: len(state)], parameters, first)


@helper
def shift(point: Any, steps: int, advance: int, model: int, each: int) -> None:
    """Move a solution on. The new steps have no feedback, and repeat the control of what is then step `model`."""
    inputs = len(point.controls) // steps
    _copy_steps(point, steps, advance, point, steps, 0, steps - advance, each)
    for i in range((steps - advance) * inputs, steps * inputs):
        point.controls[i] = point.controls[model * inputs + i % inputs]
    fill(point.duals[(steps - advance) * each : steps * each], 0.0)
    gains = len(point.feedback) // (steps * (1 + inputs)) * inputs
    fill(point.feedback[len(point.feedback) - advance * gains :], 0.0)


@helper
def _copy_steps(source: Any, had: int, first: int, target: Any, has: int, to: int, count: int, each: int) -> None:
    """From step `first` of a solution of `had` steps to step `to` of one of `has`, with `each` multipliers a step."""
    inputs = len(source.controls) // had
    states = len(source.feedback) // (had * (1 + inputs))
    _copy(source.controls, first * inputs, target.controls, to * inputs, count * inputs)
    _copy(source.duals, first * each, target.duals, to * each, count * each)
    _copy(source.feedback, first * states, target.feedback, to * states, count * states)
    gains = inputs * states
    _copy(
        source.feedback,
        had * states + first * gains,
        target.feedback,
        has * states + to * gains,
        count * gains,
    )


@helper
def _copy(source: Floats, first: int, target: Floats, to: int, count: int) -> None:
    for i in range(count):
        target[to + i] = source[first + i]
