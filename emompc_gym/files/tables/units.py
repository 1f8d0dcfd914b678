"""The units that a table may name, each with its size in SI units. "" stands for a column that names none."""

import math
import re
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from ...common.checks import Floats

Units = Mapping[str, float]


def _sized(size: float, *spellings: str) -> dict[str, float]:
    return dict.fromkeys(spellings, size)


LENGTHS = {
    **_sized(1.0, "", "m", "meter", "meters", "metre", "metres"),
    **_sized(1e3, "km", "kilometers", "kilometres"),
    **_sized(0.3048, "ft", "feet", "foot"),
    **_sized(0.9144, "yd", "yards"),
    **_sized(1609.344, "mi", "mile", "miles"),
    "cm": 1e-2,
    "mm": 1e-3,
}
SPEEDS = {
    **_sized(1 / 3.6, "", "kmh", "km h", "km hr", "km hour", "kph", "kmph"),
    **_sized(1.0, "m s", "mps", "ms", "m sec", "meters second", "metres second"),
    **_sized(0.44704, "mph", "mi h", "mi hr", "miles hour"),
    **_sized(1852 / 3600, "knots", "kn", "kt", "kts"),
}
DURATIONS = {
    **_sized(1.0, "", "s", "sec", "secs", "second", "seconds"),
    **_sized(60.0, "min", "mins", "minute", "minutes"),
    "ms": 1e-3,
    "h": 3600.0,
}
_ANGLES = {**_sized(math.pi / 180, "deg", "degree", "degrees"), "rad": 1.0}
GRADES = {**_sized(0.01, "", "percent", "pct"), **_sized(1.0, "fraction", "ratio"), "permille": 1e-3, **_ANGLES}
DEGREES = {**_sized(1.0, "", "deg", "degree", "degrees"), "rad": 180 / math.pi}  # these stay degrees

UNIT_WORDS = {word for unit in (*LENGTHS, *SPEEDS, *DURATIONS, *GRADES) for word in unit.split()} | {"in", "per", "px"}
COMPASS_WORDS = {"n", "s", "e", "w", "north", "south", "east", "west"}


def words_of(name: str) -> list[str]:
    name = name.replace("%", " percent").replace("‰", " permille").replace("°", " deg ").replace("[-]", " fraction")
    name = name.replace("m/m", " fraction") if "m/min" not in name else name
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|[XYZ]\b)", " ", name).lower())


def unit_of(words: Iterable[str]) -> str:
    """As the tables above spell it."""
    return " ".join(dict.fromkeys(word for word in words if word != "per")).removeprefix("in ")


def stem_and_unit(name: str, unit_words: Collection[str] = UNIT_WORDS) -> tuple[str, str]:
    """Of a column's name, such as "speed limit" and "km h". The first word is never a unit: "s" is a distance."""
    words = words_of(name)
    end = len(words)
    while end > 1 and words[end - 1] in unit_words:
        end -= 1
    return " ".join(words[:end]), unit_of(words[end:])


def in_si(numbers: Floats, unit: str, units: Units) -> Floats:
    if units is GRADES and unit in _ANGLES:
        return np.tan((numbers * units[unit]).clip(-1.5, 1.5))
    return numbers * units[unit]


def from_si(values: Floats, unit: str, units: Units) -> Floats:
    return (np.arctan(values) if units is GRADES and unit in _ANGLES else values) / units[unit]
