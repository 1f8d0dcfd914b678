"""What a step of the race car comes to: its ending, its rewards and the observation."""

import math

import casadi as ca

from ..codegen.blocks import Pass
from ..environment.events import FINISHED
from ..environment.layout import RECORD, STEPS
from ..environment.routines import settling, within
from . import step
from .course import AHEAD, COLUMNS, CURVATURE_LIMIT, PREVIEW_POINTS

CRASH_PENALTY = 10.0
PROGRESS_BONUS = 2.0
# v_y, r, xi, d, kappa, room to the left and right, curvature ahead; the share of the lap comes last.
OBSERVATION_LIMITS = (200.0, 100.0, math.pi, 1e3, CURVATURE_LIMIT, 1e3, 1e3, *[CURVATURE_LIMIT] * PREVIEW_POINTS)
REWARD_LIMIT = 1e3


def settle(row: ca.SX, speed: float, h: float, laps: int) -> Pass:
    off_track = ca.fmin(row[step.ROOM_LEFT], row[step.ROOM_RIGHT]) < 0
    spun, finished = ca.fabs(row[step.XI]) > step.SPINNING, row[step.LAPS_DONE] == laps
    ending = ca.if_else(off_track, step.OFF_TRACK, ca.if_else(spun, step.SPUN, ca.if_else(finished, FINISHED, 0)))
    share = ca.if_else(finished, row[step.CROSSED], 1)  # only that share of the step belongs to the race

    duration, before = share * h, row[step.LAST_OFFSET]
    after = before + share * (row[step.OFFSET] - before)
    deviation = duration / 2 * (before**2 + after**2)
    totals = {
        step.TIME: (row[STEPS] + share) * h,
        step.DEVIATION: row[step.DEVIATION] + deviation,
        step.MAX_OFFSET: ca.fmax(row[step.MAX_OFFSET], ca.fabs(after)),
    }
    # The bonus sums to the same for every finished race, and exceeds both costs except far outside a tight bend.
    bonus = PROGRESS_BONUS / speed * share * (row[step.ARC] - row[step.LAST_ARC])
    bonus = ca.if_else(ca.logic_or(off_track, spun), ca.fmin(bonus, 0) - CRASH_PENALTY, bonus)
    rewards = bonus - deviation * row[RECORD + step.PER_WIDEST_SQUARED], bonus - duration
    return settling(row, totals, ending, rewards, REWARD_LIMIT)


def observe(row: ca.SX) -> Pass:
    there, laps = ca.SX.sym("there", COLUMNS, 2), row[step.ARC] * row[RECORD + step.PER_LENGTH]
    unbounded = row[[step.OFFSET, step.KAPPA, step.ROOM_LEFT, step.ROOM_RIGHT]].elements()
    near, far = (there[AHEAD : AHEAD + PREVIEW_POINTS, i] for i in (0, 1))
    seen = [
        *row[[3, 4, step.XI]].elements(),
        *(within(value, -limit, limit) for value, limit in zip(unbounded, OBSERVATION_LIMITS[3:7], strict=True)),
        *(near + row[step.SHARE] * (far - near)).elements(),
        within(laps - ca.floor(laps + 1e-9) * row[RECORD + step.CLOSED], 0, 1),
    ]
    return Pass({}, (step.ENTRY, there), seen)
