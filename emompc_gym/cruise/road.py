"""Statements that follow the electric car along a route, and the table that they read.

Row i of the table is stretch i, and in the last two columns stop i. The car is on the row `stretch`, its preview ends
on `stretch_ahead`, and `next_stop` is the first that it has not served. All that a usual step needs from there is
copied into names of its own, so that the table is read only when one of the three changes.
"""

from typing import Any

import casadi as ca
import numpy as np

from ..codegen.statements import If, Statement, Symbols, While
from ..common.checks import Floats
from ..courses.route.route import Route
from .corridor import FIRM, GENTLE, STOP_TOLERANCE
from .model import GRAVITY
from .vehicle import Vehicle

REFERENCE_POWER = 10e3  # W: in the reward, the charge that this draws in a second weighs as much as the second
FAILURE_PENALTY = 20.0
_PROGRESS_BONUS = 2.0
_HALTED = 0.1  # m/s
PREVIEW = 15.0  # s at the limit, over which the gradient ahead is averaged; but not beyond the target
_SHORTEST_PREVIEW = 0.01  # m
_NOWHERE = 1e30  # the position of what does not exist


def table(route: Route, vehicle: Vehicle) -> dict[str, Floats]:
    sine, beyond = np.sin(np.arctan(route.grades)), [_NOWHERE]
    # For each metre, a multiple of the time and of the energy that it takes at the limit.
    force = np.polyval(vehicle.road_load[::-1], route.limits) + vehicle.mass * GRAVITY * np.maximum(sine, 0)
    columns = {"start": np.append(route.starts, beyond), "limit": route.limits, "grade": route.grades, "sine": sine}
    columns["level"] = route.heights[:-1] - sine * route.starts  # a height is level + sine · position
    columns["pay"] = _PROGRESS_BONUS * (1 / route.limits + force / REFERENCE_POWER)
    for name, braking in (("target", GENTLE), ("brake", FIRM)):
        columns[f"{name}_at"], columns[f"{name}_speed"] = _most_pressing(route, braking)
    return columns | {"stop_at": np.append(route.stop_positions, beyond), "stop_for": route.stop_times}


def window(now: Symbols) -> Any:
    """The length of the preview."""
    return ca.fmax(_SHORTEST_PREVIEW, ca.fmin(PREVIEW * now.limit, now.target_at - now.position))


def cost_of_slowing(kinetic_worth: float, low: Any, high: Any) -> Any:
    """More than the time and the energy lost in braking gently from `high` to `low` and getting back."""
    return 2 / GENTLE * (high - low) + 2 * kinetic_worth * (high * high - low * low)


def locate(now: Symbols) -> list[Statement]:
    """Find a car that was put on its route."""
    return [
        {"stretch": now.first_row, "stretch_ahead": now.first_row, "next_stop": now.first_row},
        *_seek(now, "stretch", now.position),
        While(now.table_rows("next_stop")[0].stop_at < now.position, [{"next_stop": now.next_stop + 1}]),
        *_read_table(now),
    ]


