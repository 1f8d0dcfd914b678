"""What the text of one cell says: a number, a number with its unit, or an angle on the globe."""

import functools
import math
import re

from .units import UNIT_WORDS, unit_of, words_of

NUMBER = re.compile(r"[+-]?(?:(?:\d++[.,]?\d*+|[.,]\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)", re.IGNORECASE | re.ASCII)
NO_VALUE = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
UNSAVED = "#UNSAVED!"  # with the cell's place after it, this stands for a workbook's formula that has no result

_WITH_UNIT = re.compile(rf"({NUMBER.pattern})\s*+([a-z%‰°][a-z/. ]{{0,20}}|')", re.IGNORECASE)
_HEMISPHERE = re.compile(r"^(?:north|south|east|west|[nsew])|(?:north|south|east|west|[nsew])$", re.IGNORECASE)
_DEGREE_SIGN = re.compile(r"[°º˚]|deg(?:rees?)?", re.IGNORECASE)
_DEGREES_MINUTES_SECONDS = re.compile(r"[+-]?(?:\d{1,3} (?:[0-5]?\d )?[0-5]?\d|\d{1,5})(?:[.,]\d++)?", re.ASCII)


def number_and_unit(cell: str) -> tuple[str, str]:
    """The number as it is written, or "" if the cell holds none. The unit is "" if it names none."""
    if NUMBER.fullmatch(cell):
        return cell, ""
    if (found := _WITH_UNIT.fullmatch(cell)) and (unit := _known_unit(found[2])):
        return found[1], unit
    return "", ""


@functools.lru_cache(maxsize=100)
def _known_unit(text: str) -> str:
    words = ["ft"] if text == "'" else [word for word in words_of(text) if word not in ("msl", "asl")]  # sea level
    return unit_of(words) if UNIT_WORDS.issuperset(words) else ""


def measure(cell: str) -> tuple[float, str]:
    """The number, or NaN, and its unit."""
    number, unit = number_and_unit(cell)
    return float(number.replace(",", ".") or "nan"), unit


def coordinate(cell: str) -> tuple[float, str]:
    """As `measure`, but also for 40.12N, W 100 07.4 and 40°07'24". The hemisphere is left to `hemisphere_in`."""
    if NUMBER.fullmatch(cell):
        return float(cell.replace(",", ".")), ""
    bare, degree_signs = _DEGREE_SIGN.subn(" ", cell)
    bare, hemispheres = _HEMISPHERE.subn("", bare)
    parts = re.sub("['\"′″’”:]", " ", bare).replace(",", ".").split()
    if hemispheres > 1 or not (degree_signs or hemispheres) or not _DEGREES_MINUTES_SECONDS.fullmatch(" ".join(parts)):
        return math.nan, ""
    degrees = sum(abs(float(part)) / 60**place for place, part in enumerate(parts))
    return math.copysign(degrees, float(parts[0])), "deg"


def hemisphere_in(cell: str) -> str:
    """The letter N, S, E or W of a coordinate, or ""."""
    found = None if NUMBER.fullmatch(cell) else _HEMISPHERE.search(_DEGREE_SIGN.sub(" ", cell))
    return found[0][0].upper() if found else ""


def is_value(cell: str) -> bool:
    """Whether it makes its row one of data, and not a title or a header."""
    if number_and_unit(cell)[0] or cell.startswith(UNSAVED):
        return True
    return not cell.isalnum() and not math.isnan(coordinate(cell)[0])  # S1 names a sector


def count_values(cells: list[str]) -> int:
    return sum(map(is_value, cells))


def is_data(cells: list[str]) -> bool:
    values = filter(is_value, cells)
    return bool(next(values, "") and next(values, ""))  # two suffice, and a logger's rows are long
