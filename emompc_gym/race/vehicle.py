"""The bicycle model: constant forward speed, linear tyres."""

import math
from dataclasses import dataclass, fields
from typing import Any

import casadi as ca
import numpy as np

from ..common.checks import Floats, number, positive
from ..errors import InputError

MAX_STEERING = 0.5  # rad
_MAX_SUBSTEPS = 100
# The side force is this times the air speed times the side wind: half the air's density, 2.2 m², and 2.3 a radian.
_SIDE_FORCE = 3.04  # kg/m
_PRESSURE_CENTRE = 0.3  # of the way from the centre of mass to the front axle


class TooStiffError(InputError):
    """The tyres respond too fast to be integrated over a step."""


@dataclass(frozen=True)
class Vehicle:
    """The race track's car. The defaults are the paper's.

    Args:
        mass: in kg.
        yaw_inertia: in kg m².
        front_length, rear_length: from the centre of mass to each axle, in m.
        front_stiffness, rear_stiffness: each axle's cornering stiffness, in N/rad.
    """

    mass: float = 1275.0
    yaw_inertia: float = 1627.0
    front_length: float = 1.0
    rear_length: float = 1.45
    front_stiffness: float = 65100.0
    rear_stiffness: float = 54100.0

    def __post_init__(self) -> None:
        for field in fields(Vehicle):
            object.__setattr__(self, field.name, positive(field.name, getattr(self, field.name)))
        wheelbase = number("the wheelbase, front_length + rear_length,", self.wheelbase, 0.01, 100)
        gyration = math.sqrt(self.yaw_inertia / self.mass)
        if not wheelbase / 20 <= gyration <= 2 * wheelbase:
            raise InputError(
                f"a yaw_inertia of {self.yaw_inertia:g} kg m² puts the mass {gyration:.2g} m from its centre, in a "
                f"car {wheelbase:g} m long; about {self.mass * self.front_length * self.rear_length:.3g} is usual"
            )
        for name in ("front_stiffness", "rear_stiffness"):
            number(f"{name} over mass, in N/(rad kg),", getattr(self, name) / self.mass, 0.1, 1e4)

    @property
    def wheelbase(self) -> float:
        """The distance between the axles, in m."""
        return self.front_length + self.rear_length


def turned(cos: Any, sin: Any, forward: Any, left: Any) -> tuple[Any, Any]:
    """A vector of the car's own frame, in a frame in which the car heads in that direction."""
    return cos * forward - sin * left, sin * forward + cos * left


def side_wind(vehicle: Vehicle, speed: Any, wind: Any, area: float = 1.0) -> tuple[Any, Any]:
    """The force and the yaw moment of a wind towards the left. `area` is that of the car's side over the paper's."""
    push = area * _SIDE_FORCE * ca.sqrt(speed**2 + wind**2) * wind
    return push, push * _PRESSURE_CENTRE * vehicle.front_length


def bicycle(vehicle: Vehicle, speed: Any, state: ca.SX, steering: ca.SX) -> ca.SX:
    """d/dt of (p1, p2, theta, v_y, r).

    Multiplied out, these are the paper's coefficients C1 to C6, with its C2 and C4 exchanged.
    """
    _, _, theta, v_y, r = state.elements()
    front = vehicle.front_stiffness * ca.cos(steering) * (steering - (v_y + vehicle.front_length * r) / speed)
    rear = vehicle.rear_stiffness / speed * (vehicle.rear_length * r - v_y)
    return ca.vertcat(
        *turned(ca.cos(theta), ca.sin(theta), speed, v_y),
        r,
        (front + rear) / vehicle.mass - speed * r,
        (vehicle.front_length * front - vehicle.rear_length * rear) / vehicle.yaw_inertia,
    )


def along_track(vehicle: Vehicle, speed: Any, state: ca.SX, steering: ca.SX, kappa: Any, nearness: Any) -> ca.SX:
    """d/dt of (v_y, r, xi, d), and then of the arc length. `nearness` is 1 - kappa d, kept above zero."""
    forward, sideways, r, *lateral = bicycle(vehicle, speed, ca.vertcat(0, 0, state[2], state[:2]), steering).elements()
    return ca.vertcat(*lateral, r - kappa * forward / nearness, sideways, forward / nearness)


def linearised(vehicle: Vehicle, speed: float) -> tuple[Floats, Floats]:
    """A and B of d/dt x = A x + B steering, for x = (v_y, r, xi, d) near the centre of a straight."""
    point = ca.SX.sym("point", 5)
    rates = along_track(vehicle, speed, point[:4], point[4], 0, 1)[:4]
    jacobian = ca.Function("linearised", [point], [ca.jacobian(rates, point)])(0).full()
    return jacobian[:, :4], jacobian[:, 4]


def steady_turn(vehicle: Vehicle, speed: float, steering: float) -> Floats | None:
    """(v_y, r) at a constant steering angle, by Newton's method; None if the car does not settle there."""
    sliding, found = ca.SX.sym("sliding", 2), np.zeros(2)
    rates = bicycle(vehicle, speed, ca.vertcat(0, 0, 0, sliding), ca.SX(steering))[3:]
    newton = ca.Function("newton", [sliding], [ca.jacobian(rates, sliding), rates])
    for _ in range(5):
        matrix, residual = (part.full() for part in newton(found))
        if not np.linalg.det(matrix) > 0:
            return None
        found -= np.linalg.solve(matrix, residual[:, 0])
    return found


def regulator(vehicle: Vehicle, speed: float, h: float, control_weight: float) -> Floats:
    """The gain on (v_y, r, xi, d) that minimises the sum of d² + control_weight · steering² over samples of h."""
    from scipy.linalg import expm, solve_discrete_are  # slow to import

    a, b = np.split(expm(h * np.vstack([np.column_stack(linearised(vehicle, speed)), np.zeros(5)]))[:4], [4], axis=1)
    cost = solve_discrete_are(a, b, np.diag([0, 0, 0, 1.0]), [[control_weight]])
    return np.linalg.solve(control_weight + b.T @ cost @ b, b.T @ cost @ a)[0]


def yaw_response(vehicle: Vehicle, speed: float) -> Floats:
    """The steady (v_y, r) for each radian of a small steering angle."""
    a, b = linearised(vehicle, speed)
    return np.linalg.solve(a[:2, :2], -b[:2]).astype(float)


def substeps_for(vehicle: Vehicle, speed: float, h: float, time_constants: float = 0.5) -> int:
    """Runge-Kutta steps in one sample, none longer than that many of the fastest time constant."""
    matrix = linearised(vehicle, speed)[0][:2, :2]
    rate = np.abs(np.linalg.eigvals(matrix)).max() if np.isfinite(matrix).all() else math.inf
    if not rate * h / time_constants <= _MAX_SUBSTEPS:
        raise TooStiffError(
            f"at speed {speed:g} m/s the tyres respond within {1 / rate:.2g} s, too fast to integrate over "
            f"h = {h:g} s. Raise speed, or lower h to {0.9 * _MAX_SUBSTEPS * time_constants / rate:.2g} s"
        )
    return max(1, math.ceil(rate * h / time_constants))
