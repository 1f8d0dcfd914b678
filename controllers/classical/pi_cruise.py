"""A classical cruise control."""

import functools
from typing import Any

import casadi as ca

from ...codegen.statements import within
from ...common.checks import flag, positive
from ...cruise.corridor import ACCELERATION, FIRM, GENTLE, SLOWEST_SHARE, STOP_TOLERANCE
from ...cruise.env import EVCruiseEnv
from ...cruise.model import inertia, resistance
from ...environment.task import Seen
from ..base import plant_of
from ..compiled import CompiledController, Formula

_WITHOUT_FLOOR = (6.5, 40.0), (0.3, FIRM), (0.7, 3.5)  # at rho = 0 and 1: m/s, and m/s² of braking and accelerating


class PICruise(CompiledController):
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

    def __init__(
        self, env: Any, rho: Any = None, *, proportional: float = 1.0, integral: float = 0.1, corridor: bool = True
    ) -> None:
        super().__init__(env, rho)
        self._vehicle = plant_of(env, EVCruiseEnv, self).vehicle
        self._proportional = min(positive("proportional", proportional), 0.5 / self.h)
        self._integral = positive("integral", integral)
        self._has_floor, (given, seen, rho, sums) = flag("corridor", corridor), self._symbols(memory=1)
        self._formula = Formula(given, *self._decision(seen, rho, sums))

    def _pace(self, limit: ca.SX, rho: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """The set speed, the braking and the acceleration."""
        if self._has_floor:
            braking, gaining = (GENTLE * (most / GENTLE) ** rho for most in (FIRM, ACCELERATION))
            return (SLOWEST_SHARE + (1 - SLOWEST_SHARE) * rho) * limit, braking, gaining
        speed, braking, gaining = (low * (high / low) ** rho for low, high in _WITHOUT_FLOOR)
        return ca.fmin(speed, limit), braking, gaining

    def _decision(self, seen: Seen, rho: ca.SX, sums: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The action, and the next integral."""
        v, (set_speed, braking, gaining) = seen["speed"], self._pace(seen["limit"], rho)
        error = set_speed - v
        holding = self._proportional * error + sums
        acceleration = within(holding, -braking, gaining)
        for kind in ("target", "brake"):
            speed = seen[f"{kind}_speed"]
            distance = ca.fmax(seen[f"{kind}_distance"] - speed * self.h, 0)
            # Towards the braking curve, and then along it.
            curve = ca.sqrt(speed**2 + 2 * braking * distance)
            along = self._proportional * (curve - v) - braking * (v / ca.fmax(curve, 0.01)) ** 2
            settling = (speed - v) * ca.if_else(v > speed, 1 / self.h, self._proportional)
            acceleration = ca.fmin(acceleration, ca.fmax(along, settling))
        landing = ca.fmax(v**2 / (2 * ca.fmax(seen["stop_distance"], 0.01)), ca.if_else(v > 0.3, 0, 0.5))
        acceleration = ca.if_else(seen["stop_distance"] <= STOP_TOLERANCE, -landing, acceleration)
        # Only small errors are summed: those that a wrong model leaves, and not those of a change of speed.
        is_summed = ca.logic_and(acceleration == holding, ca.fabs(error) < 0.3)

        force = inertia(self._vehicle) * acceleration + resistance(self._vehicle, v, seen["grade"])
        force = ca.if_else(ca.logic_and(v == 0, acceleration < 0), ca.fmin(force, 0), force)
        action = force * self._vehicle.wheel_radius / self._vehicle.wheel_torque
        return action, sums + self._integral * self.h * error * is_summed


without_floor = functools.partial(PICruise, corridor=False)  # the agent "pi-no-floor"
