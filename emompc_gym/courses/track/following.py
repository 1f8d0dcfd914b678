"""Statements that follow a vehicle along a track: its projection onto the centre line.

They read the pose, and keep these names. The foot of the vehicle is at the arc length `arc`, which is `share` of the
way along the table's row `entry`; beyond the ends of an open track that leaves [0, 1]. There it has an `offset` to the
left, a heading `xi` relative to the track, `room_left` and `room_right` to the edges, and the curvature `kappa`.
"""

import math
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from ...codegen.statements import If, Statement, Symbols, Values, While, within
from ...common.checks import Floats
from .centre_line import CURVATURE, LEFT, NAMES, RIGHT, X, Y, point_on
from .track import Track

POSE = ("p1", "p2", "theta")
CURVATURE_LIMIT = 100.0  # of an observation, in 1/m
_SMALL_STEP = 0.12  # of a row of the table
_SMALL_TURN = 0.1  # rad
_MOST_TRIES = 40


def table(track: Track, preview: Mapping[str, float]) -> dict[str, Floats]:
    """The centre line's, with each row's heading, and with the curvature at each distance of `preview` ahead of it."""
    line, arc = track.table, np.linspace(0, track.length, len(track.table))
    columns = dict(zip(NAMES, line.T, strict=True))
    curvature = line[:, CURVATURE].clip(-CURVATURE_LIMIT, CURVATURE_LIMIT)
    for name, distance in preview.items():
        columns[name] = np.interp((arc + distance) % track.length if track.closed else arc + distance, arc, curvature)
    return columns | {"heading": np.arctan2(line[:, Y + 1], line[:, X + 1])}


def constants(track: Track) -> dict[str, float]:
    rows, length = len(track.table) - 1, track.length
    return {"length": length, "per_length": 1 / length, "row_count": rows, "closed": track.closed}


def put(now: Symbols, arc: Any, side: Any, reach: Any, xi: Any, inset: float) -> list[Statement]:
    """The pose at `arc`. `side` runs from 0 at the right edge to 1 at the left; `inset` and `reach` shrink both."""
    x, y, tx, ty = _point(now, now.share, 0)
    left, right = (_between(now, name, now.share) - inset for name in ("left", "right"))
    offset = reach * (side * (left + right) - right)
    return [
        _at(now, arc),
        {"p1": x - ty * offset, "p2": y + tx * offset, "theta": ca.atan2(ty, tx) + xi},
        *_project(now),
    ]


def follow(now: Symbols, moved: Values) -> list[Statement]:
    """Make the move, and find the new foot. Nearly always it is one small step from where the curvature predicts it."""
    east, north = moved["p1"] - now.p1, moved["p2"] - now.p2
    along = now.tangent_x * east + now.tangent_y * north
    offset = now.offset + now.tangent_x * north - now.tangent_y * east
    chord = along / ca.fmax(0.25, 1 - now.kappa * offset)
    progress = chord / (1 + (now.kappa * chord) ** 2 / 3)  # atan(κ c) / κ, to third order
    index = now.entry - now.first_row + now.share + progress * now.row_count * now.per_length  # the search wraps it
    before = {"last_arc": now.arc, "last_offset": now.offset}
    return [{**moved, **before, **_at(now, now.arc + progress, index)}, *_project(now)]


def search(now: Symbols) -> list[Statement]:
    """Find the foot downhill from `arc`.

    Being local, the search stays on its own branch where a track crosses itself, and costs the same on any track.
    """
    steps = While(now.needs_search, [_at(now, now.arc), _newton_step(now, nearby=False)])
    there = _surroundings(now, within(now.share, 0, 1), now.offset)
    return [{"needs_search": 1, "tries": 0}, steps, _at(now, now.arc), there]


def _project(now: Symbols) -> list[Statement]:
    return [_newton_step(now, nearby=True), If(now.needs_search, search(now))]


