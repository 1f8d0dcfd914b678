"""Classical controllers for the race track. In both, rho sets how much of each bend is cut."""

from typing import Any

import numpy as np

from ..common.checks import Floats, Integers, Singles, number, positive
from ..environment.single import simulator_of, unwrap
from ..errors import InputError
from ..hotlap import HotLapEnv
from ..race.env import RaceTrackEnv
from ..race.vehicle import MAX_STEERING, regulator, yaw_response
from .base import Controller, plant_of
from .line_pursuit import LinePursuit

_BEND_SMOOTHING = 0.7  # s


def inside_gain(rho: Any) -> Any:
    """The offset, in m for each 1/m of curvature, that is best in a steady turn at the price of time for rho."""
    return 60 * rho / (1.15 - rho)


class _LineFollower(Controller):
    """Follows a line on the inside of the bends: an offset that grows with rho and with the curvature ahead."""

    def __init__(self, env: Any, rho: Any = None, user: str = "") -> None:
        super().__init__(env, rho)
        plant = plant_of(env, RaceTrackEnv, self)
        self._track, self._speed = simulator_of(env).only_course(user or type(self).__name__), plant.speed
        self._d_max = plant.task.problem.d_max
        self._share = self._legend.names.index("lap_share")
        self._vehicle = plant.vehicle
        # (v_y, r) and the steering angle of a steady turn, for each unit of curvature.
        response = yaw_response(plant.vehicle, plant.speed)
        self._steady, self._steady_steering = response * self._speed / response[1], self._speed / response[1]

        # Curvature, smoothed over the distance in which the car can change sides.
        count = max(64, round(self._track.length / (0.05 * self._speed)))
        self._arc = np.linspace(0, self._track.length, count + 1)
        self._curvature = self._track.curvature(self._arc)
        self._smooth_curvature = self._smoothed(self._curvature, _BEND_SMOOTHING)

    def _smoothed(self, values: Floats, seconds: float) -> Floats:
        from scipy.ndimage import gaussian_filter1d  # slow to import

        mode = "wrap" if self._track.closed else "nearest"
        smooth = gaussian_filter1d(values[:-1], seconds * self._speed / self._arc[1], mode=mode)
        return np.append(smooth, smooth[0 if self._track.closed else -1])

    def _along(self, values: Floats, s: Floats) -> Floats:
        return np.interp(s % self._track.length if self._track.closed else s, self._arc, values)

    def _offset(self, s: Floats, rho: Floats) -> Floats:
        return self._d_max * np.tanh(inside_gain(rho) * self._along(self._smooth_curvature, s) / self._d_max)


class PurePursuit(Controller):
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
        kind = LinePursuit if isinstance(single, HotLapEnv) else _BendPursuit
        self._driver = kind(env, positive("lookahead", lookahead))

    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
        return self._driver._decide(observations, weights, steps)


class _BendPursuit(_LineFollower):
    def __init__(self, env: Any, lookahead: float) -> None:
        super().__init__(env, user="PurePursuit")
        self._reach = lookahead * self._speed

    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
        s, xi, d = observations[:, self._share] * self._track.length, observations[:, 2], observations[:, 3]
        ahead = s + self._reach
        east, north = (self._track.position(ahead, self._offset(ahead, weights[:, 1])) - self._track.position(s, d)).T
        # The arc is tangent to the direction of travel, which in a steady turn is off the heading by the slip.
        course = self._track.heading(s) + xi + self._steady[0] * observations[:, 4] / self._speed
        curvature = 2 * (north * np.cos(course) - east * np.sin(course)) / (east**2 + north**2)
        return _as_actions(self._steady_steering * curvature)


class LQR(_LineFollower):
    """A linear-quadratic regulator for the race track. It follows a line that cuts the bends more as rho rises.

    It feeds back (v_y, r, xi, d), and adds the steering of a steady turn.

    Args:
        env, rho: as for `Controller`.
        control_weight: of steering² against offset², in m²/rad².
        preview: how many seconds ahead the feedforward reads the curvature, to make up for the car's lag.
    """

    def __init__(self, env: Any, rho: Any = None, *, control_weight: float = 1.0, preview: float = 0.1) -> None:
        super().__init__(env, rho)
        self._preview = number("preview", preview, low=0) * self._speed
        self._gain = regulator(self._vehicle, self._speed, self.h, positive("control_weight", control_weight))

    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
        s, step = observations[:, self._share] * self._track.length, 0.1 * self._speed
        before, offset, after = (self._offset(s + shift, weights[:, 1]) for shift in (-step, 0, step))
        bending = (before - 2 * offset + after) / step**2
        here, ahead = (
            kappa / (1 - kappa * offset).clip(0.3) + bending
            for kappa in (observations[:, 4], self._along(self._curvature, s + self._preview))
        )
        v_y, r = np.outer(self._steady, here)
        wanted = np.column_stack([v_y, r, (after - before) / (2 * step) - v_y / self._speed, offset])
        return _as_actions(self._steady_steering * ahead + (wanted - observations[:, :4]) @ self._gain)


def _as_actions(steering: Floats) -> Singles:
    return np.clip(steering / MAX_STEERING, -1, 1).astype(np.float32)[:, np.newaxis]
