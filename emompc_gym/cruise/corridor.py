"""Bounds on speed and acceleration: the paper's corridor, and what the rules and the car alone allow."""

from typing import NamedTuple

import numpy as np

from ..common.checks import Floats
from ..courses.route.route import Route
from .model import full_torque_acceleration, inertia, resistance
from .vehicle import Vehicle

SLOWEST_SHARE = 0.8  # of the limit, at constant speed
ACCELERATION = 2.0  # m/s², the most in either direction
FIRM = 1.8  # m/s²: the car stays below the speed from which this much braking meets each limit ahead
GENTLE = 0.4  # m/s²: below SLOWEST_SHARE it gains speed at least this fast, and slows for a limit no earlier
STOP_TOLERANCE = 2.0  # m


class Corridor(NamedTuple):
    """By default the paper's."""

    slowest_share: float = SLOWEST_SHARE
    acceleration: float = ACCELERATION
    braking: float = FIRM

    @classmethod
    def widest(cls, vehicle: Vehicle, route: Route) -> "Corridor":
        """It holds every trip that keeps the rules: full torque, helped by the steepest hill and by drag."""
        helping = resistance(vehicle, route.limits, np.abs(route.grades)).max()
        most = full_torque_acceleration(vehicle) + helping / inertia(vehicle)
        return cls(0.0, most, most)

    def squares(self, route: Route, positions: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest v² at rising `positions`, which include every stop and change of limit."""
        limits = np.minimum(route.limit(positions), route.limit(np.nextafter(positions, -np.inf))) ** 2
        limits[np.isin(positions, route.stop_positions) | (positions == 0)] = 0

        def within_reach(squares: Floats, gaining: float, losing: float) -> Floats:
            after = np.minimum.accumulate(squares - 2 * gaining * positions) + 2 * gaining * positions
            before = np.minimum.accumulate((squares + 2 * losing * positions)[::-1])[::-1] - 2 * losing * positions
            return np.minimum(squares, np.minimum(after, before)).clip(0)

        floors = within_reach(self.slowest_share**2 * limits, GENTLE, GENTLE)
        return floors, within_reach(limits, self.acceleration, self.braking)
