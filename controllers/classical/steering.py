"""Classical controllers for the race track. In both, rho sets how much of each bend is cut."""

from typing import Any

import casadi as ca
import numpy as np

from ...common.checks import number, positive
from ...environment.single import simulator_of, unwrap
from ...environment.task import Seen
from ...errors import InputError
from ...hotlap import HotLapEnv
from ...problem.symbols import column
from ...race.env import RaceTrackEnv
from ...race.vehicle import MAX_STEERING, regulator, yaw_response
from ..base import plant_of
from ..compiled import CompiledController, Formula
from .line_pursuit import LinePursuit
from .tables import arc_through, between, pose_on, share_of_lap

_BEND_SMOOTHING, _STEP = 0.7, 0.1  # s; the second for the line's differences


def inside_gain(rho: Any) -> Any:
    """The offset, in m for each 1/m of curvature, that is best in a steady turn at the price of time for rho."""
    return 60 * rho / (1.15 - rho)


class _InsideLine:
    """A line on the inside of the bends: an offset that grows with rho and with the curvature ahead.

    A place is given in laps.

    Attributes:
        second: how many laps the car drives in one.
        steady, steady_steering: (v_y, r) and the steering angle of a steady turn, for each unit of curvature.
    """

    def __init__(self, env: Any, user: CompiledController) -> None:
        from scipy.ndimage import gaussian_filter1d  # slow to import

        self.plant = plant = plant_of(env, RaceTrackEnv, user)
        self.track = track = simulator_of(env).only_course(type(user).__name__)
        self.second, response = plant.speed / track.length, yaw_response(plant.vehicle, plant.speed)
        self.steady_steering = plant.speed / float(response[1])
        self.steady = (self.steady_steering * response).tolist()

        # Curvature, smoothed over the distance in which the car can change sides.
        self._count = count = max(64, round(20 / self.second))
        self._curvature = track.curvature(np.linspace(0, track.length, count + 1))
        mode = "wrap" if track.closed else "nearest"
        smooth = gaussian_filter1d(self._curvature[:-1], _BEND_SMOOTHING * self.second * count, mode=mode)
        self._smooth_curvature = np.append(smooth, smooth[0 if track.closed else -1])

    def curvature(self, place: ca.SX) -> ca.SX:
        """Of the centre line."""
        return between(self._curvature, share_of_lap(self.track, place) * self._count)

    def offset(self, place: ca.SX, rho: ca.SX) -> ca.SX:
        d_max = self.plant.task.problem.d_max
        curvature = between(self._smooth_curvature, share_of_lap(self.track, place) * self._count)
        return d_max * ca.tanh(inside_gain(rho) * curvature / d_max)

    def pursuit(self, seen: Seen, rho: ca.SX, lookahead: float) -> ca.SX:
        """The action of `PurePursuit`."""
        ahead, (position, heading) = (
            seen["lap_share"] + lookahead * self.second,
            pose_on(self.track, seen["lap_share"], seen["d"]),
        )
        gap = pose_on(self.track, ahead, self.offset(ahead, rho))[0] - position
        # The arc is tangent to the direction of travel, which in a steady turn is off the heading by the slip.
        course = heading + seen["xi"] + self.steady[0] * seen["kappa"] / self.plant.speed
        return self.steady_steering * arc_through(gap, course) / MAX_STEERING


class PurePursuit(CompiledController):
    """Steers onto the arc through a point of its line ahead.

    On the race track rho sets how much of each bend the line cuts. On the hot lap the line is that of least curvature,
    and rho sets how much of the grip its speed profile uses.

    Args:
        env, rho: as for `Controller`.
        lookahead: how far ahead that point is, in s. On the hot lap that holds at 20 m/s, and it is longer when slower.
    """

    def __init__(self, env: Any, rho: Any = None, *, lookahead: float = 0.35) -> None:
        super().__init__(env, rho)
        single = unwrap(env)
        if not isinstance(single, RaceTrackEnv | HotLapEnv):
            raise InputError(f"PurePursuit drives RaceTrackEnv or HotLapEnv, not {type(single).__name__}")
        lookahead, (given, seen, rho, _) = positive("lookahead", lookahead), self._symbols()
        line = LinePursuit(env) if isinstance(single, HotLapEnv) else _InsideLine(env, self)
        self._formula = Formula(given, line.pursuit(seen, rho, lookahead))


class LQR(CompiledController):
    """A linear-quadratic regulator for the race track. It follows a line that cuts the bends more as rho rises.

    It feeds back (v_y, r, xi, d), and adds the steering of a steady turn.

    Args:
        env, rho: as for `Controller`.
        control_weight: of steering² against offset², in m²/rad².
        preview: how many seconds ahead the feedforward reads the curvature, to make up for the car's lag.
    """

    def __init__(self, env: Any, rho: Any = None, *, control_weight: float = 1.0, preview: float = 0.1) -> None:
        super().__init__(env, rho)
        line, (given, seen, rho, _) = _InsideLine(env, self), self._symbols()
        place, speed, preview = seen["lap_share"], line.plant.speed, number("preview", preview, low=0)
        gain = regulator(line.plant.vehicle, speed, self.h, positive("control_weight", control_weight))

        before, offset, after = (line.offset(place + shift * line.second, rho) for shift in (-_STEP, 0, _STEP))
        slope, bending = (after - before) / (2 * _STEP * speed), (before - 2 * offset + after) / (_STEP * speed) ** 2
        here, ahead = (
            kappa / ca.fmax(1 - kappa * offset, 0.3) + bending
            for kappa in (seen["kappa"], line.curvature(place + preview * line.second))
        )
        v_y, r = (each * here for each in line.steady)
        errors = column([v_y - seen["v_y"], r - seen["r"], slope - v_y / speed - seen["xi"], offset - seen["d"]])
        self._formula = Formula(given, (line.steady_steering * ahead + ca.dot(gain, errors)) / MAX_STEERING)
