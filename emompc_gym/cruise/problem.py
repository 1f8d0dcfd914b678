"""The cruise MOCP (section 5.2 of the paper): charge against time over a fixed distance."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from ..common.checks import Floats, as_dataclass, number, positive, whole
from ..problem.builtin import BuiltInProblem, figures_of
from ..problem.symbols import column, named_symbols, soft_max
from ..problem.symmetry.reduction import Reduction
from . import model
from .corridor import ACCELERATION, FIRM, GENTLE, SLOWEST_SHARE
from .model import SmoothMotor
from .vehicle import Vehicle

REACH = 45.0  # s at the limit: the longest horizon
SHORTEST = 2.0  # m
_CRAWL = 0.5  # m/s. The plan of a stop ends at this speed, as time is not differentiable at rest
_LEAST_PRICE = 500.0  # W: under the lowest limits cruising faster costs nothing, but accelerating does
_COORDINATES = ("speed_share", "limit", "next_share", "distance_share", "grade", "S", "U_dL", "U_dS")


class CruiseProblem(BuiltInProblem):
    """Drive `distance` under `limit`, and arrive at no more than `next_limit`.

    The paper's four scenarios are regions of these parameters:

        constant speed   next_limit = limit, and v within 0.8 to 1 of it
        acceleration     the same, from below: the lower bound rises from v
        deceleration     next_limit < limit
        stopping         next_limit = 0

    J1 is the charge used, less the worth of the kinetic energy gained. J2 is the time, multiplied by its
    price at the limit, which leaves the Pareto set as it is and lets one weight mean the same at any limit.
    The control is the acceleration over each of `horizon` stretches; it fixes the wheel torque.

    It plans as far as the target, but no further than 45 s of driving at the limit, within the car's limits of current,
    torque and power. In the shipped library the price of time runs from 0.1 to 12 times the one whose best speed is the
    limit. From rho = 0.3 to 0.7 the best steady speed rises from 0.8 of the limit to the limit; beyond that the car
    mainly accelerates and brakes harder.

    Args:
        vehicle: a `Vehicle`, or a dict of the fields that differ from the default.
        horizon: into how many stretches the distance is cut.
    """

    insensitive = ("S", "U_dL", "U_dS")

    def __init__(self, *, vehicle: Vehicle | Mapping[str, Any] | None = None, horizon: int = 12) -> None:
        self.vehicle = car = as_dataclass(Vehicle, "vehicle", vehicle)
        horizon = whole("horizon", horizon, low=2)
        state, acceleration = named_symbols(("v", "S", "U_dL", "U_dS", "progress")), ca.SX.sym("acceleration")
        parameters = named_symbols(("limit", "next_limit", "distance", "grade", "first_speed"))
        v, progress, (limit, next_limit, distance, grade, first_speed) = state[0], state[4], parameters.elements()

        # Stretches are short at both ends, where the speed changes most.
        here, there = (distance * share**2 * (3 - 2 * share) for share in (progress, progress + 1 / horizon))
        squared = v**2 + 2 * acceleration * (there - here)
        end_speed = ca.sqrt(soft_max(squared, 0, 0.02))
        duration = 2 * (there - here) / (v + end_speed)

        battery = model.Battery(car, state)
        least_power, most_power = battery.power_range()
        speed = (v + end_speed) / 2
        power, _ = demand(car, speed, acceleration, grade)
        rates = battery.rates(battery.current(soft_max(power, least_power, 1000)))  # friction brakes take the rest
        # Exact for a constant current, and so stable over a stretch of any length.
        lags = [r * c * (1 - ca.exp(-duration / (r * c))) for r, c in (car.long_rc, car.short_rc)]
        change = rates * column([duration, *lags])

        arrival = ca.fmax(next_limit, _CRAWL)
        highest = ca.fmin(limit**2, arrival**2 + 2 * FIRM * (distance - there))
        lowest = ca.fmin((SLOWEST_SHARE * limit) ** 2, first_speed**2 + 2 * GENTLE * there)
        lowest = ca.fmin(lowest, (SLOWEST_SHARE * arrival) ** 2 + 2 * GENTLE * (distance - there))
        peak_power, peak_torque = demand(car, end_speed, acceleration, grade)
        shaft_power = peak_torque * model.shaft_speed(car, end_speed)
        kinetic = model.inertia(car) * (v**2 - first_speed**2) / 2
        super().__init__(
            state=state,
            control=acceleration,
            parameters=parameters,
            next_state=[end_speed, state[1:4] + change, progress + 1 / horizon],
            running_cost=[-change[0], duration * _price_of_time(car, limit) / car.battery_energy],
            # Without a worth on its speed, the frugal car would brake to harvest charge.
            terminal_cost=[-kinetic * battery.charge_per_joule(), 0],
            inequality=[
                (squared - highest) / limit**2,
                (lowest - squared) / limit**2,
                peak_power / most_power - 1,
                shaft_power / car.motor_power - 1,
                peak_torque / car.motor_torque - 1,
            ],
            control_bounds=(-ACCELERATION, ACCELERATION),
            horizon=horizon,
            domain=[limit - _CRAWL, distance],
            coordinates=_in_shares(state, parameters, acceleration),
            objective_names=["charge used", "time, priced in charge"],
            name="cruise",
            values={"vehicle": figures_of(car), "horizon": horizon},
        )

    def point(
        self,
        v: float,
        limit: float,
        next_limit: float | None = None,
        distance: float | None = None,
        *,
        grade: float = 0.0,
        S: float = 0.6,
    ) -> Floats:
        """Describe a situation for `solve_pareto`.

        Args:
            v, limit: the present speed and limit, in m/s.
            next_limit: in m/s, where 0 is a stop. By default the limit stays as it is.
            distance: to the next limit, in m; by default the longest horizon.
            grade: rise over run.
            S: the state of charge, from 0 to 1.

        Returns:
            A value for each of the problem's `coordinates`.
        """
        v, limit = number("v", v, low=0), positive("limit", limit)
        next_limit = limit if next_limit is None else number("next_limit", next_limit, 0, limit)
        distance = SHORTEST + REACH * limit if distance is None else number("distance", distance, low=SHORTEST)
        parameters = [limit, next_limit, distance, number("grade", grade), v]
        return np.ravel(self.functions["reduce"]([v, number("S", S, 0, 1), 0, 0, 0], parameters).full())


def _in_shares(state: ca.SX, parameters: ca.SX, control: ca.SX) -> Reduction:
    """Coordinates in which the bounds lie along the axes, and every node is a situation that can occur."""
    limit, next_limit, distance, grade, _ = parameters.elements()
    shares = [state[0] / _ceiling(limit, next_limit, distance), limit, next_limit / limit]
    shares += [ca.sqrt(ca.fmax(distance - SHORTEST, 0) / (REACH * limit)), grade, state[1:4]]

    point = named_symbols(_COORDINATES)
    limit, next_limit, distance = point[1], point[2] * point[1], SHORTEST + point[3] ** 2 * REACH * point[1]
    v = point[0] * _ceiling(limit, next_limit, distance)
    maps = [
        ca.Function("reduce", [state, parameters], [column(shares)]),
        ca.Function("lift", [point], [column([v, point[5:], 0]), column([limit, next_limit, distance, point[4], v])]),
        ca.Function("restore", [state, parameters, control], [control]),
        ca.Function("walls", [point], [column([])]),
    ]
    return Reduction(_COORDINATES, {each.name(): each for each in maps})


def _ceiling(limit: ca.SX, next_limit: ca.SX, distance: ca.SX) -> ca.SX:
    return ca.fmin(limit, ca.sqrt(ca.fmax(next_limit, _CRAWL) ** 2 + 2 * FIRM * distance))


def demand(vehicle: Vehicle, v: ca.SX, acceleration: ca.SX, grade: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The electrical power and the shaft torque that an acceleration takes, limits aside."""
    force = model.inertia(vehicle) * acceleration + model.resistance(vehicle, v, grade)
    torque = model.shaft_torque(vehicle, force, soft_max(force, -force, 100))
    return SmoothMotor(vehicle, model.shaft_speed(vehicle, v)).power(torque) + vehicle.auxiliary_power, torque


def _price_of_time(vehicle: Vehicle, limit: ca.SX) -> ca.SX:
    """In W: the energy that it costs, cruising at the limit on the level, to gain a second."""
    v = ca.SX.sym("v")
    per_metre = (demand(vehicle, v, ca.SX(0), ca.SX(0))[0] - vehicle.auxiliary_power) / v
    return ca.substitute(v**2 * ca.jacobian(per_metre, v), v, limit) + _LEAST_PRICE
