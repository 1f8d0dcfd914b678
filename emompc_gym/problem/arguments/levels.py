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


def rank_among(levels: Sequence[float], value: ca.SX) -> ca.SX:
    """0 at the first level, 1 at the second, and so on; linear between."""
    pairs = itertools.pairwise(levels)
    return sum(ca.fmin(ca.fmax((value - low) / (high - low), 0), 1) for low, high in pairs)


def level_at(levels: Sequence[float], rank: ca.SX) -> ca.SX:
    """That of the nearest whole rank."""
    found = ca.SX(levels[0])
    for i, level in enumerate(levels[1:]):
        found = ca.if_else(rank >= i + 0.5, level, found)
    return found


def nearest_levels(levels: Levels, names: Sequence[str], control: ca.SX) -> ca.SX:
    pairs = zip(names, control.elements(), strict=True)
    return ca.vertcat(*(level_at(levels[n], rank_among(levels[n], each)) if n in levels else each for n, each in pairs))
