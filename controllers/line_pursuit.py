"""What most teams race: pure pursuit of the line of least curvature, at the speeds of a point-mass profile."""

from typing import Any

import casadi as ca
import numpy as np

from ..common.checks import Floats, Integers, Singles
from ..common.interrupts import interruptible
from ..courses.track.track import Track
from ..environment.single import simulator_of
from ..hotlap import HotLapEnv, Vehicle, road
from ..hotlap.model import MOST_SHARE
from ..hotlap.profile import Usage, speed_profile
from ..hotlap.vehicle import GRAVITY
from .base import Controller, plant_of

# From a coordinate search on two circuits, for the fastest laps that finish. Times and lengths are for the road car.
_USAGES = Usage(0.22, 0.18, 0.18), Usage(0.87, 0.92, 0.71)  # at rho = 0 and 1
_MARGIN = 0.7  # m from the edges
_PACE, _FIXED = 20.0, 4 / 7  # m/s at which the lookahead holds; the share of its distance that is not for the speed
_JOINING = 8.0  # m more for each metre that the car is far from its line, as at the start
_SLIP = 0.4  # of the car's sideslip counts in the direction that the arc is tangent to
_DAMPING = 0.56  # rad for each rad/s of yaw rate beyond the arc's. Without it the car spins as it brakes
_SPEED_GAIN, _LEAD = 2.8, 0.1  # 1/s; and s ahead, where the profile is read
_LEVELS = 21  # of rho, each with its own profile
_SPACING = 2.5  # m between the line's points, for the road car


@interruptible
def least_curvature(track: Track, car: Vehicle, margin: float) -> tuple[Floats, Floats]:
    """Arc lengths of the centre line, and the offsets there that minimise the integral of the squared curvature."""
    count = max(16, round(track.length / (_SPACING * car.size)))
    arc = np.linspace(0, track.length, count, endpoint=not track.closed)
    rows = np.linspace(0, track.length, len(track.table))
    left, right = (np.interp(arc, rows, side - margin).clip(0) / car.size for side in road.lane(track, car))
    centre, heading = (track.position(arc) - track.position(0)) / car.size, track.heading(arc)
    offsets = ca.MX.sym("d", count)
    points = ca.horzcat(-offsets * np.sin(heading) + centre[:, 0], offsets * np.cos(heading) + centre[:, 1])
    points = ca.vertcat(points[-1, :], points, points[0, :]) if track.closed else points
    chords = points[1:, :] - points[:-1, :]
    lengths, (before, after) = ca.sqrt(ca.sum2(chords**2)), (chords[:-1, :], chords[1:, :])
    turns = ca.atan2(before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0], ca.sum2(before * after))
    nlp = {"x": offsets, "f": 1e3 * ca.sum1(turns**2 / (lengths[1:] + lengths[:-1]))}
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-7, "max_iter": 200}}
    if not track.closed:  # it starts where the car does
        left[0] = right[0] = 0
    return arc, car.size * ca.nlpsol("line", "ipopt", nlp, options)(lbx=-right, ubx=left)["x"].full().ravel()


class LinePursuit(Controller):
    """`PurePursuit` on the hot lap. rho sets the share of the grip that the speed profile uses."""

    def __init__(self, env: Any, lookahead: float) -> None:
        super().__init__(env)
        self._car = car = plant_of(env, HotLapEnv, self).vehicle
        self._track = track = simulator_of(env).only_course("PurePursuit")
        self._lookahead = lookahead
        self._share = self._legend.names.index("lap_share")
        arc, offsets = least_curvature(track, car, _MARGIN * car.tempo)
        line = track.position(arc, offsets) @ [1, 1j]
        if track.closed:
            arc, line = np.append(arc, track.length), np.append(line, line[0])
        chords = np.diff(line)
        turns = np.angle(chords / np.roll(chords, 1)) * (track.closed | (np.arange(len(chords)) > 0))
        curvature = 2 * turns / (np.abs(chords) + np.abs(np.roll(chords, 1)))
        usages = np.linspace(*_USAGES, _LEVELS)
        profiles = [speed_profile(car, curvature, np.abs(chords), track.closed, Usage(*usage)) for usage in usages]
        self._squares = np.square(np.column_stack([profiles, np.array(profiles)[:, 0 if track.closed else -1]]))
        self._arc, self._line, self._along = arc, line, np.cumsum([0, *np.abs(chords)])
        compliance = car.rear_length / car.front_stiffness - car.front_length / car.rear_stiffness
        self._understeer = car.mass / car.wheelbase * compliance

    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
        car, track, (v_x, v_y, r, xi, d) = self._car, self._track, observations[:, :5].T
        s, speed = observations[:, self._share] * track.length, np.hypot(v_x, v_y)
        here = np.interp(s, self._arc, self._along)
        reach = self._lookahead * (_FIXED * _PACE * car.size + (1 - _FIXED) * car.tempo * speed)
        position = track.position(s, d) @ [1, 1j]
        reach += _JOINING * (np.abs(self._point(here) - position) - car.size).clip(0)

        course = track.heading(s) + xi + _SLIP * np.arctan2(v_y, np.maximum(v_x, car.crawl))
        gap = (self._point(here + reach) - position) * np.exp(-1j * course)
        curvature = 2 * gap.imag / np.abs(gap) ** 2
        steering = np.arctan(car.wheelbase * curvature) + self._understeer * speed**2 * curvature
        steering += _DAMPING * car.tempo * (speed * curvature - r)

        ahead = _SPACING * car.size
        wanted, later = (self._square(here + _LEAD * car.tempo * speed + each, weights[:, 1]) for each in (0, ahead))
        acceleration = (later - wanted) / (2 * ahead) + _SPEED_GAIN / car.tempo * (np.sqrt(wanted) - speed)
        force = car.mass * acceleration + car.drag * speed**2 + car.rolling
        grip = MOST_SHARE * car.friction * (car.mass * GRAVITY + car.downforce * speed**2)
        most = np.interp(weights[:, 1], [0, 1], [each.drive for each in _USAGES])  # the profile knows no standing start
        force = np.minimum(force, np.minimum(most + 0.1, _USAGES[1].drive) / MOST_SHARE * grip)
        drive = np.minimum(np.minimum(grip, car.mass * (car.max_drive or np.inf)), car.power / speed.clip(1e-3))
        pedal = force / np.where(force > 0, drive, np.minimum(grip, car.mass * (car.max_braking or np.inf)))
        return np.column_stack([steering / car.max_steering, pedal]).clip(-1, 1).astype(np.float32)

    def _wrapped(self, along: Floats) -> Floats:
        return along % self._along[-1] if self._track.closed else along

    def _point(self, along: Floats) -> Any:
        beyond, last = (self._wrapped(along) - self._along[-1]).clip(0), self._line[-1] - self._line[-2]
        return np.interp(self._wrapped(along), self._along, self._line) + beyond * last / abs(last)

    def _square(self, along: Floats, rho: Floats) -> Floats:
        """The profile's v², between its points and its levels."""
        index = np.interp(self._wrapped(along), self._along, np.arange(len(self._along)))
        column = np.minimum(index, len(self._along) - 2).astype(int)
        row = np.minimum(rho * (_LEVELS - 1), _LEVELS - 2).astype(int)
        before, after = self._squares[[row, row + 1], column], self._squares[[row, row + 1], column + 1]
        low, high = before + (index - column) * (after - before)
        return low + (rho * (_LEVELS - 1) - row) * (high - low)
