"""One sample of the electric car, as an update of a row of the environment's memory."""

import math

import casadi as ca

from ..environment.layout import ACTION, BATTERY, ENDING, MASS, TYRES, WIND
from ..environment.variations import Variations, altered
from ..problem.transcription import runge_kutta
from .model import Battery, drive, inertia, resistance
from .step import CURRENT, DRAWN, SLOPE
from .vehicle import Vehicle

_LONGEST_SUBSTEP = 0.25  # s


def updates(row: ca.SX, vehicle: Vehicle, h: float, variations: Variations) -> dict[int, ca.SX]:
    """The state a sample later, the energy drawn in J, and the pack's current at the start."""
    wind, mass, tyres, health = (variations.value(row, slot) for slot in (WIND, MASS, TYRES, BATTERY))
    rolling, viscous, air = vehicle.road_load
    car = altered(
        vehicle,
        mass=mass * vehicle.mass,
        road_load=(mass * tyres * rolling, mass * tyres * viscous, air),
        cells_in_parallel=health * vehicle.cells_in_parallel,
    )
    asked = row[ACTION] * car.wheel_torque / car.wheel_radius

    def rates(x: ca.SX) -> ca.SX:
        """Of the state, then of the energy."""
        battery = Battery(car, x)
        force, power = drive(car, battery, x[0], asked)
        acceleration = (force - resistance(car, x[0], row[SLOPE], wind)) / inertia(car)
        return ca.vertcat(acceleration, battery.rates(battery.current(power)), x[0], power)

    substeps = math.ceil(h / _LONGEST_SUBSTEP)
    x, dt = ca.vertcat(row[:5], 0), h / substeps
    for _ in range(substeps):
        # A car that would roll backwards stops within the step, and stands for the rest of it.
        acceleration = rates(x)[0]
        stops = x[0] + dt * acceleration < 0
        moving = ca.if_else(stops, x[0] / ca.fmax(-acceleration, 1e-300), dt)
        x = runge_kutta(rates, x, moving)
        x[0] = ca.if_else(stops, 0, ca.fmax(x[0], 0))
        x[1:] += (dt - moving) * rates(x)[1:]
    current = -rates(row[:5])[1] * 3600 * car.cell_capacity * car.cells_in_parallel
    results = dict(enumerate(x[:5].elements())) | {DRAWN: x[5], CURRENT: current}
    return {slot: ca.if_else(row[ENDING], row[slot], value) for slot, value in results.items()}
