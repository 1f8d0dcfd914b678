"""One quantity in several columns, as loggers write a height in both m and ft."""

import numpy as np

from ...common.checks import Flags, Floats
from .units import Units, from_si

Reading = tuple[Floats, str]  # a column's values in SI units or NaN, and the unit that they were written in
_ROUGH_FACTOR = 1e-3  # the relative error of a conversion, as with 3.28 ft to the metre


def best_of(readings: list[Reading], units: Units) -> int:
    """Of the fullest columns the finest, or else the one that it was converted from."""
    counts = [np.isfinite(values).sum() for values, _ in readings]
    fullest = [i for i, count in enumerate(counts) if count == max(counts)]
    steps = {i: _last_digit(readings[i], units) for i in fullest}
    finest = min(fullest, key=steps.__getitem__)
    exact = [i for i in fullest if not (np.abs(readings[i][0] - readings[finest][0]) > 0.51 * steps[finest]).any()]
    return max(exact, key=steps.__getitem__)


def disagreements(best: Reading, other: Reading, units: Units) -> Flags:
    """The rows that differ by more than rounding, or where only the `other` says something."""
    allowed: Floats | float = 0.0
    if units[best[1]] != units[other[1]]:
        allowed = _last_digit(best, units) + _last_digit(other, units) + _ROUGH_FACTOR * np.abs(best[0])
    return (np.abs(best[0] - other[0]) > allowed) | (np.isnan(best[0]) & (np.abs(other[0]) > 0))


def _last_digit(reading: Reading, units: Units) -> float:
    """What the column is rounded to, in SI units."""
    values, unit = reading
    numbers = from_si(values[np.isfinite(values)], unit, units)
    decimals = next((n for n in range(9) if np.allclose(numbers.round(n), numbers, rtol=1e-12, atol=0)), 9)
    return units[unit] / 10**decimals
