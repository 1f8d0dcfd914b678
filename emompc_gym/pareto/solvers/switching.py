"""Which constraints and bounds are active at the minimum of the Riccati step's model.

Each recursion minimises the model for one guess, and all that turn out wrong are switched at once. Near a solution
that ends in a pass or two. Along a stiff path constraint it chatters. The search then begins again with the penalties
made soft, so that whole stretches switch together, and stiffens them pass by pass.
"""

from typing import NamedTuple

import numpy as np

from ...codegen.jit import helper, inlined
from ...common.checks import Flags, Floats, Integers
from .recursion import Recursion, go_backwards, go_forwards
from .stages import Stages
from .step import GOAL_SIZE, PENALTY, Terms

FOUND, NOT_FOUND, NOT_CONVEX = range(3)
_RIGID = 1e30  # the stiffness that holds a control on its bound
_FEW = 3  # constraints whose switching is worth another pass at full stiffness
_FIRST_PASSES, _LAST_PASSES = 4, 10  # at full stiffness, before and after the soft ones
_SOFTEST, _STIFFENING = 0.3, 5.0  # the first soft penalty, summed over the steps; and its growth in a pass
_ROUNDING, _NOISE = 1e-12, 1e-18  # in a control or its force, and in a reduction: less than these switches nothing


class Guess(NamedTuple):
    active: Flags  # for each constraint
    held: Integers  # for each control: -1 at the lower bound, 1 at the upper, else 0
    multipliers: Floats  # those of the last step, from which each search begins


def make_guess(rows: int, controls: int) -> Guess:
    return Guess(np.zeros(rows, dtype=bool), np.zeros(controls, dtype=np.int64), np.zeros(rows))


@helper
def find_active(guess: Guess, r: Recursion, s: Stages, terms: Terms, controls: Floats, damping: float) -> int:
    """If they are FOUND, the recursion holds the minimum of the model with ½ `damping` |p|² added."""
    guess_as_before(guess, terms, controls)
    outcome = _settle(guess, r, s, terms, controls, damping, _FIRST_PASSES, _FEW)
    if outcome != NOT_FOUND:
        return outcome
    share = _SOFTEST / (terms.levels[PENALTY] * s.steps) if len(guess.active) else 1.0
    if share < 1:
        guess_as_before(guess, terms, controls)
    while share < 1:
        impose(guess, r, terms, controls, damping, share)
        if not go_backwards(r, s, terms, s.steps, 0.0):
            return NOT_CONVEX
        go_forwards(r, s, terms)
        share *= _STIFFENING if _switch(guess, r, s, terms, controls, share)[0] else _STIFFENING**3
    return _settle(guess, r, s, terms, controls, damping, _LAST_PASSES, len(guess.active))


@helper
def guess_as_before(guess: Guess, terms: Terms, controls: Floats) -> None:
    active, held, multipliers, is_equality = guess.active, guess.held, guess.multipliers, terms.is_equality
    lower, upper = terms.lower, terms.upper
    for i in range(len(active)):
        active[i] = is_equality[i] | (multipliers[i] > 0)
    for i in range(len(controls)):
        held[i] = (controls[i] > upper[i] - _ROUNDING) - (controls[i] < lower[i] + _ROUNDING)


@inlined
def bound_at(terms: Terms, i: int, side: int) -> float:
    return terms.upper[i] if side > 0 else terms.lower[i]


@helper
def _settle(
    guess: Guess, r: Recursion, s: Stages, terms: Terms, controls: Floats, damping: float, passes: int, most: int
) -> int:
    """Switch at full stiffness, for as long as a pass finds at `most` so many constraints wrong."""
    last = s.steps
    for _ in range(passes):
        impose(guess, r, terms, controls, damping, 1.0)
        if not go_backwards(r, s, terms, last, 0.0):
            return NOT_CONVEX
        go_forwards(r, s, terms)
        wrong, last = _switch(guess, r, s, terms, controls, 1.0)
        if last < 0:
            return FOUND
        if wrong > most:
            break
    return NOT_FOUND


@helper
def impose(guess: Guess, r: Recursion, terms: Terms, controls: Floats, damping: float, share: float) -> None:
    """With a `share` of their stiffness, the multipliers go that share of the way from the last ones."""
    active, held, before = guess.active, guess.held, guess.multipliers
    stiffness, force, offsets = r.stiffness, r.force, r.offsets
    rows, penalties, estimates = len(active), terms.penalties, terms.estimates
    for i in range(rows):
        stiffness[i] = active[i] * share * penalties[i]
        force[i] = active[i] * ((1 - share) * before[i] + share * estimates[i])
    stiffness, force = stiffness[rows:], force[rows:]
    for i in range(len(controls)):
        stiffness[i] = _RIGID if held[i] else damping
        offsets[i] = bound_at(terms, i, held[i]) - controls[i] if held[i] else 0.0
        force[i] = damping * offsets[i]


@helper
def _switch(guess: Guess, r: Recursion, s: Stages, terms: Terms, controls: Floats, share: float) -> tuple[int, int]:
    """Returns how many constraints were wrong, and the last stage where anything was, or -1."""
    active, held, before, moves = guess.active, guess.held, guess.multipliers, r.moves
    penalties, estimates, is_equality = terms.penalties, terms.estimates, terms.is_equality
    noise = _NOISE * terms.levels[GOAL_SIZE]
    wrong, last_row, last_control = 0, -1, -1
    for i in range(len(active)):
        estimate = (1 - share) * before[i] + share * (estimates[i] + penalties[i] * moves[i])
        if (estimate > 0) != active[i] and not is_equality[i] and estimate**2 > noise * penalties[i]:
            active[i], wrong, last_row = not active[i], wrong + 1, i
    moves, lower, upper = moves[len(active) :], terms.lower, terms.upper
    for i in range(len(controls)):
        moved = controls[i] + moves[i]
        if held[i] * moves[i] * _RIGID < -_ROUNDING * terms.levels[GOAL_SIZE]:
            held[i], last_control = 0, i
        elif not held[i] and (moved > upper[i] + _ROUNDING or moved < lower[i] - _ROUNDING):
            held[i], last_control = 1 if moves[i] > 0 else -1, i
    last = last_control // s.inputs
    if last_row >= 0:
        last = max(last, last_row // s.stage_constraints if s.stage_constraints else s.steps)
    return wrong, last
