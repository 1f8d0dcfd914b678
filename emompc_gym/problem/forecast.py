"""Data that changes along the horizon.

A forecast is known by its values at a few times, its knots. They count as parameters, after the problem's own, and
are named `price[0]`, `price[1]`, ... In the problem's functions the first knot stands for the value at the time.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..codegen.statements import within
from ..common.checks import Floats, Integers, as_vector, finite_array
from ..errors import InputError
from .symbols import column
from .symmetry.groups import Extended, Point, Symmetry


class Forecast(NamedTuple):
    """The names of a problem's forecasts, and the times from now at which each is given."""

    names: tuple[str, ...] = ()
    times: tuple[float, ...] = ()

    @property
    def knots(self) -> tuple[str, ...]:
        return tuple(f"{name}[{i}]" for name in self.names for i in range(len(self.times)))

    def intervals(self, times: Floats) -> tuple[Integers, Floats]:
        """For each time, the knot before it and the share of the way to the next. Beyond the ends it is the last."""
        index = np.interp(times, self.times or [0], np.arange(max(1, len(self.times))))
        index = np.where(np.abs(index - index.round()) < 1e-9, index.round(), index)
        return index.astype(np.int64), index % 1

    def at(self, knots: ca.SX, time: float) -> ca.SX:
        """The value of each forecast."""
        (before,), (share,) = (each.tolist() for each in self.intervals(np.array([time])))
        firsts = [i * len(self.times) + before for i in range(len(self.names))]
        return column([(1 - share) * knots[i] + share * knots[i + 1] if share else knots[i] for i in firsts])

    def spread(self, axes: Any, coordinates: Sequence[str]) -> Any:
        """A grid's axes, where that of a forecast stands for each of its knots that has none of its own."""
        if not isinstance(axes, Mapping):
            return axes
        shared = {
            knot: axes[name] for name in self.names if name in axes for knot in self._replace(names=(name,)).knots
        }
        own = {name: axis for name, axis in axes.items() if name not in self.names}
        return {knot: axis for knot, axis in shared.items() if knot in coordinates} | own

    def held(self, values: ca.SX) -> ca.SX:
        """The knots of forecasts that stay at these values."""
        return column([value for value in values.elements() for _ in self.times])


def interpolated(times: Sequence[float], values: Sequence[Any], time: Any) -> Any:
    """At a time that is a symbol. Beyond the ends the values hold."""
    found = values[0]
    for (start, end), (first, second) in zip(pairwise(times), pairwise(values), strict=True):
        found += (second - first) * (1 / (end - start)) * (within(time, start, end) - start)
    return found


def make_forecast(names: Sequence[str], times: Any, horizon: int, h: float) -> Forecast:
    if not names:
        if times is not None:
            raise InputError("forecast_times needs forecast, the symbols whose values are given at those times")
        return Forecast()
    given = h * np.arange(horizon) if times is None else as_vector(finite_array("forecast_times", times))
    if given.ndim != 1 or not len(given) or given[0] < 0 or (np.diff(given) <= 0).any():
        raise InputError(f"forecast_times must be a list of rising times from now, none negative; not {times!r:.80}")
    return Forecast(tuple(names), tuple(given.tolist()))


class OverKnots(Extended):
    """A group that names forecasts. It moves every knot alike, and takes its frame from the earliest."""

    def __init__(self, symmetry: Symmetry, forecast: Forecast) -> None:
        self._symmetry, self._forecast = symmetry, forecast
        moved = forecast._replace(names=tuple(name for name in forecast.names if name in symmetry.variables))
        self.variables = (*(name for name in symmetry.variables if name not in forecast.names), *moved.knots)

    def _view(self, point: Point, knot: int) -> Point:
        return {**point, **{name: point[f"{name}[{knot}]"] for name in self._forecast.names}}

    def _named(self, values: Mapping[str, Any], knot: int) -> dict[str, Any]:
        return {f"{name}[{knot}]" if name in self._forecast.names else name: value for name, value in values.items()}

    def _moved(self, move: Any, element: ca.SX, point: Point) -> Point:
        knots = reversed(range(len(self._forecast.times)))  # the earliest has the last word on the other variables
        return {k: v for knot in knots for k, v in self._named(move(element, self._view(point, knot)), knot).items()}

    def frame(self, point: Point) -> ca.SX:
        return self._symmetry.frame(self._view(point, 0))

    def fixed(self, point: Point) -> Mapping[str, float]:
        return self._named(self._symmetry.fixed(self._view(point, 0)), 0)

    def walls(self, point: Point) -> Sequence[ca.SX]:
        return self._symmetry.walls(self._view(point, 0))


def over_knots(symmetry: Any, forecast: Forecast) -> Any:
    """The symmetry as it acts on a problem's variables. What is no symmetry is left for the check that names it."""
    plain = isinstance(symmetry, Symmetry) and not isinstance(symmetry, OverKnots)
    return OverKnots(symmetry, forecast) if plain and forecast.names else symmetry