def _newton_step(now: Symbols, nearby: bool) -> Values:
    """Towards the foot. A step that is small is the last, and is taken along the osculating circle.

    `nearby` leaves out all that a small step within one row does not need. Any other step sets `needs_search`.
    """
    here = now.table_rows("entry")[0]
    t = now.share if nearby else within(now.share, 0, 1)
    per_row = now.row_count * now.per_length
    x, y, tx, ty = _point(now, t, now.share - t)
    on_track = 1 if nearby else ca.fabs(now.share - t) < 1e-9  # beyond an open end it goes on straight
    kappa = on_track * _between(now, "curvature", t)
    along, offset = (now.p1 - x) * tx + (now.p2 - y) * ty, (now.p2 - y) * tx - (now.p1 - x) * ty
    step = along / ca.fmax(0.25, 1 - kappa * offset)  # damped near the centre of curvature
    turn = (here.x1 * ty - here.y1 * tx) * per_row  # its sine, since the row
    small = ca.logic_and(ca.fabs(step) * per_row < _SMALL_STEP, ca.fabs(turn) < _SMALL_TURN if nearby else 1)
    last = ca.if_else(small, step, 0)
    heading = here.heading + turn * (1 + turn**2 * (1 / 6 + turn**2 * 0.075)) if nearby else ca.atan2(ty, tx)
    xi, offset, share = now.theta - heading - kappa * last, offset - 0.5 * kappa * last * along, t + last * per_row
    found = {"arc": now.arc + last, "offset": offset, "xi": xi - math.tau * ca.floor(xi / math.tau + 0.5)}
    found |= {"tangent_x": tx - kappa * last * ty, "tangent_y": ty + kappa * last * tx}
    if nearby:
        usual = ca.logic_and(small, ca.logic_and(ca.fmin(t, share) >= 0, ca.fmax(t, share) <= 1))
        return {**found, **_surroundings(now, share, offset), "share": share, "needs_search": ca.logic_not(usual)}
    needs_search = ca.logic_and(ca.logic_not(small), now.tries + 1 < _MOST_TRIES)
    far = ca.if_else(needs_search, step / ca.fmax(1, 2 * ca.fabs(step * kappa)), last)  # within a fraction of a turn
    return found | {"arc": now.arc + far, "needs_search": needs_search, "tries": now.tries + 1}


def _at(now: Symbols, arc: Any, index: Any = None) -> Values:
    """`index` counts rows from the start line."""
    laps = arc * now.per_length
    index = (laps - ca.floor(laps) * now.closed) * now.row_count if index is None else index
    whole = ca.floor(within(index, 0, now.row_count - 1))
    return {"arc": arc, "entry": now.first_row + whole, "share": index - whole}


def _point(now: Symbols, t: Any, beyond: Any) -> tuple[Any, Any, Any, Any]:
    """With the unit tangent."""
    x, y, dx, dy = point_on([now.table_rows("entry")[0][name] for name in NAMES], t, beyond)
    scale = 1 / ca.sqrt(dx**2 + dy**2)
    return x, y, dx * scale, dy * scale


def _between(now: Symbols, column: str, t: Any) -> Any:
    here, there = now.table_rows("entry")
    return here[column] + t * (there[column] - here[column])


def _surroundings(now: Symbols, t: Any, offset: Any) -> Values:
    kappa, left, right = (_between(now, name, t) for name in ("curvature", "left", "right"))
    return {"kappa": kappa, "room_left": left - offset, "room_right": right + offset}


def nearest_arc(track: Track, state: Floats) -> float:
    """The arc length nearest to the car; where several parts of the track hold it, the best aligned."""
    table = track.table[:-1]
    distance = np.hypot(table[:, X] - state[0], table[:, Y] - state[1])
    nearest = (distance <= np.roll(distance, 1)) & (distance <= np.roll(distance, -1))
    holding = nearest & (distance <= table[:, [LEFT, RIGHT]].max(axis=1))
    alignment = table[:, X + 1] * math.cos(state[2]) + table[:, Y + 1] * math.sin(state[2])
    spacing = track.length / len(table)
    score = np.where(holding, alignment / spacing - 0.1 * distance / track.widest, -np.inf)
    return float(score.argmax() if holding.any() else distance.argmin()) * spacing
