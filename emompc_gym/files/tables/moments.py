"""A column of dates or clock times, as seconds."""

import contextlib
import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from ...common.checks import Floats

_DAY = 86_400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(rf"^(\d\d?)[- ]({'|'.join(_MONTHS)})[a-z]*[- ](\d{{4}})", re.IGNORECASE | re.ASCII)
_MOMENT = re.compile(
    r"(?:(\d{1,4})[-./](\d\d?)[-./](\d{1,4}),?[ T_]*)??"
    r"(?:(\d{1,4}):(\d\d)(?::(\d\d))?(?:[.,:](\d{1,9}))?\s*([ap]m)?)?\s*(?:z|utc|gmt)?",
    re.IGNORECASE | re.ASCII,
)


def seconds_of(cells: Sequence[str]) -> Floats:
    """NaN for a cell that is neither. Of day/month and month/day, it takes the order that gives the shorter span."""
    readings = [np.array([_seconds(cell, is_day_first) for cell in cells]) for is_day_first in (True, False)]
    seconds = min(readings, key=lambda each: (np.isnan(each).sum(), np.nansum(np.abs(np.diff(each)))))
    if np.all(seconds < _DAY):  # a clock without a date begins again at midnight
        seconds[1:] += _DAY * np.cumsum(np.diff(seconds) < -_DAY / 2)
    return seconds


def _seconds(cell: str, is_day_first: bool) -> float:
    with contextlib.suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(cell)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    cell = _NAMED_MONTH.sub(lambda date: f"{date[3]}-{_MONTHS.index(date[2].lower()) + 1}-{date[1]}", cell)
    if not (found := _MOMENT.fullmatch(cell)) or not (found[1] or found[4]):
        return np.nan
    first, second, third, hours, minutes, seconds, fraction, half = found.groups(default="")
    if not seconds and fraction:  # a stopwatch's minutes and seconds
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hours or 0)
    clock = 3600 * hour + 60 * int(minutes or 0) + float(f"{seconds or 0}.{fraction}")
    if not first:
        return clock
    year, month, day = (
        (first, second, third) if len(first) > 2 else (third, *(second, first)[:: 1 if is_day_first else -1])
    )
    with contextlib.suppress(ValueError):
        return datetime(int(year) + 2000 * (len(year) < 3), int(month), int(day), tzinfo=UTC).timestamp() + clock
    return np.nan
