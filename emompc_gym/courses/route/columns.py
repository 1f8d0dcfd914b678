"""What the columns of a route's table mean."""

import dataclasses
import difflib
import math
import re
from collections.abc import Mapping

import numpy as np

from ...common.checks import Floats
from ...errors import InputError
from ...files.lines import ELEVATION, table_line, unfixed_note, with_fix
from ...files.tables import LENGTH_UNITS, MAYBE_THOUSANDS, UNIT_WORDS, Table, words_of
from . import cycle
from .log import MANY_ROWS, RANGES, Log

NEEDS_LIMIT = "has no speed limits; give one with limit_kmh= or --limit-kmh"
_SPEEDS = dict.fromkeys(("", "kmh", "km h", "km hr", "km hour", "kph", "kmph"), 1 / 3.6)
_SPEEDS |= dict.fromkeys(("m s", "mps", "ms", "m sec", "meters second", "metres second"), 1.0)
_SPEEDS |= dict.fromkeys(("mph", "mi h", "mi hr", "miles hour"), 0.44704)
_ANGLES = dict.fromkeys(("deg", "degree", "degrees"), math.pi / 180) | {"rad": 1.0}
_GRADES = {"": 0.01, "percent": 0.01, "pct": 0.01, "permille": 1e-3, "fraction": 1.0, "ratio": 1.0, **_ANGLES}
_WAITS = dict.fromkeys(("", "s", "sec", "secs", "seconds"), 1.0) | {"min": 60.0, "minutes": 60.0}
_LIMITS = ("speed_limit", "speedlimit", "limit", "max_speed", "maxspeed", "v_max", "vmax")
_OWN_SPEEDS = ("target_speed", "v", "speed")  # a limit, unless the table is a recording or a drive cycle
_STOPS = ("stop", "stop_time", "stop_duration", "wait", "wait_time", "waiting_time", "dwell", "dwell_time")
# For each column: its spellings, and its units in SI. "" is VECTO's, where the header names none.
_COLUMNS: dict[str, tuple[tuple[str, ...], Mapping[str, float]]] = {
    "distance": (("distance", "dist", "s", "position", "pos", "chainage"), LENGTH_UNITS),
    "speed limit": ((*_LIMITS, *_OWN_SPEEDS), _SPEEDS),
    "grade": (("grade", "grad", "gradient", "slope", "incline", "road_grade"), _GRADES),
    "stop": (_STOPS, _WAITS),
    "elevation": (ELEVATION, LENGTH_UNITS),
}
_TIMES = (
    "time",
    "t",
    "test_time",
    "elapsed",
    "elapsed_time",
    "total_elapsed_time",
    "timestamp",
    "seconds",
    "secs",
    "sec",
)
# FASTSim's, whose grade is a fraction.
_ALIASES = {"cycsecs": "time_s", "cycmps": "speed_mps", "cycgrade": "grade_fraction", "cycroadtype": "id"}
_ALIASES |= {unit: f"speed_{unit}" for unit in ("mps", "mph", "kmh", "kph")}
_HINTS = {  # words that say what an unknown column may be
    "speed limit": r"(lim|max|legal|posted|allowed).*(kmh|kph|km h|mph|mps)|(speed|tempo) ?lim",
    "grade": r"\b(alt|ele[vw]|h(ei|ie)ght|h(oe|ö|o)he|altura|msl|asl|grad|slope|steep|steigung|pente|incl|climb)",
    "stop": r"\b(stop(s|ped|ping)?|halts?|wait(s|ing)?|dwell|pause)\b",
}
_EXPECTED = "distance_m, speed_limit_kmh, grade_percent, stop_s"
_TIME = re.compile(r"\W*(t|time|secs?|seconds|test.time|elapsed|total.elapsed|timestamp)(?![a-z])", re.IGNORECASE)
_HARMLESS = re.compile(
    r"\W*(id|index|no|row|unnamed|lat|latitude|lon|lng|longitude|x|y|lanes|padd|heading|road.type)(?![a-z])",
    re.IGNORECASE,
)

Found = dict[str, tuple[int, str]]  # the index and the unit of each column


