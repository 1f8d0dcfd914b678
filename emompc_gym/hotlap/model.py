"""The single-track model with saturating tyres. The plant, the MOCP and the whole-lap optimum all use it.

The drive and the brakes act on both axles by load, so both use the same `share` of their grip along their way. What
that leaves of the friction circle is theirs for cornering.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..codegen.statements import within
from ..errors import InputError
from ..race.vehicle import turned
from .vehicle import GRAVITY, Vehicle

SHAPE = 1.4  # a tyre's side force goes with sin(SHAPE · atan(z)), where z is its slip in its own units
PEAK = float(np.tan(np.pi / 2 / SHAPE))  # the z of the most force
MOST_SHARE = 0.98  # as anti-lock brakes and traction control do, this leaves a little grip to steer with
_GOVERNOR = 0.3  # s for the road car: the time constant with which it nears max_speed
_GOVERNING = 0.3  # of the grip: the most with which a speed limit brakes
_HALTING = 0.15  # of the crawl: below this speed the brakes fade, so that they hold the car and never reverse it
_STABLE, _MOST_SUBSTEPS = 2.5, 50  # the longest Runge-Kutta step, in the fastest time constant at a crawl


def _tyre_polynomial() -> list[float]:
    """sin(SHAPE θ) / sin θ as a cubic in cos θ. It is within 0.1%, and spares the arc tangent and the sine."""
    angles = np.arccos([0, 0.3, 0.75])
    return np.polyfit([1, *np.cos(angles)], [SHAPE, *np.sin(SHAPE * angles) / np.sin(angles)], 3).tolist()


_POLYNOMIAL = _tyre_polynomial()


class Conditions(NamedTuple):
    """How a car differs from its figures; numbers or symbols. The first four are factors."""

    mass: Any = 1.0
    tyres: Any = 1.0  # on the cornering stiffness
    grip: Any = 1.0  # on all that the tyres transmit
    rear_tyres: Any = 1.0  # on the rear's cornering stiffness alone
    rear_drive: Any = 0.0  # from -1 to 1: how much more of the drive the rear takes than its load's part
    linearity: Any = 0.0  # the part of a tyre's side force that never saturates


class Motion(NamedTuple):
    rates: ca.SX  # d/dt of (v_x, v_y, r)
    wear: ca.SX  # the power that the tyres lose by sliding, in W
    slips: tuple[ca.SX, ca.SX]  # z of the front and of the rear
    accelerations: tuple[ca.SX, ca.SX]  # forward and to the left, as the driver feels them


def load(car: Vehicle, v_x: Any, given: Conditions) -> Any:
    """On both axles together, in N."""
    return given.mass * car.mass * GRAVITY + car.downforce * v_x**2


def pedal_limits(
    car: Vehicle, v_x: Any, given: Conditions, least: Callable[[Any, Any], Any] = ca.fmin, most: float = MOST_SHARE
) -> tuple[Any, Any]:
    """The shares of the grip that full braking and full drive take. Above `max_speed` the second is negative."""
    per_grip = 1 / (given.grip * car.friction * load(car, v_x, given))
    braking, drive = (
        most if limit is None else least(most, car.mass * limit * per_grip)
        for limit in (car.max_braking, car.max_drive)
    )
    drive = least(drive, car.power * per_grip / ca.fmax(v_x, 1e-3))
    return braking, least(drive, (car.max_speed - v_x) * (1 / (_GOVERNOR * car.tempo * car.friction * GRAVITY)))


def share_of_pedal(car: Vehicle, v_x: Any, pedal: Any, given: Conditions) -> Any:
    braking, drive = pedal_limits(car, v_x, given)
    return pedal * ca.if_else(pedal < 0, braking * _rolling(car, v_x), ca.fmax(drive, 0))


def pedal_of_share(car: Vehicle, v_x: Any, share: Any, given: Conditions) -> Any:
    braking, drive = pedal_limits(car, v_x, given)
    return share / ca.if_else(share < 0, braking, ca.fmax(drive, 1e-3))


def governed(car: Vehicle, v_x: Any, share: Any, speed_limit: float | None) -> Any:
    """The share fades just below that limit, and above it the car brakes."""
    if speed_limit is None:
        return share
    most = (speed_limit - v_x) * (1 / (_GOVERNOR * car.tempo * car.friction * GRAVITY))
    return ca.fmin(share, ca.fmax(most, -_GOVERNING))


def _rolling(car: Vehicle, v_x: Any) -> Any:
    """1 forwards and -1 backwards."""
    return within(v_x * (1 / (_HALTING * car.crawl)), -1, 1)


def motion(car: Vehicle, velocities: ca.SX, steering: Any, share: Any, given: Conditions) -> Motion:
    """`velocities` are (v_x, v_y, r), and `steering` is in rad."""
    (v_x, v_y, r), friction, total = velocities.elements(), given.grip * car.friction, load(car, velocities[0], given)
    at_rest = car.rear_length / car.wheelbase  # the front's part of the load
    part = within(at_rest - car.height / car.wheelbase * friction * share, 0, 1)
    grips = friction * total * part, friction * total * (1 - part)
    shifted = given.rear_drive * ca.fmax(share, 0) * (1 - share)
    shares = share - shifted * (1 - part), share + shifted * part

    cos, sin = ca.cos(steering), ca.sin(steering)
    wheels = turned(cos, -sin, v_x, v_y + car.front_length * r), (v_x, v_y - car.rear_length * r)
    stiffnesses = car.front_stiffness / at_rest, given.rear_tyres * car.rear_stiffness / (1 - at_rest)
    sides, slips, wear = [], [], share**2 * friction**2 / car.slip_stiffness * total * ca.fabs(v_x)
    for (along, across), stiffness, grip, used in zip(wheels, stiffnesses, grips, shares, strict=True):
        slide = given.tyres * stiffness / (SHAPE * car.friction * car.mass * GRAVITY) * across
        roll = ca.fmax(ca.fabs(along), car.crawl)
        per_length = 1 / ca.sqrt(roll**2 + slide**2)
        curve = _POLYNOMIAL[0]
        for term in _POLYNOMIAL[1:]:
            curve = curve * (roll * per_length) + term
        slips.append(slide / roll)
        saturating = -grip * ca.sqrt(1 - used**2) * slide * per_length * curve
        sides.append(saturating - given.linearity * (grip * SHAPE * slips[-1] + saturating))
        wear -= sides[-1] * across

    forward, front = turned(cos, sin, shares[0] * grips[0], sides[0])
    forward += shares[1] * grips[1] - car.drag * v_x * ca.fabs(v_x) - car.rolling * given.mass * _rolling(car, v_x)
    a_x, a_y = (force * (1 / (given.mass * car.mass)) for force in (forward, front + sides[1]))
    yaw = (car.front_length * front - car.rear_length * sides[1]) * (1 / (given.mass * car.yaw_inertia))
    return Motion(ca.vertcat(a_x + v_y * r, a_y - v_x * r, yaw), wear, (slips[0], slips[1]), (a_x, a_y))


def peak_slip(car: Vehicle) -> float:
    """The angle at which the rear tyres grip most."""
    rear_load = car.mass * GRAVITY * car.front_length / car.wheelbase
    return math.tan(math.pi / 2 / SHAPE) * SHAPE * car.friction * rear_load / car.rear_stiffness


def settling(car: Vehicle, given: Conditions) -> float:
    """Over the speed, this is the fastest rate at which sliding and yawing die away; in m/s²."""
    front, rear, lever = car.front_stiffness, car.rear_stiffness, car.front_length * car.front_stiffness
    coupling = (lever - car.rear_length * rear) / np.sqrt(car.mass * car.yaw_inertia)
    yaw = (car.front_length * lever + car.rear_length**2 * rear) / car.yaw_inertia
    rates = np.linalg.eigvalsh([[(front + rear) / car.mass, coupling], [coupling, yaw]])
    return given.tyres * given.grip * float(rates[-1])


def substeps_for(car: Vehicle, stiffest: Conditions, h: float) -> int:
    longest = _STABLE * car.crawl / settling(car, stiffest)
    if h > _MOST_SUBSTEPS * longest:
        raise InputError(f"h = {h:g} s is too long for these tyres; lower it to {0.8 * _MOST_SUBSTEPS * longest:.2g} s")
    return math.ceil(h / longest)
