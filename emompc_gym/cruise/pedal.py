"""From a planned acceleration to an action.

A library keeps the bounds at its nodes. Projecting onto them here makes them hold in between too, and
for the nearer limits that a plan with one target does not see.
"""

from collections.abc import Mapping

import casadi as ca

from . import model
from .corridor import ACCELERATION, FIRM, GENTLE, SLOWEST_SHARE
from .step import STOP_TOLERANCE
from .vehicle import Vehicle

Seen = Mapping[str, ca.SX]  # the observation by name

_APPROACH = 0.5  # s: the time constant with which the speed may near a bound
_HANDOVER = 1.5  # s before a lower limit
_HOLD = 0.5  # m/s² of braking at rest


def with_preview(vehicle: Vehicle, seen: Seen, planned: ca.SX, h: float) -> ca.SX:
    """The acceleration that the planned torque gives here, raised to the corridor's lower bound.

    The plan is for the mean gradient ahead. Keeping its torque lets the speed absorb the short hills.
    """
    v, lag = seen["speed"], max(_APPROACH, 2 * h)
    extra = model.resistance(vehicle, v, seen["grade_ahead"]) - model.resistance(vehicle, v, seen["grade"])
    planned += extra / model.inertia(vehicle)

    # Just before a lower limit a plan is too stiff to interpolate. Constant braking to the sign takes over.
    target, distance = seen["target_speed"], seen["target_distance"]
    meeting = (target**2 - v**2) / (2 * ca.fmax(distance - target * h, target * h + 1e-9))
    meeting = ca.if_else(v > target, meeting, ca.fmin(ca.fmax(planned, 0), (target - v) / lag))
    nearness = ca.fmin(1, ca.fmax(0, 2 - distance / (_HANDOVER * target + 1e-9))) * (target < seen["limit"])
    planned += nearness * (ca.fmax(meeting, -ACCELERATION) - planned)

    slowing = (SLOWEST_SHARE * target) ** 2 + 2 * GENTLE * distance
    least = ca.fmin((SLOWEST_SHARE * seen["limit"] - v) / lag, (ca.sqrt(slowing) - v) / lag - GENTLE)
    return ca.fmax(planned, ca.fmin(GENTLE, least))


def guarded_action(vehicle: Vehicle, seen: Seen, acceleration: ca.SX, h: float) -> ca.SX:
    """The action for an acceleration, lowered as the limit, the limits ahead and the next stop require."""
    v, next_speed, lag = seen["speed"], seen["brake_speed"], max(_APPROACH, 2 * h)
    # The speed at which a constant acceleration would meet the braking curve, `lag` from now.
    curve = next_speed**2 + 2 * FIRM * ca.fmax(0, seen["brake_distance"] - next_speed * h)
    meeting = ca.sqrt(ca.fmax(0, (FIRM * lag / 2) ** 2 + curve - FIRM * lag * v)) - FIRM * lag / 2
    ahead = ca.fmax((meeting - v) / lag, (next_speed - v) / ca.if_else(v > next_speed, h, lag))
    acceleration = ca.fmin(
        ca.fmax(acceleration, -ACCELERATION), ca.fmin(ACCELERATION, ca.fmin((seen["limit"] - v) / lag, ahead))
    )

    # The last metres: the constant braking that ends at the line, and then the brakes stay on.
    arriving = seen["stop_distance"] <= STOP_TOLERANCE
    landing = ca.fmin(v**2 / (2 * ca.fmax(seen["stop_distance"], 0.01)), ca.if_else(v > 0.5, ca.inf, ACCELERATION))
    landing = ca.fmax(landing, ca.if_else(v > 0.3, 0, _HOLD))
    acceleration = ca.if_else(arriving, ca.fmin(-landing, ca.if_else(next_speed > 0, ahead, 0)), acceleration)

    middle = ca.fmax(0, v + acceleration * h / 2)
    force = model.inertia(vehicle) * acceleration + model.resistance(vehicle, middle, seen["grade"])
    force = ca.if_else(ca.logic_and(arriving, v == 0), ca.fmin(force, 0), force)
    return ca.fmax(-1, ca.fmin(1, force * vehicle.wheel_radius / vehicle.wheel_torque))
