"""What the race car's guard predicts with: the curvature that it observes, and the track's narrowest lane."""

import functools
import math

import casadi as ca
import numpy as np

from ..courses.track.track import Track
from ..explicit.guard.model import GuardModel, Limit, Seen
from ..problem.forecast import interpolated
from ..problem.integrators import runge_kutta
from ..problem.symbols import column
from .invented import invented_track
from .task import CURVATURES
from .vehicle import MAX_STEERING, Vehicle, along_track, steady_turn, substeps_for

_SEEN = (0, 0.25, 0.5, 1.0)  # s ahead, at which the backup sees the curvature
_LANES = (1.0, 8.0)  # m on each side, for the paper's car: those that it is trained in
_INSIDE = 0.7  # of a bend's radius: how far the lane reaches towards its centre
_SHARPEST = 0.7  # of the curvature that the car can hold. Beyond, no margin makes up for a rough view of the bend
_HORIZON, _TRACKS = 1.0, 60  # s; and how many it is trained on


def _size(vehicle: Vehicle) -> float:
    return vehicle.wheelbase / Vehicle().wheelbase


def random_tracks(vehicle: Vehicle, speed: float) -> list[Track]:
    """From gentle ones to those whose bends take most of the car's steering."""
    turn, rng, size = steady_turn(vehicle, speed, MAX_STEERING), np.random.default_rng(0), _size(vehicle)
    most = min(0.2 / size, math.inf if turn is None else _SHARPEST * turn[1] / speed)
    curvatures = np.exp(rng.uniform(np.log(0.1 * most), np.log(most), _TRACKS))
    lanes = np.exp(rng.uniform(np.log(_LANES[0]), np.log(_LANES[1]), _TRACKS))
    return [invented_track(i, min(size * lanes[i], 0.8 / each), each) for i, each in enumerate(curvatures)]


class RaceModel(GuardModel):
    """Its state is (v_y, r, xi, d), the progress in s of the centre line, the lane's half width, and the curvatures."""

    actions, sees_limits = 1, False
    limits = (Limit("off_track"), Limit("off_track"), Limit("spun"))

    def __init__(self, vehicle: Vehicle, speed: float, h: float, narrowest: float) -> None:
        self._vehicle, self._speed, self._h = vehicle, speed, h
        self._widest, self.horizon = min(narrowest, _LANES[1] * _size(vehicle)), round(_HORIZON / h)

    def state(self, seen: Seen, last_action: ca.SX) -> ca.SX:
        lane = ca.mmin(column([seen["room_left"] + seen["d"], seen["room_right"] - seen["d"], self._widest]))
        return column([*(seen[name] for name in ("v_y", "r", "xi", "d")), 0, lane, *map(seen.get, CURVATURES)])

    def _curvature(self, state: ca.SX, later: float = 0) -> ca.SX:
        return interpolated(list(CURVATURES.values()), state.elements()[6:], state[4] + later)

    def move(self, state: ca.SX, control: ca.SX) -> ca.SX:
        moving, count = state[:5], substeps_for(self._vehicle, self._speed, self._h, time_constants=1.5)
        rates = functools.partial(self._rates, MAX_STEERING * control, self._curvature(state, self._h / 2))
        for _ in range(count):
            moving = runge_kutta(rates, moving, self._h / count)
        return column([moving, state[5:]])

    def _rates(self, steering: ca.SX, kappa: ca.SX, moving: ca.SX) -> ca.SX:
        rates = along_track(
            self._vehicle, self._speed, moving[:4], steering, kappa, ca.fmax(0.2, 1 - kappa * moving[3])
        )
        return column([rates[:4], rates[4] / self._speed])

    def excesses(self, state: ca.SX, control: ca.SX, end: ca.SX) -> ca.SX:
        (xi, d), lane, kappa = end[2:4].elements(), end[5], self._curvature(end)
        left, right = (_INSIDE / ca.fmax(inwards, _INSIDE / lane) for inwards in (kappa, -kappa))
        return column([d - left, -d - right, xi**2 - (math.pi / 2) ** 2])

    def features(self, state: ca.SX) -> ca.SX:
        return column([state[:3], state[3] / state[5]])

    def preview(self, state: ca.SX) -> ca.SX:
        return column([state[3], ca.log(state[5]), *(self._curvature(state, time) for time in _SEEN)])
