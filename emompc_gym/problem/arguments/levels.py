"""Controls that take only some values. The solver sees them as continuous, and the agent rounds."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ...common.checks import Floats, choice, finite_array
from ...errors import InputError

Levels = Mapping[str, tuple[float, ...]]


def as_levels(given: Any, names: Sequence[str], bounds: Floats) -> Levels:
    """Each control's in rising order."""
    if not isinstance(given, Mapping):
        raise InputError(f"levels must be a dict such as {{{names[0]!r}: [0, 1]}}, not {given!r:.80}")
    found = {}
    for name, values in given.items():
        low, high = bounds[:, names.index(choice("control", name, names))]
        levels = np.unique(finite_array(f"the levels of {name}", values).astype(float))
        if len(levels) < 2 or levels[0] < low or levels[-1] > high:
            raise InputError(
                f"{name} needs two or more levels within its bounds, {low:g} to {high:g}; not {values!r:.80}"
            )
        found[name] = tuple(levels.tolist())
    return {name: found[name] for name in names if name in found}


def chord(function: ca.Function, index: int, levels: tuple[float, ...]) -> ca.Function:
    """A function of (state, control, parameters), made linear in one control between its two levels.

    A value between them is then worth just what switching fast in that ratio is (Sager's outer convexification).
    """
    x, u, p = function.sx_in()
    values, low, high = function(x, u, p), levels[0], levels[-1]
    if len(levels) > 2 or ca.is_linear(values, u[index]):
        return function
    below, above = (ca.substitute(values, u[index], level) for level in levels)
    return ca.Function(function.name(), [x, u, p], [below + (u[index] - low) / (high - low) * (above - below)])


def nearest_levels(levels: Levels, names: Sequence[str], control: ca.SX) -> ca.SX:
    pairs = zip(names, control.elements(), strict=True)
    return ca.vertcat(*(_nearest(levels[name], value) if name in levels else value for name, value in pairs))


def _nearest(levels: Sequence[float], value: ca.SX) -> ca.SX:
    found = ca.SX(levels[0])
    for lower, level in itertools.pairwise(levels):
        found = ca.if_else(value > (lower + level) / 2, level, found)
    return found
