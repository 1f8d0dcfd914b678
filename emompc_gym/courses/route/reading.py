"""A route from a `.vdri` or CSV file, or from a line on the globe."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...common.checks import Floats
from ...errors import InputError
from ...files.formats import read_file
from ...files.globe import distances_along, in_space
from ...files.lines import ELEVATION, checked, choose_line, length_of, table_line
from ...files.tables import LENGTH_UNITS, MAYBE_THOUSANDS, Table
from .profile import is_rough, ride_profile, smoothed

_KMH = 1 / 3.6
_SPEEDS = dict.fromkeys(("", "kmh", "km h", "km hr", "kph", "kmph"), _KMH) | {
    "m s": 1,
    "mps": 1,
    "ms": 1,
    "mph": 0.44704,
}
_ANGLES = dict.fromkeys(("deg", "degree", "degrees"), math.pi / 180) | {"rad": 1.0}
_GRADES = {"": 0.01, "percent": 0.01, "pct": 0.01, "permille": 1e-3, "fraction": 1.0, "ratio": 1.0, **_ANGLES}
_WAITS = dict.fromkeys(("", "s", "sec", "secs", "seconds"), 1.0) | {"min": 60.0, "minutes": 60.0}
_LIMITS = ("speed_limit", "speedlimit", "limit", "max_speed", "maxspeed", "v_max", "vmax", "target_speed")
# For each column: its spellings, and its units in SI. "" is VECTO's, where the header names none.
_COLUMNS: dict[str, tuple[tuple[str, ...], Mapping[str, float]]] = {
    "distance": (("distance", "dist", "s", "position", "pos", "chainage"), LENGTH_UNITS),
    "speed limit": ((*_LIMITS, "v", "speed"), _SPEEDS),
    "grade": (("grade", "grad", "gradient", "slope", "incline", "road_grade"), _GRADES),
    "stop": (
        ("stop", "stop_time", "stop_duration", "wait", "wait_time", "waiting_time", "dwell", "dwell_time"),
        _WAITS,
    ),
    "elevation": (ELEVATION, LENGTH_UNITS),
}
_EXPECTED = "distance_m, speed_limit_kmh, grade_percent, stop_s"
_TIME = re.compile(r"\W*(t|time|cyc_?secs?|secs?|seconds|test time|elapsed)(?![a-z])", re.IGNORECASE)
_HARMLESS = re.compile(
    r"\W*(id|index|no|row|unnamed|lat|latitude|lon|lng|longitude|x|y|lanes|padd|heading)(?![a-z])", re.IGNORECASE
)
_NEEDS_LIMIT = "has no speed limits; give one with limit_kmh= or --limit-kmh"

Rows = tuple[list[Floats], list[str]]  # distances, limits, grades and stops in SI units; and notes
Ranges = Mapping[str, tuple[float, float]]


def read_rows(path: Path, ranges: Ranges, limit: float | None, ride: str | int | None) -> Rows:
    content = read_file(path)
    if not isinstance(content, Table):
        line = choose_line(content, ride, "ride")
        columns, notes = _from_ride(line.points, ranges, limit)
        return columns, [f"its {line.pieces} lines were joined end to end"] * (line.pieces > 1) + notes
    if ride is not None:
        raise InputError("is a table, which holds one route; leave out ride")
    found = {what: place for what, (spellings, _) in _COLUMNS.items() if (place := content.find(spellings))}
    degrees = None if "distance" in found else table_line(content, elevations=True)
    if degrees is not None:
        if not content.find(_LIMITS):
            found.pop("speed limit", None)  # a recording's own speed
        if set(found) in (set(), {"elevation"}, {"elevation", "grade"}):
            return _from_ride(checked(degrees, content.lines), ranges, limit)
    else:
        _check_distance(content, found)
    _check_columns(content, found, limit)
    is_vecto = path.suffix.lower() == ".vdri" or any(name.startswith("<") for name in content.header or [])
    values = {what: _values(content, what, *place, ranges, is_vecto) for what, place in found.items()}
    content.check_lengths({f"the {what}": found[what] for what in ("distance", "elevation") if what in found})
    at = _distances(content, values.get("distance"))
    limits = np.minimum(values.get("speed limit", np.inf), np.full(len(at), limit or np.inf))
    columns = [at, limits, values.get("grade", 0 * at), values.get("stop", 0 * at)]
    if "elevation" in found and "grade" not in found and len(at) > 1:
        return _with_elevation(content, columns, values["elevation"], found["elevation"][0], ranges["grade"][1])
    return columns, []


def _distances(table: Table, given: Floats | None) -> Floats:
    """Those given, checked against the table's places if it has any; or else those of its places."""
    degrees = table_line(table)
    if given is None:
        assert degrees is not None
        if len(checked(degrees, table.lines)) < len(degrees):
            raise InputError(f"line {table.lines[int(degrees[:, :2].any(axis=1).argmin())]}: its place is missing")
        return distances_along(in_space(degrees))
    if degrees is not None and (along := length_of(checked(degrees, table.lines))) > 2 * np.ptp(given):
        raise InputError(
            f"its distances span {np.ptp(given):g} m and its places {along:.0f} m; distances count from the start"
        )
    return given


