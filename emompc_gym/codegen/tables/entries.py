"""The one operation that a table needs beyond arithmetic: the entry of a constant array at a whole number."""

import hashlib
import re

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

_NAME = re.compile(r"entry_of_(\d+)_[0-9a-f]{24}")


def entry_function(values: ArrayLike) -> ca.Function:
    """index -> values[index], for an index that has no derivative. Equal arrays give functions of the same name."""
    array = np.array(values, float) + 0.0
    name = f"entry_of_{len(array)}_{hashlib.sha256(array.tobytes()).hexdigest()[:24]}"
    padded = np.append(array, array[-1])  # an interpolant needs two points
    options = {"lookup_mode": ["exact"]}  # not is_diff_in: CasADi's forward mode then reads a stale register
    return ca.interpolant(name, "linear", [np.arange(len(padded), dtype=float)], padded, options)


def is_entry_function(function: ca.Function) -> bool:
    return bool(_NAME.fullmatch(function.name()))


def is_entry_slope(function: ca.Function) -> bool:
    """A derivative of one, which CasADi calls although the index's own is zero."""
    return bool(_NAME.search(function.name())) and not is_entry_function(function)


def values_of(function: ca.Function) -> list[float]:
    """The array of an `entry_function`."""
    count = int(function.name().split("_")[2])
    return function.map(count)(np.arange(count, dtype=float)).nonzeros()
