"""A classical cruise control."""

import functools
from typing import Any

import numpy as np

from ..common.checks import Floats, Integers, Singles, flag, positive
from ..cruise.corridor import ACCELERATION, FIRM, GENTLE, SLOWEST_SHARE, STOP_TOLERANCE
from ..cruise.env import EVCruiseEnv
from ..cruise.model import inertia, resistance
from .base import Controller, plant_of

_WITHOUT_FLOOR = (6.5, 40.0), (0.3, FIRM), (0.7, 3.5)  # at rho = 0 and 1: m/s, and m/s² of braking and accelerating


class PICruise(Controller):
    """Holds a set speed by PI feedback, with the road load as feedforward, and brakes ahead of limits and stops.

    From rho = 0 to 1 the set speed goes from 0.8 of the limit to the limit, and acceleration and braking
    from gentle to firm: the corridor that EMOMPC keeps.

    Args:
        env, rho: as for `Controller`.
        proportional: in 1/s.
        integral: in 1/s².
        corridor: whether it keeps to that. Without, rho chooses one set speed for the whole route, from 6 to 40 m/s,
            and it accelerates harder.
    """

    _follows_an_episode = True

    def __init__(
        self, env: Any, rho: Any = None, *, proportional: float = 1.0, integral: float = 0.1, corridor: bool = True
    ) -> None:
        super().__init__(env, rho)
        self._vehicle = plant_of(env, EVCruiseEnv, self).vehicle
        self._proportional = min(positive("proportional", proportional), 0.5 / self.h)
        self._integral = positive("integral", integral)
        self._sums, self._has_floor = np.zeros(0), flag("corridor", corridor)

    def _pace(self, limit: Floats, rho: Floats) -> tuple[Floats, Floats, Floats]:
        """The set speed, the braking and the acceleration."""
        if self._has_floor:
            braking, gaining = (GENTLE * (most / GENTLE) ** rho for most in (FIRM, ACCELERATION))
            return (SLOWEST_SHARE + (1 - SLOWEST_SHARE) * rho) * limit, braking, gaining
        speed, braking, gaining = (low * (high / low) ** rho for low, high in _WITHOUT_FLOOR)
        return np.minimum(speed, limit), braking, gaining

    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
        seen, rho = dict(zip(self._legend.names, observations.T, strict=True)), weights[:, 1]
        v, (set_speed, braking, gaining) = seen["speed"], self._pace(seen["limit"], rho)

        error = set_speed - v
        sums = np.where(steps > 0, self._sums, 0) if len(self._sums) == len(v) else np.zeros(len(v))
        holding = self._proportional * error + sums
        acceleration = np.clip(holding, -braking, gaining)
        for kind in ("target", "brake"):
            speed = seen[f"{kind}_speed"]
            distance = np.maximum(seen[f"{kind}_distance"] - speed * self.h, 0)
            # Towards the braking curve, and then along it.
            curve = np.sqrt(speed**2 + 2 * braking * distance)
            along = self._proportional * (curve - v) - braking * (v / curve.clip(0.01)) ** 2
            acceleration = np.minimum(
                acceleration, np.maximum(along, (speed - v) * np.where(v > speed, 1 / self.h, self._proportional))
            )
        landing = np.maximum(v**2 / (2 * seen["stop_distance"].clip(0.01)), np.where(v > 0.3, 0, 0.5))
        acceleration = np.where(seen["stop_distance"] <= STOP_TOLERANCE, -landing, acceleration)
        # Only small errors are summed: those that a wrong model leaves, and not those of a change of speed.
        self._sums = sums + self._integral * self.h * error * ((acceleration == holding) & (np.abs(error) < 0.3))

        force = inertia(self._vehicle) * acceleration + resistance(self._vehicle, v, seen["grade"])
        force = np.where((v == 0) & (acceleration < 0), np.minimum(force, 0), force)
        actions = force * self._vehicle.wheel_radius / self._vehicle.wheel_torque
        return np.clip(actions, -1, 1).astype(np.float32)[:, np.newaxis]


without_floor = functools.partial(PICruise, corridor=False)  # the agent "pi-no-floor"
