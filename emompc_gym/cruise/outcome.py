"""What a step of the electric car comes to: its ending, its rewards and the observation."""

import casadi as ca

from ..codegen.blocks import Pass
from ..environment.events import FINISHED
from ..environment.layout import ASTRAY, ENDING, LENGTH, RECORD, STEPS
from ..environment.routines import settling, within
from . import step
from .step import FAILURE_PENALTY, POSITION, STOP_TOLERANCE, S, V

FAR = 5000.0  # m: the distance that stands for "none in sight"
NOTICEABLE = 0.01  # m/s of speeding
REWARD_LIMIT = 1e6
OBSERVATIONS = {  # name: lowest, highest
    "speed": (0, 200),
    "limit": (0, 200),
    "grade": (-1, 1),
    "grade_ahead": (-1, 1),
    "target_distance": (0, FAR),
    "target_speed": (0, 200),
    "brake_distance": (0, FAR),
    "brake_speed": (0, 200),
    "stop_distance": (-STOP_TOLERANCE, FAR),
    "wait": (0, 1e6),
    "route_share": (0, 1),
    "S": (0, 1),
}


def _window(row: ca.SX) -> ca.SX:
    longest = ca.fmin(step.PREVIEW * row[step.SPEED_LIMIT], row[step.TARGET_AT] - row[POSITION])
    return ca.fmax(step.SHORTEST_PREVIEW, longest)


def straying(row: ca.SX) -> Pass:
    """Whether the car is at a stop, or it or the end of its preview has left its stretch."""
    reach = row[POSITION] + _window(row)
    previewed = ca.logic_and(row[step.AHEAD_FROM] <= reach, reach <= row[step.AHEAD_TO])
    usual = ca.logic_and(row[POSITION] < row[step.LEAVE_AT], previewed)
    return Pass({ASTRAY: ca.logic_not(ca.logic_or(row[ENDING], usual))})


def settle(row: ca.SX, h: float, charge_worth: float, kinetic_worth: float) -> Pass:
    """The worths turn charge and v² into the reward's seconds."""
    end, before, finish = row[POSITION], row[step.LAST_POSITION], row[step.FINISH_AT]
    finished, length = end >= finish, row[RECORD + LENGTH]
    paid_to = ca.if_else(finished, length, ca.fmin(end, length))  # a last stop may be served a little short of it
    bonus = row[step.EARNED] + row[step.PAY] * ca.fmax(0, paid_to - row[step.ENTERED])
    over_now = row[V] - row[step.SPEED_LIMIT]
    excess = ca.fmax(over_now, row[step.OVER])
    limit = ca.if_else(over_now > row[step.OVER], row[step.SPEED_LIMIT], row[step.OVER_LIMIT])
    # A fine for every second over the limit, and one for getting there: a short slow zone takes few seconds.
    bonus -= h * excess * (1 + 4 / limit)
    bonus -= step.cost_of_slowing(kinetic_worth, limit + ca.fmin(excess, row[step.EXCESS]), limit + excess)

    empty = ca.logic_and(end < finish, row[S] <= 0)
    ending = ca.if_else(finished, FINISHED, ca.if_else(empty, step.EMPTY, 0))
    share = ca.if_else(ca.logic_and(finished, before < finish), (finish - before) / (end - before), 1)
    bonus = ca.if_else(empty, ca.fmin(bonus, 0) - FAILURE_PENALTY, bonus)
    used = share * (row[step.LAST_S] - row[S])
    totals = {
        S: ca.fmax(0, row[S]),
        step.TIME: (row[STEPS] + share) * h,
        step.CHARGE: row[step.CHARGE] + used,
        step.ENERGY: row[step.ENERGY] + share * row[step.DRAWN],
        step.EXCESS: excess,
        step.MAX_EXCESS: ca.fmax(row[step.MAX_EXCESS], excess),
        step.LEAST_CURRENT: ca.fmin(row[step.LEAST_CURRENT], row[step.CURRENT]),
        step.MOST_CURRENT: ca.fmax(row[step.MOST_CURRENT], row[step.CURRENT]),
    }
    offended = ca.logic_or(excess > NOTICEABLE, row[step.RAN_STOP])
    return settling(row, totals, ending, (bonus - used * charge_worth, bonus - share * h), REWARD_LIMIT, offended)


def observe(row: ca.SX) -> Pass:
    position, window, limit = row[POSITION], _window(row), row[step.SPEED_LIMIT]
    rise = row[step.AHEAD_LEVEL] - row[step.LEVEL] + row[step.AHEAD_SINE] * (position + window)
    rise -= row[step.SINE] * position

    def target(at: int, speed: int) -> tuple[ca.SX, ca.SX]:
        return within(row[at] - position, 0, FAR), ca.if_else(row[at] - position < FAR, row[speed], limit)

    seen = [
        *(ca.fmin(row[V], 200), limit, row[step.SLOPE], rise / ca.sqrt(window**2 - rise**2)),
        *target(step.TARGET_AT, step.TARGET_SPEED),
        *target(step.BRAKE_AT, step.BRAKE_SPEED),
        within(row[step.HALT_AT] - position, -STOP_TOLERANCE, FAR),
        within(row[step.HALT_FOR] - row[step.WAITED], 0, 1e6),
        *(ca.fmin(1, position * row[RECORD + step.PER_LENGTH]), ca.fmin(1, row[S])),
    ]
    return Pass({}, results=seen)
