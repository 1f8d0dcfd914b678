"""Whether a track is too tight or too narrow for a car at a speed, and what would do instead.

A stand-in for the agent drives the car's own model through the sharp bends: a regulator that, like the MOCP, knows only
the present curvature and has the same limit on its steering. It takes milliseconds where a library would take a minute.
"""

import functools
import math

import casadi as ca
import numpy as np

from ..codegen.kernel import Kernel
from ..codegen.statements import within
from ..courses.track.centre_line import CURVATURE, LEFT, RIGHT
from ..courses.track.track import Track
from ..problem.integrators import runge_kutta
from .vehicle import MAX_STEERING, Vehicle, along_track, regulator, steady_turn, substeps_for, yaw_response

_ALLOWED = 0.85  # of the way to an edge
_SLIDING = 0.66  # v_y over the speed. A tenth beyond what a library covers, EMOMPC loses the car
_RESERVE = 1.1  # what is suggested would also do at this multiple of the speed, or on a track that much smaller
_INSIDE, _DRIFT = 2.5, 0.5  # m, s
_SCALES = (1.2, 1.5, 2, 2.5, 3, 4, 5, 7, 10, 15, 20, 30, 50, 100, 200, 500, 1000)
_SPEEDS = (60, 50, 40, 35, 30, 25, 20, 17, 15, 12, 10, 8, 7, 6, 5, 4, 3)


def advice(track: Track, vehicle: Vehicle, speed: float, h: float) -> str | None:
    """None if the car will get round; otherwise where it will not, and what would do."""
    trouble = _stand_in(vehicle, speed, h).trouble(track)
    if trouble is None:
        return None
    (x, y), radius = track.position(trouble), 1 / max(abs(float(track.curvature(trouble))), 1e-6)
    remedies = []
    slower = (v for v in _SPEEDS if v < speed and _stand_in(vehicle, _RESERVE * v, h).trouble(track) is None)
    if found := next(slower, None):
        remedies.append(f"speed={found} (--speed {found})")
    stand_in = _stand_in(vehicle, speed, h)
    if larger := next((each for each in _SCALES if stand_in.trouble(track, each / _RESERVE) is None), None):
        scale = f"{larger * track.scale:g}"
        remedies.append(f"scale={scale} (--scale {scale})")
    remedy = f"It would do with {' or '.join(remedies)}" if remedies else "Neither a lower speed nor a scale would do"
    return (
        f"track {track.name!r} is too tight or narrow for this car at {speed:g} m/s: {trouble:.0f} m from the "
        f"start, at ({x:.0f}, {y:.0f}), it bends with a radius of {radius:.3g} m and is "
        f"{sum(track.widths(trouble)):.3g} m wide. {remedy}"
    )


@functools.lru_cache(maxsize=32)
def _stand_in(vehicle: Vehicle, speed: float, h: float) -> "_StandIn":
    return _StandIn(vehicle, speed, h)


class _StandIn:
    def __init__(self, vehicle: Vehicle, speed: float, h: float) -> None:
        self.vehicle, self.speed, self.step = vehicle, speed, min(max(h, 0.01), 0.05, 0.5 / speed)
        self.slip, self.yaw = yaw_response(vehicle, speed).tolist()
        turn = steady_turn(vehicle, speed, MAX_STEERING) if self.yaw > 0 else None
        yaw_rate = 0.9 * MAX_STEERING * self.yaw if turn is None else turn[1]
        self.sharpest = min(abs(yaw_rate / speed), MAX_STEERING / vehicle.wheelbase)

    def trouble(self, track: Track, scale: float = 1.0) -> float | None:
        """The arc length of the sharpest point before the car leaves the track, if it does."""
        table, spacing = track.table[:-1], scale * track.length / (len(track.table) - 1)
        curvature = table[:, CURVATURE] / scale
        left, right = (_ALLOWED * table[:, side] * (scale if track.widths_scale else 1) for side in (LEFT, RIGHT))
        lag = 0.5 * self.vehicle.wheelbase + 0.2 * self.speed  # m that the car runs on before it turns
        risky = (np.abs(curvature) > 0.7 * self.sharpest) | (np.abs(curvature) * lag**2 > np.minimum(left, right))
        if not risky.any():
            return None
        # Where a sample covers half the room, the agent also drifts for about two samples before it answers a bend.
        stride = self.speed * self.step
        drift = 2 * stride**2 * np.abs(curvature).max() * (stride > 0.55 * np.minimum(left, right))
        lines = np.column_stack([curvature, drift - right, left - drift]).tolist()
        inside = min(_INSIDE, 0.7 * float(min(left.min(), right.min())) / _ALLOWED)
        arcs = (self._drive(risky, lines, spacing, track.closed, aim) for aim in (0.0, inside))
        return next((arc for arc in arcs if arc is not None), None)

    @functools.cached_property
    def _sample(self) -> Kernel:
        """(v_y, r, xi, d, the arc length, the offset aimed at, the curvature, `inside`) -> the same, one step later."""
        x, speed = ca.SX.sym("x", 8), self.speed
        aim, kappa, inside = x[5:].elements()
        held = speed * kappa / self.yaw  # the steering that holds this bend
        aim += self.step / _DRIFT * (inside * ca.tanh(50 * kappa) - aim)
        wanted = ca.vertcat(self.slip * held, speed * kappa, -ca.atan(self.slip * held / speed), aim)
        steering = held + ca.dot(regulator(self.vehicle, speed, self.step, 1.0), wanted - x[:4])
        steering = within(steering, -MAX_STEERING, MAX_STEERING)

        def rates(state: ca.SX) -> ca.SX:
            nearness = ca.fmax(0.05, 1 - kappa * state[3])
            return along_track(self.vehicle, speed, state, steering, kappa, nearness)

        end, substeps = x[:5], substeps_for(self.vehicle, speed, self.step, time_constants=2)
        for _ in range(substeps):
            end = runge_kutta(rates, end, self.step / substeps)
        return Kernel(ca.Function("sample", [x], [ca.vertcat(end, aim, kappa, inside)], {"cse": True}))

    def _drive(
        self, risky: np.ndarray, lines: list[list[float]], spacing: float, closed: bool, inside: float
    ) -> float | None:
        """Through each risky stretch, drifting up to `inside` metres to the inside of bends, as a high rho does.

        `lines` has each row's curvature, and its lowest and highest offset.
        """
        count, reach = len(lines), (20 * self.vehicle.wheelbase + 2 * self.speed) / spacing  # rows around a risky one
        at_row = -math.inf
        for row in np.flatnonzero(risky).tolist():
            if row - reach > at_row:
                at_row, x = max(0.0, row - reach), np.array([0, 0, 0, 0, 0, 0, 0, inside], float)
            while at_row < (row + reach if closed else min(row + reach, count)):
                i = int(at_row) % count
                x[4], (x[6], low, high) = 0, lines[i]
                v_y, _, xi, d, progress, *_ = (x := self._sample(x)).tolist()
                at_row += progress / spacing
                if not (low < d < high and abs(xi) < 1.3 and progress > 0 and abs(v_y) < _SLIDING * self.speed):
                    before = np.arange(i - int(0.7 * reach), i + 1)
                    before = before % count if closed else before[before >= 0]
                    return spacing * max(before.tolist(), key=lambda j: abs(lines[j][0]))
        return None
