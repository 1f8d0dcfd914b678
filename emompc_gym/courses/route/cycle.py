"""A drive cycle, which gives speed against time, as a route."""

import numpy as np

from ...common.checks import Floats

_AT_REST, _SLOWEST = 0.05, 1.0  # m/s; the second is the lowest limit that is given


def distances_driven(times: Floats, speeds: Floats) -> Floats:
    speeds = np.where(speeds < _AT_REST, 0, speeds)
    return np.cumsum(np.append(0, np.diff(times) * (speeds[1:] + speeds[:-1]) / 2))


def limits_and_stops(times: Floats, speeds: Floats) -> tuple[Floats, Floats]:
    """For each row. Between two halts the limit is the highest speed, and each halt is a stop that lasts as long."""
    resting = speeds < _AT_REST
    trips = np.cumsum(resting)
    highest = np.full(trips[-1] + 1, _SLOWEST)
    np.maximum.at(highest, trips, speeds)
    waits = np.append(np.diff(times) * (resting[1:] & resting[:-1]), 0)
    limits = np.where(resting, 0, highest[trips])
    limits[0] = limits[0] or highest[trips[0]]  # every trip starts from rest, which is no stop
    return limits, waits
