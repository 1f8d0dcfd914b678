"""A table's longitudes and latitudes, in whichever way it gives their hemispheres."""

import dataclasses
import math
import re
from typing import NamedTuple

import numpy as np

from ...common.checks import Floats
from ...errors import InputError
from .cells import NO_VALUE, hemisphere_in
from .table import COLUMNS_OPTION, Column, Table
from .units import COMPASS_WORDS, DEGREES, words_of


class _Axis(NamedTuple):
    name: str
    spellings: tuple[str, ...]
    positive: str
    negative: str
    hemisphere_name: str  # a pattern for a column's name, in lower case and without punctuation


_SIDE = "(h|hem|hemi|hemisphere|dir|direction|ref|cardinal|ind|indicator|sign)"
_LONGITUDE = _Axis(
    "longitude",
    ("longitude", "lon", "lng", "long", "gps_longitude", "gps_lon", "position_long", "pos_lon", "gpslongitude"),
    "E",
    "W",
    rf"(gps)?((ew|we|eorw|eastwest){_SIDE}?|(lng|long?|longitude)(ew|{_SIDE}))",
)
_LATITUDE = _Axis(
    "latitude",
    ("latitude", "lat", "gps_latitude", "gps_lat", "position_lat", "pos_lat", "gpslatitude"),
    "N",
    "S",
    rf"(gps)?((ns|nors|northsouth){_SIDE}?|(lat|latitude)(ns|{_SIDE}))",
)
_AXES = (_LONGITUDE, _LATITUDE)
_REMARKS = COMPASS_WORDS | {"decimal", "dd", "wgs84"}  # as in "LATITUDE N/S"
_CODES = ("-1", "83", "87")  # a sign, or S or W in ASCII: not read, but they must not pass unnoticed
_NO_HEMISPHERE = re.compile(r"head|course|bearing|wind|compass", re.IGNORECASE)


def table_line(table: Table) -> Floats | None:
    """As a `Line`'s points, one for each row and without elevations. None if the table has no such columns."""
    if not all(table.named(axis.spellings, _REMARKS) for axis in _AXES):
        return None
    words = _columns_of_words(table)
    header = ["" if _are_hemispheres(words.get(i, set())) else name for i, name in enumerate(table.header or [])]
    numbers = dataclasses.replace(table, header=header)  # "Latitude N/S" may hold the letters alone
    lon, lat = (numbers.find(axis.spellings, DEGREES, _REMARKS) for axis in _AXES)
    if not (lon and lat):
        return None
    columns = {_LONGITUDE: lon, _LATITUDE: lat}
    degrees = np.column_stack([table.quantity(columns[axis], f"the {axis.name}", DEGREES, math.nan) for axis in _AXES])
    has_letters, nowhere = False, np.isnan(degrees).all(axis=1)
    for axis, values in zip(_AXES, degrees.T, strict=True):
        table.refuse(np.isnan(values) & ~nowhere, columns[axis], f"the {axis.name} must be a finite number, not {{!r}}")
        letters = _letters(table, axis, columns[axis], _hemisphere_column(table, axis, columns, words), values)
        values[letters == axis.negative] = -np.abs(values[letters == axis.negative])  # some write the sign too
        has_letters |= bool(np.isin(letters, (axis.positive, axis.negative)).any())
    if has_letters and _are_nmea(degrees):
        whole, minutes = np.divmod(np.abs(degrees), 100)
        for axis, faults in zip(_AXES, (minutes >= 60).T, strict=True):
            table.refuse(faults, columns[axis], f"the {axis.name} {{}} is neither degrees nor NMEA's ddmm.mm")
        degrees = np.sign(degrees) * (whole + minutes / 60)
    return np.column_stack([degrees, np.full(len(degrees), math.nan)])


def _are_nmea(degrees: Floats) -> bool:
    """Whether most are too large for degrees. NMEA writes 48° 7.038' as 4807.038."""
    sizes = np.abs(degrees[np.abs(degrees).sum(axis=1) > 0])
    return 2 * int((sizes > [360, 90]).any(axis=1).sum()) > len(sizes)


