"""The road ahead, as the observation holds it and the MOCP reads it.

Distance ahead is measured in the time that a reference car takes to get there: a point that follows the centre line as
fast as the grip allows. So the view is long before a fast bend and fine in a slow one, and depends on the position
alone. The MOCP's steps grow longer along it. Each quantity is given at a few of their ends, its knots, and is linear
between.
"""

import math
from typing import NamedTuple

import numpy as np

from ..common.checks import Floats
from ..courses.track.centre_line import CURVATURE, LEFT, RIGHT
from ..courses.track.track import Track
from .profile import Usage, speed_profile
from .vehicle import Vehicle

STEPS = 24
KNOTS = {
    "turn": (0, 1, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24),
    "pace": (0, 6, 12, 16, 20, 24),
    "left": (0, 4, 8, 12, 18, 24),
    "right": (0, 4, 8, 12, 18, 24),
}
WIDEST = 9.0  # m from the centre line, for the road car. The lane is no wider
_FIRST_STEP, _GROWTH = 0.1, 1.075  # s for the road car, and from step to step
_SMOOTHING = 4.0  # m for the road car: the reference car does not slow down for shorter wiggles
_INSIDE = 0.7  # of a bend's radius: how far the lane reaches towards its centre
_FINE = 2  # samples of the track in each step


def names(kind: str) -> list[str]:
    return [f"{kind}_{knot}" for knot in KNOTS[kind]]


def span(car: Vehicle, step: Floats | float) -> Floats:
    """Seconds of the reference car for each step, at that step, which need not be whole."""
    return car.tempo * _FIRST_STEP * _GROWTH ** (np.asarray(step) - 0.5)


def times(car: Vehicle, kind: str) -> Floats:
    """When the reference car gets to each knot, in s from now."""
    return (span(car, np.array(KNOTS[kind])) - span(car, 0)) / math.log(_GROWTH)


def hats(kind: str, steps: Floats) -> Floats:
    """(knots, steps): what each knot's value counts at those steps."""
    return np.array([np.interp(steps, KNOTS[kind], row) for row in np.eye(len(KNOTS[kind]))])


class ReferenceLap(NamedTuple):
    """At each row of a track's table."""

    arc: Floats
    speed: Floats
    time: Floats


def reference(track: Track, car: Vehicle) -> ReferenceLap:
    from scipy.ndimage import gaussian_filter1d  # slow to import

    arc, closed = np.linspace(0, track.length, len(track.table)), track.closed
    curvature = track.table[: len(arc) - closed, CURVATURE]
    smooth = gaussian_filter1d(curvature, _SMOOTHING * car.size / arc[1], mode="wrap" if closed else "nearest")
    speed = np.resize(speed_profile(car, smooth, np.full(len(smooth), arc[1]), closed, Usage()), len(arc))
    return ReferenceLap(arc, speed, np.cumsum([0, *2 * arc[1] / (speed[1:] + speed[:-1])]))


def lane(track: Track, car: Vehicle, inside: float = _INSIDE) -> tuple[Floats, Floats]:
    """At each row: how far the car's centre may go to the left and to the right. It keeps clear of a bend's centre."""
    from scipy.ndimage import maximum_filter1d

    reach, sides = 1 + 2 * math.ceil(car.wheelbase / 2 / track.length * len(track.table)), []
    for column, sign in ((LEFT, 1), (RIGHT, -1)):
        inward = maximum_filter1d(sign * track.table[:, CURVATURE], reach, mode="wrap" if track.closed else "nearest")
        sides.append(np.minimum(track.table[:, column] - car.width / 2, inside / inward.clip(1e-9)))
    return sides[0], sides[1]


def table(track: Track, car: Vehicle) -> dict[str, Floats]:
    """For each row of the track's table, the knots' values as seen from there."""
    arc, speed, time = reference(track, car)
    steps = np.linspace(0, STEPS, _FINE * STEPS + 1)

    def along(values: Floats, known: Floats, at: Floats, beyond: float = 0.0) -> Floats:
        """`beyond` is what the values gain in a lap. An open track goes on straight."""
        laps = np.floor(at / known[-1]) * track.closed
        return np.interp(at - laps * known[-1], known, values) + laps * beyond

    paces = along(speed, time, time[:, np.newaxis] + times(car, "pace"))
    ahead = arc[:, np.newaxis] + paces * span(car, np.array(KNOTS["pace"])) @ _integrals(hats("pace", steps))

    # The rates of turn whose integral comes closest to the track's heading. Near errors count most.
    heading = _integrals(track.table[np.newaxis, :, CURVATURE], arc[1])[0]
    turned = along(heading, arc, ahead, heading[-1]) - heading[:, np.newaxis]
    basis, weights = _integrals(hats("turn", steps)), 1 / (1 + steps)
    turns = turned * weights @ np.linalg.pinv(basis * weights) / span(car, np.array(KNOTS["turn"]))

    columns = {"turn": turns, "pace": paces}
    for kind, side in zip(("left", "right"), lane(track, car), strict=True):
        columns[kind] = _beneath(kind, along(np.minimum(side, WIDEST * car.size), arc, ahead), steps)
    return {name: column for kind in KNOTS for name, column in zip(names(kind), columns[kind].T, strict=True)}


def _integrals(rows: Floats, step: float = 1 / _FINE) -> Floats:
    return np.pad(np.cumsum(rows[:, 1:] + rows[:, :-1], axis=1) * step / 2, [(0, 0), (1, 0)])


def _beneath(kind: str, rooms: Floats, steps: Floats) -> Floats:
    """Knots whose line stays within the room. Each is lowered for the dips that are nearer to it than to another."""
    weights = hats(kind, steps)
    knots = rooms[:, _FINE * np.array(KNOTS[kind])]
    excess = (knots @ weights - rooms).clip(0)
    shares = weights / (weights**2).sum(axis=0)  # lowering both neighbours by these removes a sample's excess
    return knots - np.column_stack([(excess * row).max(axis=1) for row in shares])
