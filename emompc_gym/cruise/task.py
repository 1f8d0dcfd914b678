"""How the cruise MOCP sees the electric car, and the safety filter behind it.

A library keeps the bounds at its nodes. Projecting onto them here makes them hold in between too, and
for the nearer limits that a plan with one target does not see.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import casadi as ca

from ..codegen.statements import within
from ..environment.task import Seen, Task
from ..explicit.recipe import Recipe
from ..problem.builtin import shared
from ..problem.comparison import differences, value_differences
from ..problem.symbols import named_symbols
from .corridor import ACCELERATION, FIRM, GENTLE, SLOWEST_SHARE, STOP_TOLERANCE
from .model import inertia, resistance
from .problem import REACH, SHORTEST, CruiseProblem
from .vehicle import Vehicle

_APPROACH = 0.5  # s: the time constant with which the speed may near a bound
_HANDOVER = 1.5  # s before a lower limit
HOLD = 0.5  # m/s² of braking at rest
_DERIVED_NODES = 36_000


class RouteTask(Task, ABC):
    """One whose control is the car's acceleration."""

    plans_in_time = False
    _vehicle: Vehicle
    _h: float

    @abstractmethod
    def _lowered(self, seen: Seen, acceleration: ca.SX) -> ca.SX:
        """As the limit, the limits ahead and the next stop require."""

    def after(self, seen: Seen, actions: Sequence[ca.SX], h: float) -> Seen:
        car, v, way = self._vehicle, seen["speed"], 0
        for action in actions:
            force = action * car.wheel_torque / car.wheel_radius - resistance(car, v, seen["grade"])
            v, before = ca.fmax(0, v + h * force / inertia(car)), v
            way += h * (before + v) / 2
        later = {name: ca.fmax(0, seen[name] - way) for name in ("target_distance", "brake_distance")}
        return later | {"speed": v, "stop_distance": seen["stop_distance"] - way}

    def _action_for(self, seen: Seen, acceleration: Any) -> ca.SX:
        car, middle = self._vehicle, ca.fmax(0, seen["speed"] + acceleration * self._h / 2)
        force = inertia(car) * acceleration + resistance(car, middle, seen["grade"])
        return force * car.wheel_radius / car.wheel_torque

    def accelerating(self, names: Sequence[str], filtered: bool = True) -> ca.Function:
        """For agents that plan for the road itself: an observation of these names, then an acceleration -> the action.

        They take only the half of the safety filter that lowers it.
        """
        given = named_symbols([*names, "acceleration"])
        seen = dict(zip(names, given.elements(), strict=False))
        action = self._action_for(seen, self._lowered(seen, given[-1]) if filtered else given[-1])
        return ca.Function("action", [given], [within(action, -1, 1)])

    def misfits(self, recipe: Recipe) -> list[str]:
        """The horizon is its maker's choice."""
        theirs, ours = recipe.problem, self.problem
        if theirs.coordinates == ours.coordinates and theirs.horizon != ours.horizon:
            ours = ours.replace(horizon=theirs.horizon)
        return value_differences(theirs.values, ours.values) or differences(theirs, ours, recipe.grid.bounds)


