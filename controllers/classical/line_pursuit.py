"""What most teams race: pure pursuit of the line of least curvature, at the speeds of a point-mass profile."""

from typing import Any

import casadi as ca
import numpy as np

from ...codegen.statements import within
from ...common.checks import Floats
from ...common.interrupts import interruptible
from ...courses.track.track import Track
from ...environment.single import simulator_of, unwrap
from ...environment.task import Seen
from ...hotlap import Vehicle, road
from ...hotlap.model import MOST_SHARE
from ...hotlap.profile import Usage, speed_profile
from ...hotlap.vehicle import GRAVITY
from .tables import arc_through, between, pose_on, row_and_share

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


class LinePursuit:
    """`PurePursuit` on the hot lap. rho sets the share of the grip that the speed profile uses."""

    def __init__(self, env: Any) -> None:
        self._car = car = unwrap(env).plant.vehicle
        self._track = track = simulator_of(env).only_course("PurePursuit")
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
        self._line, self._along = line, np.cumsum([0, *np.abs(chords)])
        self._index = ca.interpolant("index", "linear", [self._along], np.arange(len(line), dtype=float))
        compliance = car.rear_length / car.front_stiffness - car.front_length / car.rear_stiffness
        self._understeer = car.mass / car.wheelbase * compliance

    def pursuit(self, seen: Seen, rho: ca.SX, lookahead: float) -> list[ca.SX]:
        """The action."""
        car, speed = self._car, ca.hypot(seen["v_x"], seen["v_y"])
        here = between(self._along, seen["lap_share"] * (len(self._along) - 1))
        position, heading = pose_on(self._track, seen["lap_share"], seen["d"])
        reach = lookahead * (_FIXED * _PACE * car.size + (1 - _FIXED) * car.tempo * speed)
        reach += _JOINING * ca.fmax(0, ca.norm_2(self._point(here) - position) - car.size)

        course = heading + seen["xi"] + _SLIP * ca.atan2(seen["v_y"], ca.fmax(seen["v_x"], car.crawl))
        curvature = arc_through(self._point(here + reach) - position, course)
        steering = ca.atan(car.wheelbase * curvature) + self._understeer * speed**2 * curvature
        steering += _DAMPING * car.tempo * (speed * curvature - seen["r"])
        return [steering / car.max_steering, self._pedal(here, speed, rho)]

    def _pedal(self, here: ca.SX, speed: ca.SX, rho: ca.SX) -> ca.SX:
        car, ahead = self._car, _SPACING * self._car.size
        wanted, later = (self._square(here + _LEAD * car.tempo * speed + each, rho) for each in (0, ahead))
        acceleration = (later - wanted) / (2 * ahead) + _SPEED_GAIN / car.tempo * (ca.sqrt(wanted) - speed)
        force = car.mass * acceleration + car.drag * speed**2 + car.rolling
        grip = MOST_SHARE * car.friction * (car.mass * GRAVITY + car.downforce * speed**2)
        gentle, firm = (each.drive for each in _USAGES)  # the profile knows no standing start
        force = ca.fmin(force, ca.fmin(gentle + rho * (firm - gentle) + 0.1, firm) / MOST_SHARE * grip)
        drive = ca.fmin(ca.fmin(grip, car.mass * (car.max_drive or np.inf)), car.power / ca.fmax(speed, 1e-3))
        return force / ca.if_else(force > 0, drive, ca.fmin(grip, car.mass * (car.max_braking or np.inf)))

    def _index_at(self, along: ca.SX) -> ca.SX:
        """Of the line's points. Beyond an open end it goes on."""
        length = float(self._along[-1])
        return self._index(along - length * ca.floor(along / length) if self._track.closed else along)

    def _point(self, along: ca.SX) -> ca.SX:
        index, last = self._index_at(along), self._line[-1] - self._line[-2]
        point = ca.vertcat(between(self._line.real, index), between(self._line.imag, index))
        return point + ca.fmax(0, index - (len(self._line) - 1)) * ca.vertcat(last.real, last.imag)

    def _square(self, along: ca.SX, rho: ca.SX) -> ca.SX:
        """The profile's v², between its points and its levels."""
        count, (level, share) = len(self._line), row_and_share(rho * (_LEVELS - 1), _LEVELS)
        index = within(self._index_at(along), 0, count - 1)
        low, high = (between(self._squares.ravel(), (level + i) * count + index) for i in (0, 1))
        return low + share * (high - low)
