"""The greatest acceleration with which the car can still keep the limit, and meet the lower limit or stop ahead."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from ...courses.route.route import Route
from ..corridor import FIRM
from ..model import GRAVITY, full_torque_acceleration
from ..vehicle import Vehicle

CRAWL = 0.5  # m/s. A plan only slows to a crawl, as time is not differentiable at rest
APPROACH = 0.5  # s: the time constant with which the speed may near a bound
_BRAKING_SHARE = 0.85  # of the full torque. The rest is for a heavier car
_BEYOND = 1.2  # m past a stop, which is still within its tolerance
_WEAKEST = 0.1  # m/s²


def hard_braking(vehicle: Vehicle) -> float:
    return _BRAKING_SHARE * full_torque_acceleration(vehicle)


def highest_acceleration(seen: Mapping[str, Any], braking: Any, h: float) -> ca.SX:
    """The gap below the limit, and that below the curve of this much `braking`, may shrink only exponentially."""
    v, next_speed, lag = seen["speed"], seen["brake_speed"], max(APPROACH, 2 * h)
    braking = ca.fmax(_WEAKEST, braking + GRAVITY * ca.fmin(0, ca.fmin(seen["grade"], seen["grade_ahead"])))
    distance = ca.fmin(seen["brake_distance"] - next_speed * h, seen["stop_distance"])
    distance += ca.if_else(next_speed > 0, 0, _BEYOND)
    curve = ca.sqrt(next_speed**2 + 2 * braking * ca.fmax(0, distance) + 1e-6)
    along = (curve - v) / lag - braking * v / curve
    arriving = (next_speed - v) / ca.if_else(v > next_speed, h, lag)  # there is no need to get any slower
    return ca.fmin((seen["limit"] - v) / lag, ca.fmax(along, arriving))


def braking_that_misses_no_sign(route: Route) -> tuple[float, float]:
    """The hardest for a stop, and for a lower limit.

    The observation shows the target of firm braking. A sign before that target is hidden, and harder braking could
    pass it too fast.
    """
    drops = np.diff(route.limits, prepend=0) < 0
    places = np.append(route.starts[drops], route.stop_positions)
    speeds = np.append(route.limits[drops], np.zeros(len(route.stop_positions)))
    order = np.argsort(places, kind="stable")
    places, speeds = places[order], speeds[order]

    levels = speeds**2 + 2 * FIRM * places
    is_shown = levels == np.minimum.accumulate(levels[::-1])[::-1]
    hidden, shown = np.flatnonzero(~is_shown), np.flatnonzero(is_shown)
    targets = shown[np.searchsorted(shown, hidden)]
    is_stop = speeds[targets] == 0
    hardest = (speeds[hidden] ** 2 - speeds[targets] ** 2) / (places[targets] - places[hidden] + _BEYOND * is_stop) / 2
    return hardest[is_stop].min(initial=np.inf), hardest[~is_stop].min(initial=np.inf)