def table_log(table: Table, is_vecto: bool) -> Log:
    if len(table.rows) < 2:
        raise InputError("a route needs at least two rows: its start and its end")
    is_vecto |= any(name.startswith("<") for name in table.header or [])
    if table.header and any(map(_is_time, aliases := [_ALIASES.get("".join(words_of(n)), n) for n in table.header])):
        table = dataclasses.replace(table, header=aliases)
    found = {what: column for what, (spellings, _) in _COLUMNS.items() if (column := table.find(spellings))}
    positions, is_timed = _positions(table), any(map(_is_time, table.other_names(found.values())))
    has_limits = bool(table.find((*_LIMITS, "target_speed")))
    may_be_cycle = positions is None and is_timed and not ("distance" in found and has_limits)
    if may_be_cycle and (speed := table.find((*_OWN_SPEEDS, "velocity", "vehicle_speed"))):
        return _cycle(table, found, speed, is_vecto)
    if positions is None and "distance" not in found:
        has = f"has {', '.join(table.header):.200}" if table.header else "has no header"
        raise InputError(f"needs the columns {_EXPECTED} (or <s>, <v>, <grad>, <stop>), but {has}")
    taken = list(found.values())
    if positions is not None and not has_limits and (is_timed or "distance" not in found):
        found.pop("speed limit", None)  # a recording's own speed
    if set(found) == {"elevation", "grade"}:
        del found["grade"]  # a recording's own, which is rougher than what its elevations give
    _refuse_misspelt(table, found, table.other_names(taken), has_positions=positions is not None)
    return _log(table, found, positions, is_vecto)


def _positions(table: Table) -> Floats | None:
    points = table_line(table)
    if points is None or not (fixed := with_fix(points, table.lines)).any():
        return None
    return np.where(fixed[:, np.newaxis], points[:, :2], np.nan)


def _log(table: Table, found: Found, positions: Floats | None, is_vecto: bool) -> Log:
    is_logged, notes = positions is not None and len(table.rows) >= MANY_ROWS, []
    unfixed = np.zeros(len(table.rows), bool) if positions is None else np.isnan(positions[:, 0])
    if not is_logged and "distance" not in found and {"speed limit", "stop"} & set(found):
        table.refuse(unfixed, 0, "its place is missing")
    if unfixed.any() and (is_logged or "distance" not in found):
        notes.append(unfixed_note(int(unfixed.sum())))
    table.check_lengths({f"the {what}": found[what] for what in ("distance", "elevation") if what in found})
    values = {what: _values(table, what, *column, is_vecto, is_logged) for what, column in found.items()}
    for what in ("distance", "speed limit", "elevation") if is_logged else ("elevation",):
        if what in values and (is_logged or "distance" not in found):  # without a fix, loggers write zeros
            values[what][unfixed & (values[what] == 0) & (values.get("stop", 0) == 0)] = np.nan
    rows = np.arange(len(unfixed))
    for what in {"distance", "speed limit", "grade"} & set(values):
        if not len(known := np.flatnonzero(np.isfinite(values[what]))):
            del values[what]
            notes.append(f"its column for the {what} is empty")
        elif what == "distance":
            values[what] = np.interp(rows, known, values[what][known])
            table.refuse(
                np.diff(values[what], prepend=-np.inf) < 0, found[what][0], "the distance runs backwards to {}"
            )
        elif len(known) < len(rows):
            values[what] = values[what][known[(np.searchsorted(known, rows, side="right") - 1).clip(0)]]
            notes.append(f"where the {what} is missing, the last one holds: {len(rows) - len(known)} rows")
    distances, heights, limits, grades, stops = map(
        values.get, ("distance", "elevation", "speed limit", "grade", "stop")
    )
    log = Log(positions, distances, heights, limits, grades, stops, table.lines, notes=sorted(notes))
    if positions is not None and log.heights is None and log.grades is None:
        log.heights = np.full(len(rows), np.nan)  # so that a note says that it is level
    return log


