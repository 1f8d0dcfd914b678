"""One sample of the electric car, as an update of a row of the environment's memory."""

import math
from typing import Any

import casadi as ca

from ..environment.layout import ACTION, BATTERY, MASS, TYRES, WIND
from ..environment.routines import while_running
from ..environment.variations import Variations, altered
from ..problem.transcription import runge_kutta
from . import step
from .model import Battery, drive, inertia, resistance
from .vehicle import Vehicle

_LONGEST_SUBSTEP = 0.25  # s


def updates(row: ca.SX, vehicle: Vehicle, h: float, variations: Variations) -> dict[int, Any]:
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
        acceleration = (force - resistance(car, x[0], row[step.SLOPE], wind)) / inertia(car)
        return ca.vertcat(acceleration, battery.rates(battery.current(power)), x[0], power)

    substeps = math.ceil(h / _LONGEST_SUBSTEP)
    x, dt = ca.vertcat(row[:5], 0), h / substeps
    for _ in range(substeps):
        # A car that would roll backwards stops within the step, and stands for the rest of it.
        acceleration, standing = rates(x)[0], rates(ca.vertcat(0, x[1:]))
        stops = x[0] + dt * acceleration < 0
        moving = ca.if_else(stops, x[0] / ca.fmax(-acceleration, 1e-300), dt)
        x = runge_kutta(rates, x, moving)
        x[0] = ca.if_else(stops, 0, ca.fmax(x[0], 0))
        x[1:] += (dt - moving) * standing[1:]
    current = -rates(row[:5])[1] * 3600 * car.cell_capacity * car.cells_in_parallel
    results = dict(enumerate(x[:5].elements())) | {step.DRAWN: x[5], step.CURRENT: current, step.RAN_STOP: 0}
    before = {step.LAST_V: row[step.V], step.LAST_S: row[step.S], step.LAST_POSITION: row[step.POSITION]}
    nothing_yet = {step.ENTERED: row[step.POSITION], step.EARNED: 0, step.OVER: 0, step.OVER_LIMIT: 1}
    return while_running(row, results) | before | nothing_yet
