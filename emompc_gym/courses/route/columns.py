"""What the columns of a route's table mean."""

import dataclasses
import difflib
import math
import re

import numpy as np

from ...common.checks import Floats
from ...errors import InputError
from ...files.globe import in_space
from ...files.lines import unfixed_note, with_fix
from ...files.tables.cells import MAYBE_THOUSANDS, number_and_unit
from ...files.tables.coordinates import table_line
from ...files.tables.table import COLUMNS_OPTION, Column, Table
from ...files.tables.units import DURATIONS, GRADES, LENGTHS, SPEEDS, UNIT_WORDS, Units, from_si, words_of
from . import cycle
from .log import MANY_ROWS, RANGES, Log

NEEDS_LIMIT = "has no speed limits; give one with limit_kmh= or --limit-kmh"
_ELEVATIONS = (
    *("elevation", "elev", "ele", "altitude", "alt", "enhanced_altitude", "gps_altitude", "height", "z"),
    *("gps_alt", "gps_elevation", "altitude_msl", "alt_msl", "baro_altitude", "barometric_altitude"),
    *("gps_height", "gpsaltitude"),
)
_LIMITS = ("speed_limit", "speedlimit", "limit", "max_speed", "maxspeed", "v_max", "vmax")
_OWN_SPEEDS = ("v", "speed")  # a limit, unless the table is a recording or a drive cycle
_STOPS = ("stop", "stop_time", "stop_duration", "wait", "wait_time", "waiting_time", "dwell", "dwell_time")
# For each column: its spellings, and its units in SI. "" is VECTO's, where the header names none.
_COLUMNS: dict[str, tuple[tuple[str, ...], Units]] = {
    "distance": (("distance", "dist", "s", "position", "pos", "chainage"), LENGTHS),
    "speed limit": ((*_LIMITS, "target_speed"), SPEEDS),
    "grade": (("grade", "grad", "gradient", "slope", "incline", "road_grade"), GRADES),
    "stop": (_STOPS, DURATIONS),
    "elevation": (_ELEVATIONS, LENGTHS),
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

Found = dict[str, Column]


def table_log(table: Table, is_vecto: bool) -> Log:
    if len(table.rows) < 2:
        raise InputError("a route needs at least two rows: its start and its end")
    is_vecto |= any(name.startswith("<") for name in table.header or [])
    if table.header and any(map(_is_time, aliases := [_ALIASES.get("".join(words_of(n)), n) for n in table.header])):
        table = dataclasses.replace(table, header=aliases)
    positions = _positions(table)
    found = {what: column for what, kind in _COLUMNS.items() if (column := table.find(*kind))}
    is_timed, has_limits = any(map(_is_time, table.other_names(found.values()))), "speed limit" in found
    may_be_cycle = positions is None and is_timed and not ("distance" in found and has_limits)
    if may_be_cycle and (speed := table.find(("target_speed", *_OWN_SPEEDS, "velocity", "vehicle_speed"), SPEEDS)):
        return _cycle(table, found, speed, is_vecto)
    if positions is None and "distance" not in found:
        has = f"has {', '.join(table.header):.200}" if table.header else "has no header"
        raise InputError(
            f"needs the columns {_EXPECTED} (or <s>, <v>, <grad>, <stop>), but {has}. Name them with {COLUMNS_OPTION}"
        )
    taken = [*found.values(), *([] if has_limits else table.named(_OWN_SPEEDS))]
    if positions is not None and "distance" in found and not _counts_from_start(table, found["distance"], positions):
        del found["distance"]
        note = "its distances do not count from the start, so those of its positions are used"
        table = dataclasses.replace(table, notes=(*table.notes, note))
    is_recording = positions is not None and (is_timed or "distance" not in found)
    if not (has_limits or is_recording) and (speed := table.find(_OWN_SPEEDS, SPEEDS)):
        found["speed limit"] = speed
    if set(found) == {"elevation", "grade"}:
        del found["grade"]  # a recording's own, which is rougher than what its elevations give
    _refuse_misspelt(table, found, table.other_names(taken), has_positions=positions is not None)
    return _log(table, found, positions, is_vecto)


def _counts_from_start(table: Table, distance: Column, positions: Floats) -> bool:
    """Loggers also write the distance from the last point, or from the start of each lap."""
    if len(table.rows) < MANY_ROWS:
        return True
    values = table.quantity(distance, "the distance", LENGTHS, math.nan)
    fixed = np.isfinite(positions[:, 0])
    values, points = values[fixed & np.isfinite(values)], in_space(positions[fixed])
    radius = np.median(np.linalg.norm(points - np.median(points, axis=0), axis=1))
    return not len(values) or bool((np.diff(values) >= 0).all() and np.ptp(values) >= radius)


def _positions(table: Table) -> Floats | None:
    points = table_line(table)
    if points is None or not (fixed := with_fix(points, table.lines)).any():
        return None
    return np.where(fixed[:, np.newaxis], points[:, :2], np.nan)


def _log(table: Table, found: Found, positions: Floats | None, is_vecto: bool) -> Log:
    is_logged, notes = positions is not None and len(table.rows) >= MANY_ROWS, list(table.notes)
    unfixed = np.zeros(len(table.rows), bool) if positions is None else np.isnan(positions[:, 0])
    if not is_logged and "distance" not in found and {"speed limit", "stop"} & set(found):
        table.refuse(unfixed, Column(0), "its place is missing")
    if unfixed.any() and (is_logged or "distance" not in found):
        notes.append(unfixed_note(int(unfixed.sum())))
    table.check_lengths({f"the {what}": found[what] for what in ("distance", "elevation") if what in found})
    values = {what: _values(table, what, column, is_vecto, is_logged) for what, column in found.items()}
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
            table.refuse(np.diff(values[what], prepend=-np.inf) < 0, found[what], "the distance runs backwards to {}")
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


def _cycle(table: Table, found: Found, speed: Column, is_vecto: bool) -> Log:
    if not (time := table.find(_TIMES, DURATIONS)):
        raise InputError("is a drive cycle, which gives speed against time; name its column of times time_s")
    found = {what: column for what, column in found.items() if column != speed}
    _refuse_misspelt(
        table, {"speed limit": speed, "stop": time} | found, table.other_names([*found.values(), speed, time])
    )
    if not speed.unit and not is_vecto:
        raise InputError("the speed has no unit; name its column speed_kmh, speed_mph or speed_mps")
    times = table.quantity(time, "the time", DURATIONS)
    speeds = table.quantity(speed, "the speed", SPEEDS)
    table.refuse(np.diff(times, prepend=-np.inf) < 0, time, "the time runs backwards to {}")
    table.refuse((speeds < -0.5) | (speeds > 100), speed, "the speed cannot be {}: it must be from 0 to 360 km/h")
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
                f"cannot tell what {name!r:.60} is; rename it, or skip it with {COLUMNS_OPTION}. "
                f"The usual columns are {_EXPECTED}"
            )


