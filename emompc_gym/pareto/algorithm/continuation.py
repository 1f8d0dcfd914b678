"""The predictor-corrector form of the reference point method (section 2.1 of the paper), for two objectives.

Each target lies one step along the front's tangent and half a step beyond it, and the controls are predicted
along the line through the last two solutions. A front from the ellipse serves as a guide: it gives the
length to divide, and the way across the gaps of a disconnected front.
"""

import math
from typing import Any

from ...codegen.jit import helper
from .partial_front import FEASIBLE, PartialFront, improve, move, normalised, solve_trial, trial_slot, value_of
from .reference_points import aim, distance, predict

_MOST_MARCHES, _MOST_CORRECTIONS = 8, 6  # to find the spacing; and to make one step that long
_END_ERROR, _STEP_ERROR = 0.1, 0.02  # in spacings, that are good enough: of a whole march, and of one step
_LEAST_CORRECTION, _LARGEST_CORRECTION = 0.05, 3.0  # of the spacing, below which a march has failed; and of a step
_SHORTEST_STEP, _LONGEST_STEP = 0.3, 2.0  # in spacings. Outside these the front has a gap
_CLEARLY_LOWER = 0.999  # times the goal's value: another branch, and no rounding


@helper
def space_evenly(backend: Any, front: PartialFront, count: int) -> int:
    """Replace the `count` points by evenly spaced ones, as many as there are slots. Returns how many."""
    slots = trial_slot(front)
    if count < 2 or slots < 3:
        return count
    guide, end, length = slots + 1, slots + count, 0.0
    for slot in range(count):
        move(front, slot, guide + slot)
        length += distance(front, slot, max(0, slot - 1))
    spacing = length / (slots - 1)
    for _ in range(_MOST_MARCHES):
        count, walked, rest, jumps = _march(backend, front, guide, end, spacing)
        steps = count - 1 - jumps - (rest > 0)
        if steps == 0:
            break
        # The steps taken are a little off those asked for; the correction goes by the ratio.
        correction = (walked + rest) / max(1, slots - 1 - jumps) / (walked / steps)
        if abs(correction - 1) * slots < _END_ERROR or correction < _LEAST_CORRECTION:
            break
        spacing *= correction
    return count


@helper
def _march(backend: Any, front: PartialFront, guide: int, end: int, spacing: float) -> tuple[int, float, float, int]:
    """Walk from the first end to the last. Returns the points, the length walked and left, and the jumps."""
    last, length, jumps, has_tangent = 0, 0.0, 0, False
    while last < trial_slot(front) - 2 and distance(front, last, end) > 1.5 * spacing:  # nearer, one step ends it
        ahead = _guide_ahead(front, guide, end, last, 0.5 * spacing)
        if _step(backend, front, guide, end, last, last - 1 if has_tangent else ahead, spacing):
            move(front, trial_slot(front), last + 1)
            length, has_tangent = length + distance(front, last, last + 1), True
        elif ahead == end:
            move(front, end, last + 1)
            return last + 2, length, 0.0, jumps + 1
        else:
            move(front, ahead, last + 1)
            jumps, has_tangent = jumps + 1, False
        last += 1
    rest, previous = 0.0, last
    for slot in range(_guide_ahead(front, guide, end, last, 0.0), end + 1):
        rest, previous = rest + distance(front, previous, slot), slot
    move(front, end, last + 1)
    return last + 2, length, rest, jumps


@helper
def _guide_ahead(front: PartialFront, guide: int, end: int, slot: int, clearance: float) -> int:
    for other in range(guide, end):
        if front.objectives[other, 1] < front.objectives[slot, 1] and distance(front, slot, other) > clearance:
            return other
    return end


@helper
def _step(backend: Any, front: PartialFront, guide: int, end: int, last: int, other: int, spacing: float) -> bool:
    """Solve the trial for the point one spacing on from `last`, with the tangent of the chord to `other`."""
    trial, chord = trial_slot(front), distance(front, last, other)
    right = abs(normalised(front, last, 0) - normalised(front, other, 0)) / chord
    down = abs(normalised(front, last, 1) - normalised(front, other, 1)) / chord
    shift, reached = spacing, 0.0
    # Where the front bends, the point falls short of the target's step or overshoots it: correct the step.
    for _ in range(_MOST_CORRECTIONS):
        aim(front, 0, normalised(front, last, 0) + shift * right - 0.5 * spacing * down)
        aim(front, 1, normalised(front, last, 1) - shift * down - 0.5 * spacing * right)
        predict(front, other, last, (spacing if other < last else -spacing) / chord)
        solve_trial(backend, front)
        move(front, trial, last + 1)
        for slot in range(guide, end + 1):  # a better branch may have crossed this one
            if value_of(front, slot) < _CLEARLY_LOWER * value_of(front, last + 1):
                move(front, slot, trial)
                improve(backend, front, last + 1)
        move(front, last + 1, trial)
        reached = distance(front, last, trial)
        if not math.isfinite(reached) or abs(reached - spacing) < _STEP_ERROR * spacing:
            break
        shift *= min(_LARGEST_CORRECTION, spacing / max(reached, 1e-12))
    advanced = front.objectives[trial, 1] < front.objectives[last, 1]
    in_reach = _SHORTEST_STEP * spacing < reached < _LONGEST_STEP * spacing
    return front.statuses[trial] <= FEASIBLE and advanced and in_reach
