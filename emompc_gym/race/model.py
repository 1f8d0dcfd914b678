"""One sample of the race car, as an update of a row of the environment's memory."""

from dataclasses import replace

import casadi as ca

from ..environment.layout import ACTION, MASS, TYRES, WIND
from ..environment.variations import Variations, altered
from ..problem.transcription import runge_kutta
from .step import ARC, KAPPA, OBSERVATION_LIMITS, OFFSET, XI
from .vehicle import MAX_STEERING, Vehicle, bicycle, substeps_for

# The side force is this times the air speed times the side wind: half the air's density, 2.2 m², and 2.3 a radian.
_SIDE_FORCE = 3.04  # kg/m
_PRESSURE_CENTRE = 0.3  # of the way from the centre of mass to the front axle


def updates(row: ca.SX, vehicle: Vehicle, speed: float, h: float, variations: Variations) -> dict[int, ca.SX]:
    wind, mass, tyres = (variations.value(row, slot) for slot in (WIND, MASS, TYRES))
    car = altered(vehicle, **_scaled(vehicle, mass, tyres))
    push = _SIDE_FORCE * ca.sqrt(speed**2 + wind**2) * wind
    pushed = ca.vertcat(0, 0, 0, push / car.mass, push * _PRESSURE_CENTRE * car.front_length / car.yaw_inertia)

    quickest = replace(vehicle, **_scaled(vehicle, variations.range(MASS)[0], variations.range(TYRES)[1]))
    substeps = substeps_for(quickest, speed, h, time_constants=0.25)  # finer than any prediction

    def rates(x: ca.SX) -> ca.SX:
        """Of the state, then of the heading's cosine and sine: integrating those is cheaper than evaluating them."""
        body = bicycle(car, speed, ca.vertcat(0, 0, 0, x[3:5]), MAX_STEERING * row[ACTION]) + pushed
        cos, sin, (forward, sideways, r) = x[5], x[6], body[:3].elements()
        return ca.vertcat(cos * forward - sin * sideways, sin * forward + cos * sideways, body[2:], -r * sin, r * cos)

    state = ca.vertcat(row[:5], ca.cos(row[2]), ca.sin(row[2]))
    for _ in range(substeps):
        state = runge_kutta(rates, state, h / substeps)
    # A car that has left the track rolls on for whoever keeps stepping, within bounds even if it is unstable.
    lateral = (ca.fmin(limit, ca.fmax(-limit, state[3 + i])) for i, limit in enumerate(OBSERVATION_LIMITS[:2]))
    return dict(enumerate([*state[:3].elements(), *lateral])) | {ARC: row[ARC] + _progress(row, state)}


def _scaled(vehicle: Vehicle, mass: float, tyres: float) -> dict[str, float]:
    factors = {"mass": mass, "yaw_inertia": mass, "front_stiffness": tyres, "rear_stiffness": tyres}
    return {name: getattr(vehicle, name) * factor for name, factor in factors.items()}


def _progress(row: ca.SX, state: ca.SX) -> ca.SX:
    """Along the track, if its curvature stayed as it is: where the search for the car's place begins."""
    heading, east, north = row[2] - row[XI], state[0] - row[0], state[1] - row[1]
    along = ca.cos(heading) * east + ca.sin(heading) * north
    offset = row[OFFSET] + ca.cos(heading) * north - ca.sin(heading) * east
    chord = along / ca.fmax(0.25, 1 - row[KAPPA] * offset)
    return chord / (1 + (row[KAPPA] * chord) ** 2 / 3)  # atan(κ c) / κ, to third order
