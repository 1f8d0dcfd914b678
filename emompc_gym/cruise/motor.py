"""Motor and inverter: the power that a shaft torque draws, and the torques that a range of power allows."""

from typing import Any

import casadi as ca
import numpy as np

from .vehicle import Vehicle


def lookup(axis: Any, values: Any, at: ca.SX) -> ca.SX:
    """Linear interpolation, constant beyond the ends. The values may be expressions."""
    slopes = [0, *((values[i + 1] - values[i]) / (axis[i + 1] - axis[i]) for i in range(len(axis) - 1))]
    kinks, at = [(knot, slopes[i + 1] - slopes[i]) for i, knot in enumerate(axis[:-1])], ca.fmin(at, axis[-1])
    # A ramp from each knot on: max(at, knot) - knot, with the constants gathered.
    constant = ca.SX(values[0] - sum(knot * change for knot, change in kinks))
    return sum((ca.fmax(at, knot) * change for knot, change in kinks), constant)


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
        return (root - self._omega) / (2 * self._square)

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