def _cycle(table: Table, found: Found, speed: tuple[int, str], is_vecto: bool) -> Log:
    if not (time := table.find(_TIMES)):
        raise InputError("is a drive cycle, which gives speed against time; name its column of times time_s")
    found = {what: column for what, column in found.items() if column != speed}
    _refuse_misspelt(
        table, {"speed limit": speed, "stop": time} | found, table.other_names([*found.values(), speed, time])
    )
    if not speed[1] and not is_vecto:
        raise InputError("the speed has no unit; name its column speed_kmh, speed_mph or speed_mps")
    times = table.quantity(*time, "the time", _WAITS | {"ms": 1e-3, "h": 3600.0})
    speeds = table.quantity(*speed, "the speed", _SPEEDS)
    table.refuse(np.diff(times, prepend=-np.inf) < 0, time[0], "the time runs backwards to {}")
    table.refuse((speeds < -0.5) | (speeds > 100), speed[0], "the speed cannot be {}: it must be from 0 to 360 km/h")
    log = _log(table, found, None, is_vecto)
    limits, stops = cycle.limits_and_stops(times, speeds)
    log.distances = cycle.distances_driven(times, speeds) if log.distances is None else log.distances
    log.stops = stops if log.stops is None else log.stops
    of_limits = ", and its top speeds between them the limits" if log.limits is None else ""
    log.notes.append(f"it is a drive cycle: its halts are the stops{of_limits}")
    log.limits = limits if log.limits is None else log.limits * (limits > 0)
    return log


def _is_time(name: str) -> bool:
    return bool(_TIME.match(name)) and not re.search("stop|wait|halt|dwell", name, re.IGNORECASE)


def _refuse_misspelt(table: Table, found: Found, others: list[str], has_positions: bool = False) -> None:
    """A misspelt column must not pass for a level road without stops. But a logger writes many of its own."""
    missing = {"speed limit", "stop", "grade"} - set(found) - ({"grade"} if "elevation" in found else set())
    is_logger = has_positions or (len(table.rows) >= MANY_ROWS and "grade" not in missing)
    for name in others if missing else ():
        doubtful = not (_HARMLESS.match(name) or _is_time(name)) and table.is_numeric(name)
        if doubtful and (not is_logger or any(_resembles(name, what) for what in missing)):
            raise InputError(
                f"cannot tell what {name!r:.60} is; rename or remove it. The usual columns are {_EXPECTED}"
            )


def _resembles(name: str, what: str) -> bool:
    words = words_of(name[:100])
    stem = "_".join(word for word in words if word not in UNIT_WORDS)
    spellings = {"speed limit": _LIMITS, "grade": (*_COLUMNS["grade"][0], *ELEVATION), "stop": _STOPS}[what]
    is_typo = difflib.get_close_matches(stem, spellings, cutoff=0.78) or sorted(stem) in map(sorted, spellings)
    return bool(is_typo or re.search(_HINTS[what], " ".join(words)))


def _values(table: Table, what: str, column: int, unit: str, is_vecto: bool, may_lack: bool) -> Floats:
    units = _COLUMNS[what][1]
    blank = {"stop": 0.0, "elevation": math.nan}.get(what, math.nan if may_lack else None)
    values = table.quantity(column, unit, f"the {what}", units, blank)
    has_signs = "%" in table.rows[0][column]
    if not (unit or is_vecto or has_signs) and (names := _possible_units(what, values[np.isfinite(values)])):
        raise InputError(f"the {what} has no unit, and might be in either; name its column {names}")
    if what == "distance":
        dotted = np.array([MAYBE_THOUSANDS.fullmatch(row[column]) is not None for row in table.rows])
        if units[unit] == 1 and values[-1] < 100 and dotted[-1]:  # no route is so short
            table.refuse(dotted, column, "{} seems to have a thousands separator; save the numbers without one")
    elif what in RANGES:
        low, high = RANGES[what]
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
    if what == "distance" and len(values) and np.ptp(values) < 500:
        return "distance_m or distance_km"
    if what == "grade" and 0 < np.abs(values).max(initial=0) <= 0.35:
        return "grade_percent or grade_fraction"
    return None
