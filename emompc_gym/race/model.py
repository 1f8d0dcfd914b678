"""One sample of the race car, as an update of a row of the environment's memory."""

import math
from dataclasses import replace

import casadi as ca

from ..codegen.blocks import Pass
from ..courses.track.centre_line import CURVATURE, LEFT, RIGHT, X, Y
from ..environment.layout import ACTION, ASTRAY, FIRST_ROW, MASS, RECORD, TYRES, WIND
from ..environment.variations import Variations, altered
from ..problem.transcription import runge_kutta
from .course import COLUMNS, HEADING
from .outcome import OBSERVATION_LIMITS
from .step import (
    ARC,
    ENTRY,
    KAPPA,
    LAST_ARC,
    LAST_OFFSET,
    LINE,
    OFFSET,
    PER_ROW,
    ROOM_LEFT,
    ROOM_RIGHT,
    ROWS,
    SHARE,
    SMALL_STEP,
    XI,
)
from .vehicle import MAX_STEERING, Vehicle, bicycle, substeps_for

# The side force is this times the air speed times the side wind: half the air's density, 2.2 m², and 2.3 a radian.
_SIDE_FORCE = 3.04  # kg/m
_PRESSURE_CENTRE = 0.3  # of the way from the centre of mass to the front axle


def passes(row: ca.SX, vehicle: Vehicle, speed: float, h: float, variations: Variations) -> list[Pass]:
    wind, mass, tyres = (variations.value(row, slot) for slot in (WIND, MASS, TYRES))
    car = altered(vehicle, **_scaled(vehicle, mass, tyres))
    push = _SIDE_FORCE * ca.sqrt(speed**2 + wind**2) * wind
    pushed = ca.vertcat(0, 0, 0, push / car.mass, push * _PRESSURE_CENTRE * car.front_length / car.yaw_inertia)

    quickest = replace(vehicle, **_scaled(vehicle, variations.range(MASS)[0], variations.range(TYRES)[1]))
    substeps = substeps_for(quickest, speed, h, time_constants=0.25)  # finer than any prediction

    # In the car's own frame the rates are affine in v_y and r, so their coefficients are worked out once a sample.
    sliding = ca.SX.sym("sliding", 2)
    own = bicycle(car, speed, ca.vertcat(0, 0, 0, sliding), MAX_STEERING * row[ACTION]) + pushed
    matrix, offset = ca.linear_coeff(own, sliding)

    def rates(x: ca.SX) -> ca.SX:
        """Of the state, then of the heading's cosine and sine: integrating those is cheaper than evaluating them."""
        body = ca.densify(offset + matrix[:, 0] * x[3] + matrix[:, 1] * x[4])
        cos, sin, (forward, sideways, r) = x[5], x[6], body[:3].elements()
        return ca.vertcat(cos * forward - sin * sideways, sin * forward + cos * sideways, body[2:], -r * sin, r * cos)

    state = ca.vertcat(row[:5], ca.cos(row[2]), ca.sin(row[2]))
    for _ in range(substeps):
        state = runge_kutta(rates, state, h / substeps)
    # A car that has left the track rolls on for whoever keeps stepping, within bounds even if it is unstable.
    lateral = (ca.fmin(limit, ca.fmax(-limit, state[3 + i])) for i, limit in enumerate(OBSERVATION_LIMITS[:2]))
    return [Pass(dict(enumerate([*state[:3].elements(), *lateral])) | _predicted(row, state)), _located(row)]


def _scaled(vehicle: Vehicle, mass: float, tyres: float) -> dict[str, float]:
    factors = {"mass": mass, "yaw_inertia": mass, "front_stiffness": tyres, "rear_stiffness": tyres}
    return {name: getattr(vehicle, name) * factor for name, factor in factors.items()}


def _predicted(row: ca.SX, state: ca.SX) -> dict[int, ca.SX]:
    """Along the track, if its curvature stayed as it is: where the search for the car's place begins."""
    heading, east, north = row[2] - row[XI], state[0] - row[0], state[1] - row[1]
    along = ca.cos(heading) * east + ca.sin(heading) * north
    offset = row[OFFSET] + ca.cos(heading) * north - ca.sin(heading) * east
    chord = along / ca.fmax(0.25, 1 - row[KAPPA] * offset)
    progress = chord / (1 + (row[KAPPA] * chord) ** 2 / 3)  # atan(κ c) / κ, to third order
    place = row[SHARE] + progress * row[PER_ROW]
    first = row[RECORD + FIRST_ROW]
    entry = ca.fmax(ca.fmin(row[ENTRY] + ca.floor(place), first + row[RECORD + ROWS] - 1), first)
    before = {LAST_ARC: row[ARC], LAST_OFFSET: row[OFFSET]}
    return before | {ARC: row[ARC] + progress, ENTRY: entry, SHARE: place - (entry - row[ENTRY])}


def _located(row: ca.SX) -> Pass:
    """The usual case of `step._search`, for many cars at once: the prediction is one small step from the foot."""
    there, t, per_row = ca.SX.sym("there", COLUMNS, 2), row[SHARE], row[PER_ROW]

    def between(column: int, t: ca.SX) -> ca.SX:
        return there[column] + t * (there[COLUMNS + column] - there[column])

    x, y = (there[i] + t * (there[i + 1] + t * (there[i + 2] + t * there[i + 3])) for i in (X, Y))
    dx, dy = (there[i + 1] + t * (2 * there[i + 2] + 3 * t * there[i + 3]) for i in (X, Y))
    length = ca.sqrt(dx**2 + dy**2)
    tx, ty, kappa = dx / length, dy / length, between(CURVATURE, t)
    along, offset = (row[0] - x) * tx + (row[1] - y) * ty, (row[1] - y) * tx - (row[0] - x) * ty
    step = along / ca.fmax(0.25, 1 - kappa * offset)
    turn = (there[X + 1] * ty - there[Y + 1] * tx) * per_row  # its sine, since the row
    xi = row[2] - there[HEADING] - turn * (1 + turn**2 * (1 / 6 + turn**2 * 0.075)) - kappa * step
    share, offset = t + step * per_row, offset - 0.5 * kappa * step * along
    near = ca.logic_and(ca.fabs(step) * per_row < SMALL_STEP, ca.fabs(turn) < 0.1)
    found = ca.logic_and(near, ca.logic_and(ca.fmin(t, share) >= 0, ca.fmax(t, share) <= 1))
    arc = row[ARC] + ca.if_else(near, step, 0)
    updates = {
        ARC: arc,
        OFFSET: offset,
        XI: xi - math.tau * ca.floor(xi / math.tau + 0.5),
        KAPPA: between(CURVATURE, share),
        SHARE: share,
        ROOM_LEFT: between(LEFT, share) - offset,
        ROOM_RIGHT: between(RIGHT, share) + offset,
        ASTRAY: ca.logic_not(ca.logic_and(found, arc < row[LINE])),
    }
    return Pass(updates, table=(ENTRY, there))
