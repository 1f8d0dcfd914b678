"""Whether a track is too tight or too narrow for a car at a speed, and what would do instead.

A stand-in for the agent drives through the sharp bends: a regulator that, like the MOCP, knows only the present
curvature and has the same limit on its steering. It takes milliseconds where a library would take a minute.
"""

import functools
import math

import numpy as np

from ..common.checks import Floats
from ..courses.track.centre_line import CURVATURE, LEFT, RIGHT
from ..courses.track.track import Track
from .vehicle import MAX_STEERING, Vehicle, lateral_model, linear_model

_ALLOWED = 0.85  # of the way to an edge
_RESERVE = 1.1  # what is suggested would also do at this multiple of the speed, or on a track that much smaller
_INSIDE, _DRIFT = 2.5, 0.5  # m, s
_SCALES = (1.2, 1.5, 2, 2.5, 3, 4, 5, 7, 10, 15, 20, 30, 50, 100, 200, 500, 1000)
_SPEEDS = (60, 50, 40, 35, 30, 25, 20, 17, 15, 12, 10, 8, 7, 6, 5, 4, 3)


def advice(track: Track, vehicle: Vehicle, speed: float) -> str | None:
    """None if the car will get round; otherwise where it will not, and what would do."""
    trouble = _driver(vehicle, speed).trouble(track)
    if trouble is None:
        return None
    (x, y), radius = track.position(trouble), 1 / max(abs(float(track.curvature(trouble))), 1e-6)
    remedies = []
    slower = (each for each in _SPEEDS if each < speed and _driver(vehicle, _RESERVE * each).trouble(track) is None)
    if found := next(slower, None):
        remedies.append(f"speed={found} (--speed {found})")
    driver = _driver(vehicle, speed)
    if larger := next((each for each in _SCALES if driver.trouble(track, each / _RESERVE) is None), None):
        scale = f"{larger * track._scale:g}"
        remedies.append(f"scale={scale} (--scale {scale})")
    remedy = f"It would do with {' or '.join(remedies)}" if remedies else "Neither a lower speed nor a scale would do"
    return (
        f"track {track.name!r} is too tight or narrow for this car at {speed:g} m/s: {trouble:.0f} m from the "
        f"start, at ({x:.0f}, {y:.0f}), it bends with a radius of {radius:.3g} m and is "
        f"{sum(track.widths(trouble)):.3g} m wide. {remedy}"
    )


@functools.lru_cache(maxsize=32)
def _driver(vehicle: Vehicle, speed: float) -> "_Driver":
    return _Driver(vehicle, speed)


class _Driver:
    def __init__(self, vehicle: Vehicle, speed: float) -> None:
        self.speed, self.wheelbase = speed, vehicle.front_length + vehicle.rear_length
        self.matrix, self.column = linear_model(vehicle, speed)
        matrix, offset = lateral_model(vehicle, speed, MAX_STEERING)
        self.steady = np.linalg.solve(self.matrix, -self.column)  # (v_y, r) for each radian of steering
        stable = np.linalg.det(matrix) > 0 and np.linalg.det(self.matrix) > 0
        # The front tyres' force turns away with the wheel, so full lock gives less than the linear model says.
        self.lock = np.linalg.solve(matrix, -offset)[1] / self.steady[1] if stable else 0.9 * MAX_STEERING
        self.sharpest = min(abs(self.lock * self.steady[1] / speed), MAX_STEERING / self.wheelbase)

    def trouble(self, track: Track, scale: float = 1.0) -> float | None:
        """The arc length of the sharpest place before the car leaves the track, if it does."""
        table, spacing = track.table[:-1], scale * track.length / (len(track.table) - 1)
        curvature = table[:, CURVATURE] / scale
        left, right = (_ALLOWED * table[:, side] * (scale if track._widths_scale else 1) for side in (LEFT, RIGHT))
        lag = 0.5 * self.wheelbase + 0.2 * self.speed  # m that the car runs on before it turns
        risky = (np.abs(curvature) > 0.7 * self.sharpest) | (np.abs(curvature) * lag**2 > np.minimum(left, right))
        if not risky.any():
            return None
        lines = (curvature.tolist(), left.tolist(), right.tolist())
        inside = min(_INSIDE, 0.7 * float(min(left.min(), right.min())) / _ALLOWED)
        places = (self._drive(risky, *lines, spacing, track.closed, aim) for aim in (0.0, inside))
        return next((place for place in places if place is not None), None)

    def _regulator(self, step: float) -> tuple[Floats, Floats]:
        """The rows of (v_y, r) one step on, from (v_y, r, steering); and the gain on (v_y, r, xi, d)."""
        from scipy.linalg import expm, solve_discrete_are

        rates = np.zeros((5, 5))
        rates[:2, :2], rates[:2, 4], rates[2, 1], rates[3, 0], rates[3, 2] = self.matrix, self.column, 1, 1, self.speed
        moved = expm(step * rates)
        a, b = moved[:4, :4], moved[:4, 4:]
        cost = solve_discrete_are(a, b, np.diag([0.0, 0.0, 0.0, 1.0]), np.eye(1))  # d² + u², as in the MOCP
        return moved[:2, [0, 1, 4]], np.linalg.solve(1 + b.T @ cost @ b, b.T @ cost @ a)[0]

    def _drive(
        self,
        risky: np.ndarray,
        curvature: list[float],
        left: list[float],
        right: list[float],
        spacing: float,
        closed: bool,
        inside: float,
    ) -> float | None:
        """Through each risky stretch, drifting up to `inside` metres to the inside of bends, as a high rho does."""
        speed, count, step = self.speed, len(curvature), min(0.05, 0.5 / self.speed)
        moved, gain = self._regulator(step)
        ((a, b, c), (e, f, g)), (k_v, k_r, k_xi, k_d) = moved.tolist(), gain.tolist()
        (slip, yaw), lock = self.steady.tolist(), float(self.lock)
        reach = (20 * self.wheelbase + 2 * speed) / spacing  # rows before and after a risky one
        place = end = -math.inf
        for row in np.flatnonzero(risky).tolist():
            if row - reach > place:
                place, v_y, r, xi, d, aim = max(0.0, row - reach), 0.0, 0.0, 0.0, 0.0, 0.0
            end = row + reach if closed else min(row + reach, count)
            while place < end:
                i = int(place) % count
                bend = curvature[i]
                held = speed * bend / yaw  # the steering that holds this bend
                errors = (
                    k_v * (v_y - slip * held) + k_r * (r - speed * bend) + k_xi * (xi + math.atan(slip * held / speed))
                )
                aim += step / _DRIFT * (inside * math.tanh(50 * bend) - aim)
                steering = min(lock, max(-lock, held - errors - k_d * (d - aim)))
                v_y, r = a * v_y + b * r + c * steering, e * v_y + f * r + g * steering
                along = (speed * math.cos(xi) - v_y * math.sin(xi)) / max(0.05, 1 - bend * d)
                d += step * (speed * math.sin(xi) + v_y * math.cos(xi))
                xi += step * (r - bend * along)
                place += step * along / spacing
                if not (-right[i] < d < left[i] and abs(xi) < 1.3 and along > 0):
                    before = np.arange(i - int(0.7 * reach), i + 1)
                    before = before % count if closed else before[before >= 0]
                    return spacing * max(before.tolist(), key=lambda j: abs(curvature[j]))
        return None
