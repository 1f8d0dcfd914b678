"""Routes to learn on: from a refuse round with a stop every few metres to a motorway in the hills."""

import numpy as np

from ...common.checks import Floats
from ...courses.route.route import Route
from ..corridor import FIRM
from ..model import GRAVITY, full_torque_acceleration
from ..vehicle import Vehicle

_LENGTH, _GRADE_STEP = 5000.0, 20.0  # m
_WAIT = 0.01  # s
_AFTER, _BEFORE = 8.0, 25.0  # s from a change of the limit, and to a lower one or a stop, where a road is calm


def invented_route(number: int, vehicle: Vehicle) -> Route:
    """It begins and ends with a stop, and no sign is hidden behind another."""
    rng = np.random.default_rng([28, number])
    usual_limit, chance_of_stop = np.exp(rng.uniform(*np.log([7, 34]))), rng.uniform(0.1, 0.6)
    marks, limits, waits = [0.0], [], []
    while marks[-1] < _LENGTH:
        limits.append(float(np.clip(usual_limit * np.exp(rng.normal(0, 0.5)), 2, rng.uniform(33, 45))))
        is_stop = len(marks) == 1 or rng.random() < chance_of_stop * min(1, 15 / limits[-1])
        waits.append(_WAIT * is_stop)
        length = limits[-1] * np.exp(rng.uniform(*np.log([1.5, 90])))
        unhidden = 0 if is_stop and limits[-1] < 12 else 2 + limits[-1] ** 2 / (2 * FIRM)
        marks.append(marks[-1] + max(length, 4, unhidden))
    marks = np.round(marks).tolist()

    at = np.union1d(marks, np.arange(0, marks[-1], _GRADE_STEP))
    steepness = rng.uniform(0, 1) ** 1.5 * min(0.07, 0.3 * full_torque_acceleration(vehicle) / GRAVITY)
    waves = rng.uniform(1, 2.5, (3, 1)) * [[1200], [350], [100]]
    shares = rng.uniform(0.2, 1, 3) * [1, 0.7, 0.3]
    grades = steepness * shares @ np.sin(2 * np.pi * (at / waves + rng.random((3, 1))))
    row = np.searchsorted(marks, at, side="right") - 1
    stops = np.where(np.isin(at, marks), np.append(waits, _WAIT)[row], 0)
    return Route(at, np.append(limits, 0)[row], grades, stops)


def calm_places(route: Route) -> Floats:
    """Where a car holds its speed, so that this is worth just its kinetic energy."""
    places, changes = np.arange(0, route.length, 50.0), np.diff(route.limits, prepend=0)
    behind = np.union1d(route.starts[changes != 0], route.stop_positions)
    ahead = np.union1d(route.starts[changes < 0], route.stop_positions)
    since = places - behind[np.searchsorted(behind, places, side="right") - 1]
    until = ahead[np.searchsorted(ahead, places)] - places
    return places[np.minimum(since / _AFTER, until / _BEFORE) > route.limit(places)]
