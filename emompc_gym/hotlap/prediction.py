"""The car's motion in time, along the road that an observation shows."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca

from ..problem.forecast import interpolated
from ..problem.integrators import runge_kutta
from ..race.vehicle import turned
from . import road
from .model import Conditions, motion, share_of_pedal, substeps_for
from .vehicle import Vehicle

Bend = Callable[[ca.SX], tuple[ca.SX, ca.SX]]  # from a lead to the reference car's rate of turn and its pace there


class RoadView:
    """A place on it is given by its lead: the time that the reference car takes to get there."""

    def __init__(self, car: Vehicle, knots: Mapping[str, ca.SX]) -> None:
        self._car, self._knots = car, knots

    def at(self, kind: str, lead: Any) -> ca.SX:
        return interpolated(
            road.times(self._car, kind).tolist(), [self._knots[name] for name in road.names(kind)], lead
        )

    def bend(self, lead: Any) -> tuple[ca.SX, ca.SX]:
        return self.at("turn", lead), self.at("pace", lead)


def along_road(car: Vehicle, state: ca.SX, action: ca.SX, h: float, bend: Bend, grip: Any = 1.0) -> ca.SX:
    """(v_x, v_y, r, xi, d, lead), a sample later."""
    count = substeps_for(car, Conditions(), h)
    for _ in range(count):
        state = runge_kutta(functools.partial(_rates, car, action, bend, Conditions(grip=grip)), state, h / count)
    return state


def _rates(car: Vehicle, action: ca.SX, bend: Bend, given: Conditions, state: ca.SX) -> ca.SX:
    v_x, v_y, r, xi, d, lead = state.elements()
    (turn, pace), (forward, sideways) = bend(lead), turned(ca.cos(xi), ca.sin(xi), v_x, v_y)
    gain = forward / ca.fmax(0.15 * pace, pace - turn * d)
    moving = motion(car, state[:3], car.max_steering * action[0], share_of_pedal(car, v_x, action[1], given), given)
    return ca.vertcat(moving.rates, r - turn * gain, sideways, gain)
