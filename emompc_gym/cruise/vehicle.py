"""The vehicle's parameters, and their sources."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..common.checks import finite_array, number, whole
from ..errors import InputError

Table = tuple[tuple[float, ...], tuple[float, ...]]
_PLAUSIBLE = {  # from a toy to a freight train
    "mass": (0.1, 1e8),
    "rotating_mass": (0, 1e8),
    "gear_ratio": (0.01, 1e3),
    "wheel_radius": (0.005, 5),
    "transmission_efficiency": (0.01, 1),
    "auxiliary_power": (0, 1e7),
    "motor_power": (0.1, 1e9),
    "motor_torque": (1e-3, 1e7),
    "charge_current": (0, 1e6),
    "discharge_current": (0.01, 1e6),
    "cells_in_series": (1, 1e5),
    "cells_in_parallel": (1, 1e5),
    "cell_capacity": (0.01, 1e5),
    "cell_resistance": (1e-7, 10),
}


@dataclass(frozen=True)
class Vehicle:
    """The electric car: a stand-in for a 2013 Nissan Leaf with 24 kWh. docs/cruise.md has the equations.

    The defaults have these sources:

    - The test car list of the US Environmental Protection Agency (EPA) gives the mass, the road load and the gear
      ratio. The wheel's radius is derived from its figures.
    - The simulator FASTSim, of the US National Renewable Energy Laboratory, gives the rotating mass, the motor's power,
      the transmission's efficiency and the auxiliary power. The motor's loss is fitted to its generic efficiency curve,
      on the EPA's city and highway cycles.
    - Cell tests at Oak Ridge (Wiggins, Allu, Wang, doi:10.5281/zenodo.2580327) give the pack's layout, the capacity,
      the voltages and the resistance's factors, and the resistances and capacitances are fitted to them. The voltage at
      S = 0 is extrapolated, and that at S = 0.113 fitted.
    - The motor's torque was reported in the press. The currents' limits are assumed, and so is that regeneration fades
      over the last 0.5% of charge.

    The motor's loss grows with the square of the torque on purpose. If it depended on power alone, torque would be free
    at rest, and the best driving would alternate bursts and coasting. With a `motor_loss_map`, the controller plans
    with that formula, fitted to the table.

    Args:
        mass: in kg.
        rotating_mass: the wheels' inertia, as a mass in kg.
        road_load: (a, b, c) of the resistance a + b v + c v² in N, with v in m/s.
        gear_ratio: turns of the motor for one of the wheels.
        wheel_radius: in m.
        transmission_efficiency: from 0 to 1.
        auxiliary_power: what is drawn all the time, in W.
        motor_power, motor_torque: the most at its shaft, in W and N m.
        motor_loss: (a, b, c) of the loss a T² + b ω + c (T ω)² in W, at the shaft's torque T and speed ω.
        motor_loss_map: in its place: (shaft speeds, torques from 0 up, a row of losses for each speed), for either sign
            of torque.
        charge_current, discharge_current: the pack's limits, in A.
        cells_in_series, cells_in_parallel: how the pack is made up.
        cell_capacity: in Ah.
        cell_resistance: in Ω.
        short_rc, long_rc: (R in Ω, C in F) of a cell's two slow voltage drops.
        resistance_factor: (states of charge, factors on the resistance).
        open_circuit_voltage: (states of charge, a cell's voltages in V).
    """

    mass: float = 1644.3
    rotating_mass: float = 35.0
    road_load: tuple[float, ...] = (133.31, 0.7095, 0.4910)
    gear_ratio: float = 8.19
    wheel_radius: float = 0.305
    transmission_efficiency: float = 0.98
    auxiliary_power: float = 250.0
    motor_power: float = 80e3
    motor_torque: float = 254.0
    motor_loss: tuple[float, ...] = (0.066, 1.0, 1.3e-6)
    motor_loss_map: tuple[Any, ...] | None = None
    charge_current: float = 90.0
    discharge_current: float = 270.0
    cells_in_series: int = 96
    cells_in_parallel: int = 2
    cell_capacity: float = 30.56
    cell_resistance: float = 1.657e-3
    short_rc: tuple[float, ...] = (0.638e-3, 28862.0)
    long_rc: tuple[float, ...] = (1.780e-3, 73610.0)
    resistance_factor: Table = ((0.06, 0.165), (1.5, 1.0))
    open_circuit_voltage: Table = (
        (0.0, 0.0609, 0.1131, 0.1652, 0.2695, 0.3739, 0.4782, 0.5825, 0.6868, 0.7911, 0.8954, 1.0),
        (3.041, 3.531, 3.694, 3.723, 3.802, 3.869, 3.909, 3.949, 3.984, 4.048, 4.086, 4.182),
    )

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, _checked(field.name, getattr(self, field.name), field.default))
        for name in ("road_load", "motor_loss", "short_rc", "long_rc", "resistance_factor", "open_circuit_voltage"):
            number(f"each number of {name}", float(np.abs(getattr(self, name)).max()), 0, 1e9)
        if self.wheel_torque / self.wheel_radius > 100 * 9.81 * self.mass:
            raise InputError("motor_torque, gear_ratio and wheel_radius would accelerate this mass at over 100 g")
        if np.diff(self.open_circuit_voltage[1]).sum() < 0 or np.abs(self.open_circuit_voltage[0]).max() > 1.1:
            raise InputError("open_circuit_voltage must rise with the state of charge, which runs from 0 to 1")

    @property
    def wheel_torque(self) -> float:
        """The most that the motor gives at the wheels, in N m. An action of 1 asks for this."""
        return self.motor_torque * self.gear_ratio * self.transmission_efficiency

    @property
    def battery_energy(self) -> float:
        """From full to empty at open circuit, in J."""
        return self._energy_below(1.0)

    def _energy_below(self, charge: float) -> float:
        voltage = np.interp(np.linspace(0, charge, 1001), *self.open_circuit_voltage).mean()
        return float(self.cells_in_series * self.cells_in_parallel * self.cell_capacity * 3600 * voltage * charge)


def _checked(name: str, value: Any, default: Any) -> Any:
    if name == "motor_loss_map":
        return None if value is None else _loss_map(value)
    if isinstance(default, int):
        return whole(name, value, high=_PLAUSIBLE[name][1])
    if isinstance(default, float):
        return number(name, value, *_PLAUSIBLE[name])
    if isinstance(default[0], float):
        values = finite_array(name, value, (len(default),))
        if (values < 0).any() or (name.endswith("_rc") and not values.prod() >= 0.5):
            raise InputError(f"{name} must not be negative, nor an RC time constant under 0.5 s: {value}")
        return tuple(values.tolist())
    table = finite_array(name, value)
    if table.ndim != 2 or len(table) != 2 or not table.size or (np.diff(table[0]) <= 0).any() or table[1].min() <= 0:
        raise InputError(f"{name} must be (rising states of charge, as many positive values)")
    return tuple(map(tuple, table.tolist()))


def _loss_map(value: Any) -> tuple[Any, ...]:
    if not isinstance(value, tuple | list) or len(value) != 3:
        raise InputError("motor_loss_map must be (speeds in rad/s, torques in N m, losses in W)")
    speeds, torques = (finite_array("an axis of motor_loss_map", axis) for axis in value[:2])
    if any(axis.ndim != 1 or len(axis) < 2 or (np.diff(axis) <= 0).any() for axis in (speeds, torques)) or torques[0]:
        raise InputError("motor_loss_map needs two or more rising speeds, and rising torques that start at 0")
    losses = finite_array("the losses of motor_loss_map", value[2], (len(speeds), len(torques)))
    if losses.min() < 0 or (np.diff(losses, axis=1) < 0).any():
        raise InputError("the losses of motor_loss_map must not be negative, nor fall as the torque rises")
    return tuple(speeds.tolist()), tuple(torques.tolist()), tuple(map(tuple, losses.tolist()))