def _check_distance(table: Table, found: Mapping[str, tuple[int, str]]) -> None:
    times = [name for name in table.other_names(found.values()) if _is_time(name)]
    if times and ("distance" not in found or ("speed limit" in found and not table.find(_LIMITS))):
        raise InputError(
            f"is a drive cycle: it gives speed against time ({times[0]!r:.40}). A route gives speed limits against "
            f"distance, in the columns {_EXPECTED}"
        )
    if "distance" not in found:
        has = f"has {', '.join(table.header):.200}" if table.header else "has no header"
        raise InputError(f"needs the columns {_EXPECTED} (or <s>, <v>, <grad>, <stop>), but {has}")


def _is_time(name: str) -> bool:
    return bool(_TIME.match(name)) and not re.search("stop|wait|halt|dwell", name, re.IGNORECASE)


def _check_columns(table: Table, found: Mapping[str, tuple[int, str]], limit: float | None) -> None:
    # A misspelt column must not pass for a level road without stops.
    unread = [name for name in table.other_names(found.values()) if not (_HARMLESS.match(name) or _is_time(name))]
    doubtful = list(filter(table.is_numeric, unread))
    if doubtful and not ({"speed limit", "stop"} <= set(found) and {"grade", "elevation"} & set(found)):
        raise InputError(f"cannot tell what {doubtful[0]!r:.60} is; remove it, or give all of {_EXPECTED}")
    if "speed limit" not in found and limit is None:
        raise InputError(f"{_NEEDS_LIMIT}, or a column speed_limit_kmh")


def _values(table: Table, what: str, column: int, unit: str, ranges: Ranges, is_vecto: bool) -> Floats:
    units = _COLUMNS[what][1]
    blank = {"stop": 0.0, "elevation": math.nan}.get(what)
    values = table.quantity(column, unit, f"the {what}", units, blank)
    if not unit and not is_vecto and "%" not in table.rows[0][column] and (names := _possible_units(what, values)):
        raise InputError(f"the {what} has no unit, and might be in either; name its column {names}")
    if what == "distance":
        table.refuse(np.diff(values, prepend=-np.inf) < 0, column, "the distance runs backwards to {}")
        dotted = np.array([MAYBE_THOUSANDS.fullmatch(row[column]) is not None for row in table.rows])
        if units[unit] == 1 and values[-1] < 100 and dotted[-1]:  # no route is so short
            table.refuse(dotted, column, "{} seems to have a thousands separator; save the numbers without one")
    elif what in ranges:
        low, high = ranges[what]
        if unit in _ANGLES:
            values, shown = np.tan(values.clip(-1.5, 1.5)), np.arctan([low, high]) / units[unit]
        else:
            values, shown = values.round(12) if what == "grade" else values, np.array([low, high]) / units[unit]
        allowed = f"it must be from {shown[0]:.4g} to {shown[1]:.5g}"
        table.refuse((values < low) | (values > high), column, f"the {what} cannot be {{}}: {allowed}")
    return values


def _possible_units(what: str, values: Floats) -> str | None:
    """Names for a column without a unit, if its numbers would make sense in more than one."""
    if what == "speed limit":
        return "speed_limit_kmh, speed_limit_mph or speed_limit_mps"
    if what == "distance" and np.ptp(values) < 500:
        return "distance_m or distance_km"
    if what == "grade" and 0 < np.abs(values).max() <= 0.35:
        return "grade_percent or grade_fraction"
    return None


def _with_elevation(table: Table, columns: list[Floats], heights: Floats, column: int, steepest: float) -> Rows:
    at, limits, _, stops = columns
    known = np.isfinite(heights)
    if not known.any():
        return columns, ["it has no elevations, so it is level"]
    heights = np.where(known, heights, np.interp(at, at[known], heights[known]))
    if not is_rough(at, heights):
        grades = (np.diff(heights) / np.maximum(np.diff(at), 1e-3) * (np.diff(at) > 0)).round(12)
        message = f"the elevation of {{}} makes a gradient over the limit of {steepest:.0%}"
        table.refuse(np.append(False, np.abs(grades) > steepest), column, message)
        return [at, limits, np.append(grades, 0), stops], []
    even, grades, note = smoothed(at, heights, steepest)
    # A row that is added takes the limit in force, which after a limit of 0 is the next row's.
    added = even[~np.isin(even, at)]
    moving = np.append(np.flatnonzero(limits > 0), len(at) - 1)
    in_force = limits[moving[np.searchsorted(moving[:-1], np.searchsorted(at, added) - 1)]]
    in_force[in_force == 0] = limits[moving[-2:][0]]
    order = np.argsort(np.append(at, added), kind="stable")
    at, limits, stops = (np.append(*pair)[order] for pair in ((at, added), (limits, in_force), (stops, 0 * added)))
    return [at, limits, grades[np.searchsorted(even, at, side="right") - 1], stops], [note]


def _from_ride(degrees: Floats, ranges: Ranges, limit: float | None) -> Rows:
    if limit is None:
        raise InputError(_NEEDS_LIMIT)
    if len(degrees) < 2:
        raise InputError("a route needs at least two rows: its start and its end")
    at, heights, notes = ride_profile(degrees)
    if heights is None:
        at, grades, note = at[[0, -1]], np.zeros(2), "it has no elevations, so it is level"
    else:
        at, grades, note = smoothed(at, heights, ranges["grade"][1])
    return [at, np.append(np.full(len(at) - 1, limit), 0), grades, 0 * at], [*notes, note]  # it ends with a stop
