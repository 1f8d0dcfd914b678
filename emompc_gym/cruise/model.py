"""The longitudinal dynamics, battery and motor. The state is (v, S, U_dL, U_dS, position), the voltages per cell."""

import math
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..errors import InputError
from .vehicle import Vehicle

GRAVITY = 9.81
_TAPER = 0.005  # of charge, over which regeneration fades as the battery fills


def inertia(vehicle: Vehicle) -> float:
    return vehicle.mass + vehicle.rotating_mass


def full_torque_acceleration(vehicle: Vehicle) -> float:
    """Without any resistance. Braking is as strong."""
    return vehicle.wheel_torque / vehicle.wheel_radius / inertia(vehicle)


def resistance(vehicle: Vehicle, v: Any, grade: Any, head_wind: Any = None) -> Any:
    """Road load and gravity, in N. `grade` is rise over run."""
    a, b, c = vehicle.road_load
    air = v**2 if head_wind is None else (v + head_wind) * ca.fabs(v + head_wind)
    return a + b * v + c * air + vehicle.mass * GRAVITY * grade / (1 + grade**2) ** 0.5


def check_sample_time(vehicle: Vehicle, h: float) -> None:
    """One step of the integrator must be shorter than the time in which drag settles the speed."""
    _, b, c = vehicle.road_load
    thrust = vehicle.wheel_torque / vehicle.wheel_radius + vehicle.mass * GRAVITY
    rate = math.sqrt(b**2 + 4 * c * thrust) / inertia(vehicle)  # at the speed where drag takes all the thrust
    if rate * h > 1:
        raise InputError(
            f"drag changes this vehicle's speed within {1 / rate:.2g} s, too fast to integrate over h = {h:g} s. "
            f"Check its mass and road_load, or lower h to {0.9 / rate:.2g} s"
        )


def shaft_speed(vehicle: Vehicle, v: ca.SX) -> ca.SX:
    return v * vehicle.gear_ratio / vehicle.wheel_radius


def shaft_torque(vehicle: Vehicle, force: ca.SX, magnitude: ca.SX) -> ca.SX:
    """The motor's torque for a force at the road: over the efficiency when driving, times it when braking.

    `magnitude` is |force|, or a smooth stand-in.
    """
    up, down = 1 / vehicle.transmission_efficiency, vehicle.transmission_efficiency
    return ((up + down) * force + (up - down) * magnitude) / 2 * vehicle.wheel_radius / vehicle.gear_ratio


class Battery:
    """The pack at one state. `kink` stands in for the table of its open-circuit voltage."""

    def __init__(self, vehicle: Vehicle, state: ca.SX, kink: "Kink | None" = None) -> None:
        self._vehicle, self._charge, self._long, self._short = vehicle, state[1], state[2], state[3]
        at_rest = kink.value(state[1]) if kink else lookup(*vehicle.open_circuit_voltage, at=state[1])
        cell_voltage = at_rest - state[2] - state[3]
        self._voltage = vehicle.cells_in_series * ca.fmax(cell_voltage, 1e-3)
        cell_resistance = vehicle.cell_resistance * lookup(*vehicle.resistance_factor, at=state[1])
        self._resistance = cell_resistance * vehicle.cells_in_series / vehicle.cells_in_parallel

    def current(self, power: ca.SX) -> ca.SX:
        """The smaller root of (E - R I) I = power, in the form that has no cancellation."""
        root = ca.sqrt(ca.fmax(self._voltage**2 - 4 * self._resistance * power, 1e-6 * self._voltage**2))
        return 2 * power / (self._voltage + root)

    def charge_per_joule(self) -> ca.SX:
        """Of S, at a small current."""
        return 1 / (self._voltage * 3600 * self._vehicle.cell_capacity * self._vehicle.cells_in_parallel)

    def power_range(self) -> tuple[ca.SX, ca.SX]:
        """At the limits of the current."""
        least = -self._vehicle.charge_current * ca.fmin(1, ca.fmax(0, (1 - self._charge) / _TAPER))
        most = ca.fmin(self._vehicle.discharge_current, 0.49 * self._voltage / self._resistance)
        return (self._voltage - self._resistance * least) * least, (self._voltage - self._resistance * most) * most

    def rates(self, current: ca.SX) -> ca.SX:
        """d/dt of (S, U_dL, U_dS)."""
        cell, vehicle = current / self._vehicle.cells_in_parallel, self._vehicle
        drops = ((self._long, vehicle.long_rc), (self._short, vehicle.short_rc))
        return ca.vertcat(-cell / (3600 * vehicle.cell_capacity), *((cell - u / r) / c for u, (r, c) in drops))


class Traction(NamedTuple):
    force: ca.SX  # at the road, N: what was asked for, unless the motor or the battery cannot give it
    power: ca.SX  # at the battery's terminals, W