def follow(now: Symbols, h: float, kinetic_worth: float) -> list[Statement]:
    """After a move. The car `entered` its stretch there, has `earned` a bonus up to there, and was `over` a limit."""
    (here, there), stop = now.table_rows("stretch"), now.table_rows("next_stop")[0]
    # Where it leaves a stretch, with v² linear in the distance.
    gained = (now.v**2 - now.last_v**2) * (there.start - now.last_position) / (now.position - now.last_position)
    limit = ca.fmin(here.limit, there.limit)
    over = ca.sqrt(ca.fmax(0, now.last_v**2 + gained)) - limit
    leaving = {
        "over": ca.fmax(over, now.over),
        "over_limit": ca.if_else(over > now.over, limit, now.over_limit),
        "earned": now.earned + here.pay * ca.fmax(0, ca.fmin(there.start, now.length) - now.entered),
        **{"entered": there.start, "stretch": now.stretch + 1},
    }
    left, passed = stop.stop_for - now.waited, {"next_stop": now.next_stop + 1, "waited": 0}
    fine = FAILURE_PENALTY + 2 * left + cost_of_slowing(kinetic_worth, 0, ca.fmax(now.last_v, now.v))
    running = {"earned": now.earned - fine, "ran_stop": 1, "stops_run": now.stops_run + 1, **passed}
    waited = ca.if_else(now.last_v <= _HALTED, ca.fmin(h, left), 0)
    waiting = {"earned": now.earned + _PROGRESS_BONUS * waited, "waited": now.waited + waited}
    halted = ca.logic_and(now.position >= stop.stop_at - STOP_TOLERANCE, now.v <= _HALTED)
    events: list[Statement] = [
        While(there.start <= now.position, [leaving]),
        While(now.position > stop.stop_at + STOP_TOLERANCE, [running]),
        If(halted, [waiting, If(now.waited >= stop.stop_for - 1e-9, [passed])]),
    ]
    reach = now.position + window(now)
    usual = ca.logic_all(ca.vertcat(now.position < now.leave_at, now.ahead_from <= reach, reach <= now.ahead_to))
    return [If(ca.logic_not(ca.logic_or(now.ending, usual)), [*events, *_read_table(now)])]


def _seek(now: Symbols, row: str, position: Any) -> list[Statement]:
    """A route's first row starts at 0 and its last nowhere, so the search stays within it."""
    here, there = now.table_rows(row)
    return [While(there.start <= position, [{row: now[row] + 1}]), While(here.start > position, [{row: now[row] - 1}])]


def _read_table(now: Symbols) -> list[Statement]:
    (here, there), (ahead, beyond), (stop, _) = map(now.table_rows, ("stretch", "stretch_ahead", "next_stop"))
    own = {name: here[name] for name in ("grade", "limit", "pay", "level", "sine")}
    own |= {"stop_at": stop.stop_at, "stop_for": stop.stop_for}
    own["leave_at"] = ca.fmin(there.start, stop.stop_at - STOP_TOLERANCE)
    for name, braking in (("target", GENTLE), ("brake", FIRM)):  # the stop or the drop that needs braking first
        at, speed = here[f"{name}_at"], here[f"{name}_speed"]
        stopping = 2 * braking * (stop.stop_at - at) <= speed**2
        own |= {f"{name}_at": ca.if_else(stopping, stop.stop_at, at), f"{name}_speed": ca.if_else(stopping, 0, speed)}
    # A trip that ends with a stop is finished once that is served.
    past_all_stops = ca.if_else(now.ends_with_stop, -_NOWHERE, now.length)
    own["finish_at"] = ca.if_else(stop.stop_at <= now.length, _NOWHERE, past_all_stops)
    # A little beyond its stretch, since a preview up to the target ends right between two.
    preview = {"ahead_from": ahead.start - 1e-6, "ahead_to": beyond.start + 1e-6}
    preview |= {"ahead_level": ahead.level, "ahead_sine": ahead.sine}
    return [own, *_seek(now, "stretch_ahead", now.position + window(now)), preview]


def _most_pressing(route: Route, braking: float) -> tuple[Floats, Floats]:
    """For each stretch, the later drop in the limit that the car must brake for first: position and limit.

    Braking curves v² = L² + 2 b (s_L - s) never cross, so the lowest is the same from everywhere before it.
    """
    drops = np.diff(route.limits, prepend=0) < 0
    levels = np.append(np.where(drops, route.limits**2 + 2 * braking * route.starts, np.inf), np.inf)
    lowest = np.minimum.accumulate(levels[::-1])[::-1]
    records = np.flatnonzero(levels == lowest)
    chosen = records[np.searchsorted(records, np.arange(1, len(levels)))]
    positions = np.where(np.isfinite(levels[chosen]), np.append(route.starts, 0)[chosen], _NOWHERE)
    return positions, np.append(route.limits, 0)[chosen]
