"""The cruise MOCP with the road ahead: energy against time, with no floor on speed."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from ...codegen.statements import within
from ...common.checks import as_dataclass, whole
from ...problem.builtin import BuiltInProblem, figures_of
from ...problem.symbols import column, named_symbols, soft_max
from ...problem.symmetry.reduction import Reduction
from .. import model, road
from ..corridor import FIRM, GENTLE
from ..problem import demand
from ..vehicle import Vehicle
from .braking import APPROACH, CRAWL, hard_braking, highest_acceleration

SEEN = ("limit", "grade", "grade_ahead", "target_speed", "target_distance", "brake_speed", "brake_distance")
SAMPLE = 0.2  # s, at which its library is trained. It serves shorter ones as well
_TARGETS = {"target": GENTLE, "brake": FIRM}
_REACH, _REACH_AT_REST, _SHORTEST = 25.0, 200.0, 0.2  # of the horizon: s at the present speed, plus m; and m
_CHARGE = 0.6  # at which the battery's limits are taken
_BELOW = 0.03  # m/s under each limit
_ARRIVAL = CRAWL / 2  # m/s at a stop
_NEAR = 8.0  # m
_FASTEST = 50.0  # m/s. A target that allows more is not in sight
_BALANCE = 0.01  # of the full power: at this price of time both objectives pay alike for passing a limit


class CruisePreviewProblem(BuiltInProblem):
    """J1 = the energy for driving (kJ), and J2 = the time (s), over the road that the observation shows.

    J1 leaves out the auxiliary power, which is a part of the price of time, and counts the kinetic energy that is left
    as a gain. The states are `v` and the `progress` from 0 to 1. The parameters are named as the observation's entries,
    with `first_speed` for the present speed. The control is the acceleration over each stretch. All limits are soft.

    Args:
        vehicle, horizon: as for `CruiseProblem`.
    """

    closed_loop = "emompc_gym.cruise.preview.training:InventedRoutes"

    def __init__(self, *, vehicle: Vehicle | Mapping[str, Any] | None = None, horizon: int = 16) -> None:
        self.vehicle = car = as_dataclass(Vehicle, "vehicle", vehicle)
        horizon = whole("horizon", horizon, low=2)
        state, acceleration = named_symbols(("v", "progress")), ca.SX.sym("acceleration")
        parameters = named_symbols((*SEEN, "first_speed"))
        (v, progress), (*values, first_speed) = state.elements(), parameters.elements()
        seen = dict(zip(SEEN, values, strict=True))

        reach = _REACH_AT_REST + _REACH * first_speed
        ends_at_stop = ca.logic_and(seen["target_speed"] <= 0, seen["target_distance"] < reach)
        distance = ca.if_else(ends_at_stop, ca.fmax(seen["target_distance"], _SHORTEST), reach)
        # Stretches are short at both ends, where the speed changes most.
        here, there = (distance * share**2 * (3 - 2 * share) for share in (progress, progress + 1 / horizon))
        squared = v**2 + 2 * acceleration * (there - here)
        end_speed = ca.sqrt(soft_max(squared, 0, 0.02))
        speed, grade = (v + end_speed) / 2, _grade_at((here + there) / 2, seen)
        duration = (there - here) / speed

        least_power, most_power = model.Battery(car, ca.SX([0, _CHARGE, 0, 0])).power_range()
        power, torque = demand(car, speed, acceleration, grade)
        drawn = soft_max(power, least_power, car.motor_power / 80) - car.auxiliary_power  # friction takes the rest
        limits = [
            *_speeding(seen, v, acceleration, here, there),
            -squared,
            power / most_power - 1,
            torque * model.shaft_speed(car, speed) / car.motor_power - 1,
        ]
        both = np.array([_BALANCE * car.motor_power / 1e3, 1])
        strongest = model.full_torque_acceleration(car)
        super().__init__(
            state=state,
            control=acceleration,
            parameters=parameters,
            next_state=[end_speed, progress + 1 / horizon],
            running_cost=[drawn * duration / 1e3, duration],
            terminal_cost=[ca.if_else(ends_at_stop, 0, model.inertia(car) * (first_speed**2 - v**2) / 2e3), 0],
            soft_inequality=limits,
            soft_price=np.outer([20] * len(limits), both),
            terminal_soft_inequality=ca.if_else(ends_at_stop, (v**2 - _ARRIVAL**2) / (1 + first_speed), -1),
            terminal_soft_price=[20 * both],
            control_bounds=(-strongest, strongest),
            horizon=horizon,
            coordinates=_features(car, state, parameters, acceleration),
            objective_names=["energy (kJ)", "time (s)"],
            name="cruise-preview",
            values={"vehicle": figures_of(car), "horizon": horizon},
        )


def _grade_at(distance: ca.SX, seen: Mapping[str, ca.SX]) -> ca.SX:
    """From the present gradient to the mean one ahead."""
    window = ca.fmax(1, ca.fmin(road.PREVIEW * seen["limit"], seen["target_distance"]))
    return seen["grade_ahead"] + (seen["grade"] - seen["grade_ahead"]) * ca.fmax(-0.3, 1 - 2 * distance / window)


def _speeding(seen: Mapping[str, ca.SX], v: ca.SX, acceleration: ca.SX, here: ca.SX, there: ca.SX) -> list[ca.SX]:
    """About in m/s: at a stretch's end, and where it passes each of the two signs."""

    def excess(limit: ca.SX, place: ca.SX) -> ca.SX:
        return (v**2 + 2 * acceleration * (place - here) - (limit - _BELOW) ** 2) / (2 * limit + 1)

    limit, at_signs = seen["limit"], []
    for name in _TARGETS:
        lower = seen[f"{name}_speed"]
        sign = seen[f"{name}_distance"] - APPROACH * lower
        applies = ca.logic_and(lower > 0, sign <= there)
        at_signs.append(ca.if_else(ca.logic_and(applies, sign > here), excess(lower, sign), -1))
        limit = ca.if_else(applies, ca.fmin(limit, lower), limit)
    return [excess(limit, there), *at_signs]