def drive(vehicle: Vehicle, battery: Battery, v: ca.SX, asked: ca.SX) -> Traction:
    """The motor brakes as far as the current limit allows and it gains by it. Friction brakes do the rest."""
    omega = shaft_speed(vehicle, ca.fmax(v, 0))
    motor = MappedMotor(vehicle.motor_loss_map, omega) if vehicle.motor_loss_map else SmoothMotor(vehicle, omega)
    least, most = motor.torque_range(*(power - vehicle.auxiliary_power for power in battery.power_range()))
    rated = ca.fmin(vehicle.motor_torque, vehicle.motor_power / ca.fmax(omega, 1e-9))
    torque = ca.fmin(
        ca.fmax(shaft_torque(vehicle, asked, ca.fabs(asked)), ca.fmax(least, -rated)), ca.fmin(most, rated)
    )
    strongest = ca.fmin(most, rated) * vehicle.gear_ratio * vehicle.transmission_efficiency / vehicle.wheel_radius
    return Traction(ca.fmin(asked, strongest), motor.power(torque) + vehicle.auxiliary_power)


def lookup(axis: Any, values: Any, at: ca.SX) -> ca.SX:
    """Linear interpolation, constant beyond the ends. The values may be expressions."""
    slopes = [0, *((values[i + 1] - values[i]) / (axis[i + 1] - axis[i]) for i in range(len(axis) - 1))]
    kinks, at = [(knot, slopes[i + 1] - slopes[i]) for i, knot in enumerate(axis[:-1])], ca.fmin(at, axis[-1])
    # A ramp from each knot on: max(at, knot) - knot, with the constants gathered.
    constant = ca.SX(values[0] - sum(knot * change for knot, change in kinks))
    return sum((ca.fmax(at, knot) * change for knot, change in kinks), constant)


class Kink(NamedTuple):
    """The two pieces of a table that meet at one knot. It is the nearest knot between `low` and `high`."""

    knot: Any
    level: Any
    slope: Any
    change: Any
    low: Any
    high: Any

    def value(self, at: ca.SX) -> ca.SX:
        return self.level + self.slope * at + self.change * ca.fmax(at, self.knot)


def nearest_kink(axis: Any, values: Any, at: ca.SX) -> Kink:
    knots, slopes = np.array(axis), np.pad(np.diff(values) / np.diff(axis), 1)
    edges = np.concatenate([[-1e30], (knots[1:] + knots[:-1]) / 2, [1e30]])
    rows = np.column_stack([knots, values - slopes[1:] * knots, slopes[:-1], np.diff(slopes), edges[:-1], edges[1:]])
    found = ca.SX(rows[0])
    for row in rows[1:]:
        found = ca.if_else(at >= row[4], row, found)
    return Kink._make(found.elements())


def loss_coefficients(vehicle: Vehicle) -> tuple[float, ...]:
    """Those of `motor_loss`; for a map, their best fit, because the solver needs a smooth loss."""
    if vehicle.motor_loss_map is None:
        return vehicle.motor_loss
    from scipy.optimize import nnls  # slow to import

    speeds, torques, losses = map(np.array, vehicle.motor_loss_map)
    omega, torque = np.meshgrid(speeds, torques, indexing="ij")
    terms = np.stack([torque**2, omega, (torque * omega) ** 2], axis=-1)
    weights = (torque * omega <= 1.2 * vehicle.motor_power) / (losses + 100.0)  # relative errors, where it can run
    fit = nnls((terms * weights[..., np.newaxis]).reshape(-1, 3), (losses * weights).ravel())[0]
    return tuple(float(f"{value:.6g}") for value in fit)


class SmoothMotor:
    def __init__(self, vehicle: Vehicle, omega: ca.SX) -> None:
        copper, iron, inverter = loss_coefficients(vehicle)
        self._omega, self._idle = omega, iron * omega
        self._square = copper + inverter * omega**2 + 1e-9

    def power(self, torque: ca.SX) -> ca.SX:
        return torque * self._omega + self._square * torque**2 + self._idle

    def torque_for(self, power: ca.SX) -> ca.SX:
        """The torque that draws `power`, or where none recovers that much, the one that recovers most."""
        root = ca.sqrt(ca.fmax(0, self._omega**2 + 4 * self._square * (power - self._idle)))
        return (root - self._omega) * (0.5 / self._square)  # both limits then share one division

    def torque_range(self, least_power: ca.SX, most_power: ca.SX) -> tuple[ca.SX, ca.SX]:
        return ca.fmin(0, self.torque_for(least_power)), ca.fmax(0, self.torque_for(most_power))


class MappedMotor:
    """Losses from a table. Beyond its largest torque there is no more."""

    def __init__(self, loss_map: tuple[Any, ...], omega: ca.SX) -> None:
        speeds, self._torques, losses = loss_map
        self._omega = omega
        self._losses = lookup(speeds, [ca.DM(row) for row in losses], omega).elements()

    def power(self, torque: ca.SX) -> ca.SX:
        return torque * self._omega + lookup(self._torques, self._losses, ca.fabs(torque))

    def torque_range(self, least_power: ca.SX, most_power: ca.SX) -> tuple[ca.SX, ca.SX]:
        return -self._reach(-1, least_power), self._reach(1, most_power)

    def _reach(self, sign: int, limit: ca.SX) -> ca.SX:
        """From zero torque outwards until the power meets `limit`, or more braking would recover less."""
        powers = [sign * torque * self._omega + loss for torque, loss in zip(self._torques, self._losses, strict=True)]
        torque, going = ca.SX(0), ca.SX(1)
        for i, width in enumerate(np.diff(self._torques)):
            gain = sign * (powers[i + 1] - powers[i])
            going *= gain >= 0
            torque += going * float(width) * ca.fmin(1, ca.fmax(0, sign * (limit - powers[i]) / ca.fmax(gain, 1e-9)))
        return torque
