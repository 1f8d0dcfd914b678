"""A route from a `.vdri` or CSV file."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .._checks import Floats
from .._tables import LENGTH_UNITS, read_table
from ..errors import InputError

_KMH = 1 / 3.6
# For each column: its spellings, and its units in SI. "" is the unit where the header names none.
_COLUMNS = {
    "distance": (("distance", "s", "position"), LENGTH_UNITS),
    "speed limit": (
        ("speed_limit", "limit", "v", "speed"),
        {"": _KMH, "kmh": _KMH, "km h": _KMH, "kph": _KMH, "m s": 1.0, "mps": 1.0, "mph": 0.44704},
    ),
    "grade": (("grade", "grad", "gradient", "slope"), {"": 0.01, "percent": 0.01, "pct": 0.01}),
    "stop": (("stop", "stop_time", "wait"), {"": 1.0, "s": 1.0, "sec": 1.0}),
}
_EXPECTED = "distance_m, speed_limit_kmh, grade_percent, stop_s"


def read_rows(path: Path, ranges: Mapping[str, tuple[float, float]]) -> list[Floats]:
    """Distances, limits, grades and stops in SI units. The last two columns may be missing."""
    table = read_table(path)
    found = {what: place for what, (spellings, _) in _COLUMNS.items() if (place := table.find(spellings))}
    if not {"distance", "speed limit"} <= set(found):
        has = f"has {', '.join(table.header):.200}" if table.header else "has no header"
        raise InputError(f"needs the columns {_EXPECTED} (or <s>, <v>, <grad>, <stop>), but {has}")
    # A misspelt optional column must not pass for a level road without stops.
    if len(found) < len(_COLUMNS) and (unread := table.other_names(found.values())):
        raise InputError(f"cannot tell what {unread[0]!r} is; remove it, or give all of {_EXPECTED}")

    columns = []
    for what, (_, units) in _COLUMNS.items():
        values = table.quantity(*found[what], f"the {what}", units) if what in found else np.zeros(len(table.rows))
        values = values.round(12) if what == "grade" else values  # 35 · 0.01 is not quite 0.35
        low, high = ranges.get(what, (-np.inf, np.inf))
        faults = np.diff(values, prepend=-np.inf) < 0 if what == "distance" else (values < low) | (values > high)
        if faults.any():
            row, (column, unit) = int(faults.argmax()), found[what]
            size, cell = units[unit.removeprefix("in ")], table.rows[row][column]
            fault = f"cannot be {cell}: it must be from {low / size:g} to {high / size:g}"
            raise InputError(
                f"line {table.lines[row]}: the {what} {f'runs backwards to {cell}' if what == 'distance' else fault}"
            )
        columns.append(values)
    return columns