def _resembles(name: str, what: str) -> bool:
    words = words_of(name[:100])
    stem = "_".join(word for word in words if word not in UNIT_WORDS)
    spellings = {"speed limit": _LIMITS, "grade": (*_COLUMNS["grade"][0], *_ELEVATIONS), "stop": _STOPS}[what]
    is_typo = difflib.get_close_matches(stem, spellings, cutoff=0.78) or sorted(stem) in map(sorted, spellings)
    return bool(is_typo or re.search(_HINTS[what], " ".join(words)))


def _values(table: Table, what: str, column: Column, is_vecto: bool, may_lack: bool) -> Floats:
    unit, units = column.unit, _COLUMNS[what][1]
    blank = {"stop": 0.0, "elevation": math.nan}.get(what, math.nan if may_lack else None)
    values = table.quantity(column, f"the {what}", units, blank)
    if not (unit or is_vecto) and (names := _possible_units(what, values[np.isfinite(values)])):
        raise InputError(f"the {what} has no unit, and might be in either; name its column {names}")
    if what == "distance":
        last = number_and_unit(table.rows[-1][column.place])[0]
        if units[unit] == 1 and values[-1] < 100 and MAYBE_THOUSANDS.fullmatch(last):  # no route is so short
            numbers = (number_and_unit(row[column.place])[0] for row in table.rows)
            dotted = np.array([MAYBE_THOUSANDS.fullmatch(number) is not None for number in numbers])
            table.refuse(dotted, column, "{} seems to have a thousands separator; save the numbers without one")
    elif what in RANGES:
        low, high = RANGES[what]
        values = values.round(12) if what == "grade" else values
        shown = from_si(np.array([low, high]), unit, units)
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
