"""The bounds on speed and acceleration that the MOCP, the agent and the dynamic programme all keep."""

import numpy as np

from ..common.checks import Floats
from ..courses.route.route import Route

SLOWEST_SHARE = 0.8  # of the limit, at constant speed
ACCELERATION = 2.0  # m/s², the most in either direction
FIRM = 1.8  # m/s²: the car stays below the speed from which this much braking meets each limit ahead
GENTLE = 0.4  # m/s²: below SLOWEST_SHARE it gains speed at least this fast, and slows for a limit no earlier
STOP_TOLERANCE = 2.0  # m


def corridor(route: Route, positions: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest v² at rising `positions`, which include every stop and change of limit."""
    limits = np.minimum(route.limit(positions), route.limit(np.nextafter(positions, -np.inf))) ** 2
    limits[np.isin(positions, route.stop_positions) | (positions == 0)] = 0

    def within_reach(squares: Floats, gaining: float, losing: float) -> Floats:
        after = np.minimum.accumulate(squares - 2 * gaining * positions) + 2 * gaining * positions
        before = np.minimum.accumulate((squares + 2 * losing * positions)[::-1])[::-1] - 2 * losing * positions
        return np.minimum(squares, np.minimum(after, before)).clip(0)

    return within_reach(SLOWEST_SHARE**2 * limits, GENTLE, GENTLE), within_reach(limits, ACCELERATION, FIRM)
