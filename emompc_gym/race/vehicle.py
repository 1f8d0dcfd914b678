"""The bicycle model: constant forward speed, linear tyres."""

import math
from dataclasses import dataclass, fields

import casadi as ca
import numpy as np

from ..common.checks import Floats, number, positive
from ..errors import InputError

MAX_STEERING = 0.5  # rad
_MAX_SUBSTEPS = 100


@dataclass(frozen=True)
class Vehicle:
    """The car. The defaults are the paper's."""

    mass: float = 1275.0  # kg
    yaw_inertia: float = 1627.0  # kg m²
    front_length: float = 1.0  # m, from the centre of mass to the axle
    rear_length: float = 1.45
    front_stiffness: float = 65100.0  # N/rad, cornering stiffness of the axle
    rear_stiffness: float = 54100.0

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, positive(field.name, getattr(self, field.name)))
        wheelbase = number(
            "the wheelbase, front_length + rear_length,", self.front_length + self.rear_length, 0.01, 100
        )
        gyration = math.sqrt(self.yaw_inertia / self.mass)
        if not wheelbase / 20 <= gyration <= 2 * wheelbase:
            raise InputError(
                f"a yaw_inertia of {self.yaw_inertia:g} kg m² puts the mass {gyration:.2g} m from its centre, in a "
                f"car {wheelbase:g} m long; about {self.mass * self.front_length * self.rear_length:.3g} is usual"
            )
        for name in ("front_stiffness", "rear_stiffness"):
            number(f"{name} over mass, in N/(rad kg),", getattr(self, name) / self.mass, 0.1, 1e4)


def bicycle(vehicle: Vehicle, speed: float, state: ca.SX, steering: ca.SX) -> ca.SX:
    """d/dt of (p1, p2, theta, v_y, r).

    Multiplied out, these are the paper's coefficients C1 to C6, with its C2 and C4 exchanged.
    """
    _, _, theta, v_y, r = state.elements()
    front = vehicle.front_stiffness * ca.cos(steering) * (steering - (v_y + vehicle.front_length * r) / speed)
    rear = vehicle.rear_stiffness / speed * (vehicle.rear_length * r - v_y)
    return ca.vertcat(
        speed * ca.cos(theta) - v_y * ca.sin(theta),
        speed * ca.sin(theta) + v_y * ca.cos(theta),
        r,
        (front + rear) / vehicle.mass - speed * r,
        (vehicle.front_length * front - vehicle.rear_length * rear) / vehicle.yaw_inertia,
    )


def lateral_model(vehicle: Vehicle, speed: float, steering: float = 0.0) -> tuple[Floats, Floats]:
    """A and b of d/dt (v_y, r) = A (v_y, r) + b, which is exact for a constant steering angle."""
    lateral = ca.SX.sym("lateral", 2)
    rates = bicycle(vehicle, speed, ca.vertcat(0, 0, 0, lateral), ca.SX(steering))[3:]
    matrix, offset = ca.Function("model", [lateral], [ca.jacobian(rates, lateral), rates])(np.zeros(2))
    return matrix.full(), offset.full().ravel()


def linear_model(vehicle: Vehicle, speed: float) -> tuple[Floats, Floats]:
    """A and B of d/dt (v_y, r) = A (v_y, r) + B steering, for small steering angles."""
    small = 1e-6
    return lateral_model(vehicle, speed)[0], lateral_model(vehicle, speed, small)[1] / small


def substeps_for(vehicle: Vehicle, speed: float, h: float, time_constants: float = 0.5) -> int:
    """Runge-Kutta steps in one sample, none longer than that many of the fastest time constant."""
    matrix = lateral_model(vehicle, speed)[0]
    rate = np.abs(np.linalg.eigvals(matrix)).max() if np.isfinite(matrix).all() else math.inf
    if not rate * h / time_constants <= _MAX_SUBSTEPS:
        raise InputError(
            f"at speed {speed:g} m/s the tyres respond within {1 / rate:.2g} s, too fast to integrate over "
            f"h = {h:g} s. Raise speed, or lower h to {0.9 * _MAX_SUBSTEPS * time_constants / rate:.2g} s"
        )
    return max(1, math.ceil(rate * h / time_constants))