def features(seen: Mapping[str, Any], vehicle: Vehicle) -> dict[str, ca.SX]:
    """What a network needs of an observation. Some follow from the others, but a small one would learn that poorly."""
    v, headroom = seen["speed"], seen["limit"] - seen["speed"]
    strongest = model.full_torque_acceleration(vehicle)
    highest = highest_acceleration({**seen, "stop_distance": ca.inf}, hard_braking(vehicle), SAMPLE)
    found = {"log_speed": ca.log(2 + v), "log_limit": ca.log(2 + seen["limit"])}
    found["headroom"] = headroom / (3 + ca.fabs(headroom))
    found["highest"] = within(highest / strongest, -1.2, 1.5)
    found |= {name: seen[name] for name in ("grade", "grade_ahead")}
    for name, braking in _TARGETS.items():
        speed, distance = seen[f"{name}_speed"], seen[f"{name}_distance"]
        needed = within((v**2 - speed**2) / (2 * distance + speed + 1), -2 * strongest, 2 * strongest)
        found[f"{name}_nearness"] = 1 / ca.sqrt(1 + distance / _NEAR)
        found[f"{name}_curve"] = ca.sqrt(ca.fmin(speed**2 + 2 * braking * distance + 1, _FASTEST**2))
        found[f"{name}_braking"] = needed / ca.sqrt(ca.sqrt(needed**2 + GENTLE**2))  # fine near 0, where it coasts
    return found


def _features(vehicle: Vehicle, state: ca.SX, parameters: ca.SX, control: ca.SX) -> Reduction:
    reduced = features(dict(zip(("speed", *SEEN), column([state[0], parameters]).elements(), strict=False)), vehicle)
    point = named_symbols(list(reduced))
    given = dict(zip(reduced, point.elements(), strict=True))
    v, lifted = ca.exp(given["log_speed"]) - 2, given | {"limit": ca.exp(given["log_limit"]) - 2}
    for name, braking in _TARGETS.items():
        lifted[f"{name}_distance"] = distance = _NEAR * (1 / given[f"{name}_nearness"] ** 2 - 1)
        squared = given[f"{name}_curve"] ** 2 - 1 - 2 * braking * distance
        lifted[f"{name}_speed"] = ca.if_else(squared > 1e-6, ca.sqrt(ca.fmax(squared, 1e-6)), 0)
    maps = [
        ca.Function("reduce", [state, parameters], [column(list(reduced.values()))]),
        ca.Function("lift", [point], [column([v, 0]), column([*map(lifted.get, SEEN), v])]),
        ca.Function("restore", [state, parameters, control], [control]),
        ca.Function("walls", [point], [column([])]),
    ]
    return Reduction(tuple(reduced), {each.name(): each for each in maps})
