"""How the problem with preview sees the electric car, and the safety filter behind it."""

import functools
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from ...courses.route.route import Route
from ...environment.task import Seen
from ...explicit.recipe import Recipe
from ...problem.builtin import shared
from ..corridor import STOP_TOLERANCE
from ..model import resistance
from ..task import HOLD, RouteTask
from ..vehicle import Vehicle
from .braking import CRAWL, braking_that_misses_no_sign, hard_braking, highest_acceleration
from .problem import SEEN, CruisePreviewProblem

_DRIVING_OFF = 0.5  # m/s²: the least, for a car that crawls short of a stop
_TOP_SPEED = 36.0  # m/s, whose road load scales the prices for another car


class PreviewTask(RouteTask):
    def __init__(self, vehicle: Vehicle, h: float, routes: Sequence[Route]) -> None:
        self._vehicle, self._h, self._routes = vehicle, h, routes  # the problem is made only if it is asked for

    @functools.cached_property
    def problem(self) -> CruisePreviewProblem:  # type: ignore[override]
        return shared(CruisePreviewProblem, vehicle=self._vehicle)

    def situation(self, seen: Seen) -> tuple[Any, Any]:
        return [seen["speed"], 0], [*(seen[name] for name in SEEN), seen["speed"]]

    def action(self, seen: Seen, control: ca.SX) -> ca.SX:
        return self._action_for(seen, control)

    def _action_for(self, seen: Seen, acceleration: Any) -> ca.SX:
        """A plan ends at a crawl. From there the brakes halt the car, and stay on while it waits."""
        halting = ca.fmin(0, super()._action_for(seen, -ca.fmax(HOLD, 1.2 * seen["speed"] / self._h)))
        has_arrived = ca.logic_and(seen["stop_distance"] <= STOP_TOLERANCE, seen["speed"] <= CRAWL)
        return ca.if_else(has_arrived, halting, super()._action_for(seen, acceleration))

    def safety_filter(self, seen: Seen, control: ca.SX) -> ca.SX:
        """It also keeps the car from stalling."""
        is_stalling = ca.logic_and(seen["speed"] <= CRAWL, seen["stop_distance"] > STOP_TOLERANCE)
        return self._lowered(seen, ca.if_else(is_stalling, ca.fmax(control, _DRIVING_OFF), control))

    def _lowered(self, seen: Seen, acceleration: ca.SX) -> ca.SX:
        for_stops, for_signs = self._braking
        braking = ca.if_else(seen["brake_speed"] > 0, for_signs, for_stops)
        return ca.fmin(acceleration, highest_acceleration(seen, braking, self._h))

    @functools.cached_property
    def _braking(self) -> list[float]:
        hardest = np.min([braking_that_misses_no_sign(route) for route in self._routes], axis=0)
        return np.minimum(hardest, hard_braking(self._vehicle)).tolist()

    @functools.cached_property
    def recipe(self) -> Recipe:
        """For another car than ours, with the prices of time that suit its auxiliary power and its road load."""
        usual, car = Recipe.load("cruise-preview"), self._vehicle
        if usual.problem.values == self.problem.values:
            return usual
        frugal, fast = (weight / (1 - weight) for weight in usual.settings.weights or ())
        fast *= resistance(car, _TOP_SPEED, 0) / resistance(Vehicle(), _TOP_SPEED, 0)
        frugal *= car.auxiliary_power / Vehicle().auxiliary_power
        prices = min(max(frugal, fast / 1000), fast / 10), fast
        return usual.replace(problem=self.problem, weights=[round(price / (1 + price), 6) for price in prices])
