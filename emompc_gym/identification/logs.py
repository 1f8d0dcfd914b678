"""Logs from files, data frames and dicts: finding their columns, and reading their times."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..common.checks import Flags, Floats, choice
from ..errors import InputError
from ..files.formats import parse, read_content
from ..files.tables.cells import NO_VALUE, NUMBER
from ..files.tables.moments import seconds_of
from ..files.tables.table import Table
from ..files.tables.units import DURATIONS, UNIT_WORDS, words_of

TIME = "time"
_TIME_NAMES = ("time", "timestamp", "time stamp", "datetime", "date time", "t", "elapsed time", "elapsed", "date")
_UNITS = {*UNIT_WORDS, "c", "k", "f", "degc", "v", "mv", "a", "ma", "w", "kw", "n", "nm", "bar", "pa", "rpm", "l", "kg"}
_BRACKETED = re.compile(r"[(\[][^()\[\]]*[)\]]")
_LARGEST = 1e100
_SERIAL_DAYS, _FEW_DAYS = (36_500, 55_000), 0.005  # the years 2000 to 2050; and seven minutes


class Log(NamedTuple):
    name: str
    times: Floats  # in the problem's unit, from 0 and never falling
    columns: Mapping[str, Floats]  # by our names, with NaN for a missing value


class Wanted(NamedTuple):
    needed: Sequence[str]
    optional: Sequence[str]
    columns: Mapping[str, str | int]  # the user's: from our name to the log's
    time_unit: str | None


class _Sheet(NamedTuple):
    header: list[str]
    column: Callable[[int], np.ndarray]
    place: Callable[[int], str]  # of a row, for an error


def read_logs(given: Any, wanted: Wanted, label: str) -> list[Log]:
    """From one, or from a list of them."""
    if not isinstance(wanted.columns, Mapping):
        raise InputError(f"columns must be a dict such as {{'time': 'Time (s)'}}, not {wanted.columns!r:.80}")
    for name in wanted.columns:
        choice("name in columns:", name, [TIME, *wanted.needed, *wanted.optional])
    if not (sources := list(given) if isinstance(given, list | tuple) else [given]):
        raise InputError(f"{label} is an empty list")
    logs = []
    for number, source in enumerate(sources, start=1):
        is_file = isinstance(source, str | os.PathLike)
        name = Path(source).name if is_file else f"{label} {number}" if len(sources) > 1 else label
        try:
            logs.append(Log(name, *_read(_of_file(Path(source)) if is_file else _of_arrays(source), wanted)))
        except InputError as error:
            raise InputError(f"{source if is_file else name}: {error}") from None
    return logs


def _of_file(path: Path) -> _Sheet:
    if path.suffix.lower() in (".mat", ".npz", ".npy", ".parquet", ".h5"):
        raise InputError("is not a table of text or a workbook; load it yourself, and give a dict of its arrays")
    if not isinstance(table := parse(read_content(path), None, "a file with only that", None), Table):
        raise InputError("holds a line on a map, and not a table")
    return _Sheet(
        table.header or [""] * table.width,
        lambda i: np.array([row[i] for row in table.rows], object),
        lambda row: f"line {table.lines[row]}",
    )


def _of_arrays(source: Any) -> _Sheet:
    keys = source if isinstance(source, Mapping) else getattr(source, "columns", None)
    keys = getattr(getattr(source, "dtype", None), "names", None) if keys is None else keys
    if keys is None:
        raise InputError(f"must be a file, a data frame or a dict of arrays, not {source!r:.80}")
    arrays = {str(key): source[key] for key in keys}
    if (index := getattr(source, "index", None)) is not None and (index.name or index.dtype.kind in "mM"):
        arrays.setdefault(str(index.name or TIME), index)
    values = list(arrays.values())
    return _Sheet(list(arrays), lambda i: np.squeeze(np.asarray(values[i])), lambda row: f"row {row}")


def _read(sheet: _Sheet, wanted: Wanted) -> tuple[Floats, dict[str, Floats]]:
    places = {name: _find(sheet.header, wanted.columns.get(name, name)) for name in (*wanted.needed, *wanted.optional)}
    others = ["" if i in places.values() else name for i, name in enumerate(sheet.header)]
    spellings = [wanted.columns[TIME]] if TIME in wanted.columns else _TIME_NAMES
    places[TIME] = next((i for each in spellings if (i := _find(others, each)) is not None), None)
    if missing := [name for name in (TIME, *wanted.needed, *wanted.columns) if places[name] is None]:
        has = f"Its columns are {', '.join(sheet.header):.300}" if any(sheet.header) else "It has no header"
        raise InputError(
            f"has no column for {missing[0]}. {has}; name or number it with columns={{{missing[0]!r}: ...}}"
        )

    found = {name: place for name, place in places.items() if place is not None}
    times = _times(sheet, found.pop(TIME), _find(others, "date"), wanted.time_unit)
    columns = {name: _numbers(sheet, place, name) for name, place in found.items()}
    for name, values in columns.items():
        if values.shape != times.shape:
            raise InputError(f"{name} has the shape {values.shape}, and the time {times.shape}")
        if np.isnan(values).all():
            raise InputError(f"the column of {name} is empty")
    order = -1 if (np.diff(times) <= 0).all() else 1  # some loggers put the newest row first
    _refuse(np.append(False, order * np.diff(times) < 0), sheet, "the time falls; give each experiment as its own log")
    if not np.ptp(times):
        raise InputError("its time does not advance")
    return times[::order] - times.min(), {name: values[::order] for name, values in columns.items()}


def _find(header: list[str], wanted: str | int) -> int | None:
    """By its number from 0, or by its name: as it is, or else without regard to case, punctuation and a unit."""
    if not isinstance(wanted, str):
        return wanted if wanted in range(len(header)) else None
    found = [i for i, name in enumerate(header) if name == wanted]
    found = found or [i for i, name in enumerate(header) if _BRACKETED.sub("", name).strip() == wanted]
    found = found or [i for i, name in enumerate(header) if "".join(words_of(wanted)) in _stems(name)]
    if len(found) > 1:
        raise InputError(f"columns {found[0]} and {found[1]}, from 0, may both be {wanted!r:.40}; choose with columns=")
    return found[0] if found else None


def _stems(name: str) -> set[str]:
    words, stems = words_of(_BRACKETED.sub("", name)), {"".join(words_of(name))}
    while words:
        stems.add("".join(words))
        if words.pop() not in _UNITS:
            break
    return stems - {""}


def _numbers(sheet: _Sheet, place: int, name: str) -> Floats:
    cells = np.atleast_1d(sheet.column(place))
    are_numbers = cells.dtype.kind in "fiub"
    values = cells.astype(float) if are_numbers else np.array([_number(str(cell)) for cell in cells])
    if values.ndim == 1 and (is_bad := np.abs(values) > _LARGEST).any():
        _refuse(is_bad, sheet, f"{name} must be a finite number, not {str(cells[is_bad][0])!r:.40}")
    return values


def _number(cell: str) -> float:
    """NaN if it is missing, and infinity if it cannot be read. A unit may follow it."""
    text = cell.strip().lower()
    if text in NO_VALUE or text == "<na>":
        return np.nan
    if text in ("true", "false", "on", "off"):
        return float(text in ("true", "on"))
    found = NUMBER.match(text)
    rest = text[found.end() :] if found else ""
    has_unit_at_most = not rest or (words_of(rest) and _UNITS.issuperset(words_of(rest)))
    return float(found[0].replace(",", ".")) if found and has_unit_at_most else np.inf


def _times(sheet: _Sheet, place: int, date: int | None, time_unit: str | None) -> Floats:
    cells, unit = np.atleast_1d(sheet.column(place)), "s"
    if cells.ndim != 1 or len(cells) < 2:
        raise InputError("needs a time for each of at least two rows")
    if cells.dtype.kind in "mM":
        times = (cells - cells[0]) / np.timedelta64(1, "s")
    elif np.isinf(_number(str(cells[0]))):
        days = [""] * len(cells) if date in (None, place) else sheet.column(date or 0)
        times = seconds_of([f"{day} {cell}".strip() for day, cell in zip(days, cells, strict=True)])
    else:
        times, words = _numbers(sheet, place, TIME), words_of(f"{sheet.header[place]} {cells[0]}")
        unit = next((word for word in words[1:] if word in DURATIONS), "")
        if not unit and _SERIAL_DAYS[0] < times[0] < _SERIAL_DAYS[1] and abs(np.median(np.diff(times))) < _FEW_DAYS:
            raise InputError(f"its time {times[0]:g} may be a spreadsheet's date; save it as a date, or name its unit")
    if np.isnan(times).any():
        _refuse(
            np.isnan(times), sheet, f"the time must be a number or a date, not {str(cells[np.isnan(times)][0])!r:.40}"
        )
    if time_unit is None and DURATIONS[unit] != 1:
        raise InputError(f"its time is in {unit}; say with time_unit= in which unit the problem has it, such as 's'")
    return times * (DURATIONS[unit] / DURATIONS[time_unit or "s"] if unit else 1)


def _refuse(faults: Flags, sheet: _Sheet, message: str) -> None:
    if faults.any():
        raise InputError(f"{sheet.place(int(faults.argmax()))}: {message}")
