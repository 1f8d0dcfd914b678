"""A route's rows from any file. Recordings, maps and tables all take the one path in `read_rows`."""

from pathlib import Path

import numpy as np

from ...common.checks import Floats
from ...errors import InputError
from ...files.formats import parse, read_content
from ...files.lines import Line
from ...files.tables.naming import ColumnNames
from .columns import NEEDS_LIMIT, table_log
from .distances import distances_of, spread_held
from .elevations import cleaned
from .log import MANY_ROWS, RANGES, Log
from .profile import is_rough, smoothed

_STEEPEST = RANGES["grade"][1]


def read_rows(
    path: Path, limit: float | None, ride: str | int | None, columns: ColumnNames
) -> tuple[list[Floats], list[str]]:
    """Distances, limits, grades and stops in SI units; and notes."""
    log = _read_log(path, ride, columns)
    if log.limits is None and limit is None:
        raise InputError(f"{NEEDS_LIMIT}, or a column speed_limit_kmh" if log.lines else NEEDS_LIMIT)
    at = _distances(log)
    limits = np.minimum(np.inf if log.limits is None else log.limits, np.full(len(at), limit or np.inf))
    stops = 0 * at if log.stops is None else log.stops
    if log.grades is not None:
        return [at, limits, log.grades, stops], log.notes

    heights = None
    if log.heights is not None:
        held, at = at, spread_held(at, log.heights, halts=(stops > 0) | (limits == 0))
        if (at - held).max() > 2:  # less is noise
            log.notes.append(f"rows that held their place were spaced evenly: {np.count_nonzero(at - held)}")
        heights, notes = cleaned(at, log.heights, is_recorded=log.is_ride or len(at) >= MANY_ROWS)
        if log.height_note:  # where there are no heights, it alone says why
            notes = [log.height_note] if heights is None else [log.height_note, *notes]
        log.notes += notes
    # A ride has one limit, and ends with a stop.
    rows = [at[[0, -1]], limits[:2] * [1, 0], np.zeros(2)] if log.is_ride else [at, limits, stops]
    if heights is None:
        return [rows[0], rows[1], 0 * rows[0], rows[2]], log.notes
    if not (log.is_ride or is_rough(at, heights, _STEEPEST)):
        return [at, limits, _exact_grades(at, heights, log), stops], log.notes
    even, grades, note = smoothed(at, heights, _STEEPEST)
    return _merged(*rows, even=even, grades=grades), [*log.notes, note]


def _read_log(path: Path, ride: str | int | None, columns: ColumnNames) -> Log:
    found = parse(read_content(path), ride, "ride", columns)
    if isinstance(found, Line):
        notes = [f"its {found.pieces} lines were joined end to end"] if found.pieces > 1 else []
        notes += found.notes
        positions, heights = found.points[:, :2], found.points[:, 2].copy()
        return Log(positions, heights=heights, planned=found.planned, height_note=found.height_note, notes=notes)
    if ride is not None and not found.sheet:
        raise InputError("is a table, which holds one route; leave out ride")
    return table_log(found, is_vecto=".vdri" in path.name.lower())


def _distances(log: Log) -> Floats:
    """Those given, checked against its positions if it has any; or else those of its positions."""
    given = log.distances
    if log.positions is None:
        assert given is not None
        return given
    along, is_stray, notes = distances_of(log.positions, log.heights, log.planned, exact=not log.is_ride)
    if given is None:
        if log.heights is not None:
            log.heights[is_stray] = np.nan
        log.notes += notes
        return along
    if along[-1] > 2 * np.ptp(given):
        raise InputError(
            f"its distances span {np.ptp(given):g} m and its places {along[-1]:.0f} m; distances count from the start"
        )
    return given


def _exact_grades(at: Floats, heights: Floats, log: Log) -> Floats:
    heights = heights[np.searchsorted(at, at, side="right") - 1]  # of rows at one distance, the last counts
    grades = (np.diff(heights) / np.maximum(np.diff(at), 1e-3)).round(12)
    if (too_steep := np.abs(grades) > _STEEPEST).any():
        row = int(too_steep.argmax()) + 1
        raise InputError(
            f"line {log.lines[row]}: the elevation of {heights[row]:g} m makes a gradient over the limit of "
            f"{_STEEPEST:.0%}"
        )
    return np.append(grades, 0)


def _merged(at: Floats, limits: Floats, stops: Floats, *, even: Floats, grades: Floats) -> list[Floats]:
    """With a row added at each of the `even` distances, where the `grades` change."""
    # It takes the limit in force, which after a limit of 0 is the next row's.
    added = even[~np.isin(even, at)]
    moving = np.append(np.flatnonzero(limits > 0), len(at) - 1)
    in_force = limits[moving[np.searchsorted(moving[:-1], np.searchsorted(at, added) - 1)]]
    in_force[in_force == 0] = limits[moving[-2:][0]]
    order = np.argsort(np.append(at, added), kind="stable")
    at, limits, stops = (np.append(*pair)[order] for pair in ((at, added), (limits, in_force), (stops, 0 * added)))
    return [at, limits, grades[np.searchsorted(even, at, side="right") - 1], stops]