class CruiseTask(RouteTask):
    """The paper's."""

    gains_by_schedules = True

    def __init__(self, vehicle: Vehicle, h: float) -> None:
        super().__init__(shared(CruiseProblem, vehicle=vehicle))
        self._vehicle, self._h, self._lag = vehicle, h, max(_APPROACH, 2 * h)

    def situation(self, seen: Seen) -> tuple[Any, Any]:
        """The scenario that the car is in."""
        v, limit, longest = seen["speed"], seen["limit"], SHORTEST + REACH * seen["limit"]
        slowing = ca.logic_and(seen["target_speed"] < limit, seen["target_distance"] < longest)
        next_limit = ca.if_else(slowing, seen["target_speed"], limit)
        distance = ca.if_else(slowing, ca.fmax(seen["target_distance"], SHORTEST), longest)
        return [v, seen["S"], 0, 0, 0], [limit, next_limit, distance, seen["grade_ahead"], v]

    def action(self, seen: Seen, control: ca.SX) -> ca.SX:
        """The plan is for the mean gradient ahead. Keeping its torque lets the speed absorb the short hills."""
        return self._action_for(seen, control + self._slope_gain(seen))

    def safety_filter(self, seen: Seen, control: ca.SX) -> ca.SX:
        """The acceleration, kept within the corridor, and brought to rest at a stop."""
        v, h, lag, planned = seen["speed"], self._h, self._lag, control + self._slope_gain(seen)

        # Just before a lower limit a plan is too stiff to interpolate. Constant braking to the sign takes over.
        target, distance = seen["target_speed"], seen["target_distance"]
        meeting = (target**2 - v**2) / (2 * ca.fmax(distance - target * h, target * h + 1e-9))
        meeting = ca.if_else(v > target, meeting, ca.fmin(ca.fmax(planned, 0), (target - v) / lag))
        nearness = ca.fmin(1, ca.fmax(0, 2 - distance / (_HANDOVER * target + 1e-9))) * (target < seen["limit"])
        planned += nearness * (ca.fmax(meeting, -ACCELERATION) - planned)

        slowing = (SLOWEST_SHARE * target) ** 2 + 2 * GENTLE * distance
        least = ca.fmin((SLOWEST_SHARE * seen["limit"] - v) / lag, (ca.sqrt(slowing) - v) / lag - GENTLE)
        return self._lowered(seen, ca.fmax(planned, ca.fmin(GENTLE, least))) - self._slope_gain(seen)

    def _lowered(self, seen: Seen, acceleration: ca.SX) -> ca.SX:
        v, next_speed, h, lag = seen["speed"], seen["brake_speed"], self._h, self._lag
        # The speed at which a constant acceleration would meet the braking curve, `lag` from now.
        curve = next_speed**2 + 2 * FIRM * ca.fmax(0, seen["brake_distance"] - next_speed * h)
        meeting = ca.sqrt(ca.fmax(0, (FIRM * lag / 2) ** 2 + curve - FIRM * lag * v)) - FIRM * lag / 2
        ahead = ca.fmax((meeting - v) / lag, (next_speed - v) / ca.if_else(v > next_speed, h, lag))
        most = ca.fmin(ACCELERATION, ca.fmin((seen["limit"] - v) / lag, ahead))

        # The last metres: the constant braking that ends at the line, and then the brakes stay on.
        landing = ca.fmin(v**2 / (2 * ca.fmax(seen["stop_distance"], 0.01)), ca.if_else(v > 0.5, ca.inf, ACCELERATION))
        landing = ca.fmax(landing, ca.if_else(v > 0.3, 0, HOLD))
        landing = ca.fmin(-landing, ca.if_else(next_speed > 0, ahead, 0))
        coasting = -resistance(self._vehicle, 0, seen["grade"]) / inertia(self._vehicle)  # the motor does not hold it
        landing = ca.if_else(v == 0, ca.fmin(landing, coasting), landing)
        return ca.if_else(seen["stop_distance"] <= STOP_TOLERANCE, landing, within(acceleration, -ACCELERATION, most))

    def _slope_gain(self, seen: Seen) -> ca.SX:
        """The acceleration that a torque gives here, beyond what it would on the mean gradient ahead."""
        ahead, here = (resistance(self._vehicle, seen["speed"], seen[name]) for name in ("grade_ahead", "grade"))
        return (ahead - here) / inertia(self._vehicle)

    @functools.cached_property
    def recipe(self) -> Recipe:
        usual = Recipe.load("cruise")
        if usual.problem.values == self.problem.values:
            return usual
        # The grid suits the default car. Another one gets more nodes wherever it turns out to need them.
        return usual.replace(problem=self.problem, max_nodes=_DERIVED_NODES)