def _columns_of_words(table: Table) -> dict[int, set[str]]:
    """The words that occur in each column that begins with one."""
    found = {}
    for place in range(table.width):
        cells = (row[place] for row in table.rows if row[place].lower() not in NO_VALUE)
        if (first := next(cells, "")).isalpha() or first in _CODES:
            found[place] = {first.lower(), *map(str.lower, cells)}
    return found


def _are_hemispheres(words: set[str]) -> bool:
    return bool(words) and words <= COMPASS_WORDS


def _letter(word: str, axis: _Axis) -> str:
    """The hemisphere that a word such as W, West or NW gives for this axis; or else the word."""
    letters = word[:1] if word.lower() in COMPASS_WORDS else word if len(word) == 2 else ""
    return next((letter for letter in letters.upper() if letter in (axis.positive, axis.negative)), word)


def _hemisphere_column(
    table: Table, axis: _Axis, columns: dict[_Axis, Column], words: dict[int, set[str]]
) -> Column | None:
    """It is known by its name, or because the other axis has one too: in the same place beside it, or next to it."""

    def holds_letters(place: int, of: _Axis) -> bool:
        return place in words and {_letter(word, of) for word in words[place]} <= {of.positive, of.negative}

    header = table.header or []
    for place in words:
        name = "".join(words_of(header[place]))
        if re.fullmatch(axis.hemisphere_name, name) or ("hemi" in name and holds_letters(place, axis)):
            return Column(place)
    for offset in (1, -1):
        if all(holds_letters(columns[each].place + offset, each) for each in _AXES):
            return Column(columns[axis].place + offset)
    other = _LATITUDE if axis is _LONGITUDE else _LONGITUDE
    for place in words:
        if holds_letters(place, axis) and (holds_letters(place - 1, other) or holds_letters(place + 1, other)):
            return Column(place)
    place = columns[axis].place + 1
    if holds_letters(place, axis) and not _NO_HEMISPHERE.search(header[place]):
        for line, row in zip(table.lines, table.rows, strict=True):
            if _letter(row[place], axis) == axis.negative and not row[place - 1].startswith("-"):
                raise InputError(
                    f"line {line}: {row[place]!r} may be the {axis.name}'s hemisphere, or a heading. Name its column "
                    f"{axis.positive}/{axis.negative} or heading, in the file or with {COLUMNS_OPTION}"
                )
    return None


def _letters(table: Table, axis: _Axis, column: Column, beside: Column | None, values: Floats) -> np.ndarray:
    """Each row's hemisphere or "": from the cell itself, from the column `beside` it, or from the header."""
    letters = np.array([hemisphere_in(row[column.place]) for row in table.rows], dtype=object)
    is_placed, allowed = np.abs(values) > 0, f"{axis.positive} or {axis.negative}"
    if beside:
        cells = (row[beside.place] for row in table.rows)
        given = np.array(["" if cell.lower() in NO_VALUE else _letter(cell, axis) for cell in cells], dtype=object)
        conflicts = (letters != "") & (given != "") & (letters != given)
        table.refuse(is_placed & conflicts, column, f"the {axis.name} {{}} has another hemisphere beside it")
        unknown = ~np.isin(given, ("", axis.positive, axis.negative))
        table.refuse(is_placed & unknown, beside, f"the {axis.name}'s hemisphere must be {allowed}, not {{!r}}")
        letters = np.where(letters == "", given, letters)
    unknown = ~np.isin(letters, ("", axis.positive, axis.negative))
    table.refuse(is_placed & unknown, column, f"the {axis.name} {{}} must be {allowed}; are the columns swapped?")
    in_header = {word[0].upper() for word in words_of((table.header or [])[column.place]) if word in COMPASS_WORDS}
    if in_header == {axis.negative}:
        advice = f"remove the sign, or the {axis.negative} in the header"
        table.refuse((letters == "") & (values < 0), column, f"the {axis.name} {{}} may be {allowed}; {advice}")
        return np.where(letters == "", axis.negative, letters)
    if (is_placed & (letters == axis.negative)).any():
        table.refuse(
            (letters == "") & (values > 0), column, f"the {axis.name} {{}} lacks its hemisphere; add {allowed}"
        )
    return letters
