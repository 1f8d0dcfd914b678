"""A route: speed limits, gradients and stops along a road."""

import copy
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common.checks import Floats, choice, finite_array, number, whole
from ...errors import InputError
from ...files.tables.naming import ColumnNames
from ...files.text import stem_of
from ..finding import CourseKind, as_course
from . import builtin
from .log import MAX_LENGTH, RANGES
from .reading import read_rows

_SLOWEST_LIMIT = 0.6  # m/s


class Route:
    """Rows along a road. A row's limit and grade hold until the next row; the last row is the end.

    Args:
        distances: in m, rising.
        limits: in m/s. Zero makes the row a stop, and the stretch after it takes the next row's limit.
        grades: rise over run.
        stops: the seconds to wait at each row; 0 for no stop.
        name: for tables and pictures.

    Attributes:
        length: in m.
        edges, heights: in m, at the ends of its stretches; `starts` are the edges but the last.
        limits, grades: of each stretch.
        stop_positions, stop_times: where to halt, and for how long.
        notes: what was done to a file's numbers, in words.

    Example:
        >>> route = Route([0, 800, 2000], limits=[14, 22, 0], stops=[0, 15, 0])
        >>> route.length, route.stop_positions.tolist()
        (2000.0, [800.0, 2000.0])
    """

    notes: tuple[str, ...] = ()

    def __init__(
        self,
        distances: ArrayLike,
        limits: ArrayLike,
        grades: ArrayLike = 0.0,
        stops: ArrayLike = 0.0,
        *,
        name: str = "route",
    ) -> None:
        at = finite_array("distances", distances)
        if at.ndim != 1 or len(at) < 2:
            raise InputError("a route needs at least two rows: its start and its end")
        limit, grade, wait = (
            _column(what, values, at) for what, values in zip(RANGES, (limits, grades, stops), strict=True)
        )
        if (np.diff(at) < 0).any():
            row = int(np.argmax(np.diff(at) < 0))
            raise InputError(f"distances must rise, but {at[row + 1]:g} follows {at[row]:g}")
        at -= at[0]
        self.name, self.length = str(name), float(at[-1])
        if not 5 <= self.length <= MAX_LENGTH:
            raise InputError(f"the route is {self.length:g} m long; it must be from 5 m to {MAX_LENGTH / 1e3:g} km")

        is_stop = (wait > 0) | (limit == 0)
        self.stop_positions, which = np.unique(at[is_stop], return_inverse=True)
        self.stop_times = np.bincount(which, wait[is_stop]).astype(float)
        moving = np.flatnonzero(limit > 0)
        if not len(moving) or limit[moving].min() < _SLOWEST_LIMIT:
            raise InputError(
                f"a route needs speed limits, each 0 for a stop or at least {3.6 * _SLOWEST_LIMIT:.2g} km/h"
            )
        limit = limit[moving[np.minimum(np.searchsorted(moving, np.arange(len(at))), len(moving) - 1)]]
        stretches = np.flatnonzero(np.diff(at) > 0)
        self.starts, self.limits, self.grades = at[stretches], limit[stretches], grade[stretches]
        self.edges = np.append(self.starts, self.length)
        self.heights = np.concatenate([[0], np.cumsum(np.diff(self.edges) * np.sin(np.arctan(self.grades)))])

    def changed(self, limit_kmh: float | None = None, **others: Any) -> "Route":
        """Lower the speed limits.

        Args:
            limit_kmh: the highest that is to remain, in km/h.
            others: the options for reading a file. They are refused, since this route is finished.

        Returns:
            A copy; this route stays as it is.
        """
        if others:
            raise InputError(f"{next(iter(others))} is for reading a file, and {self.name!r} is a finished route")
        twin = copy.copy(self)
        twin.limits = np.minimum(self.limits, _limit(limit_kmh) or np.inf)
        return twin

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        limit_kmh: float | None = None,
        ride: str | int | None = None,
        columns: ColumnNames = None,
    ) -> "Route":
        """Read a table, a recording, a planned route or a drive cycle. See docs/files.md.

        Recordings are cleaned in the same way in every format, but a table of under 20 rows is taken as it is written.

        - A position that is missing, or frozen while the elevation changes, is interpolated.
        - Up to ten outliers in a row are left out. One within about twice the points' spacing may stay.
        - Noise, and wandering at a halt, are averaged out, so that they do not lengthen the route.
        - Distances that count from the last point, or from each lap's start, give way to those of the positions.
        - A gap is taken as a straight. If those between segments make up a quarter of the length, each is a ride.
        - False elevations, such as 9999, 0 or spikes, are interpolated. Rough or rounded ones are smoothed over 60 to
          480 m, and a table's smooth ones are kept exactly.
        - A KML line's altitudes are dropped if they are relative to the ground. Clamped ones count only if the route
          has no absolute ones.

        Args:
            path: the file. Its form is told from its content.
            limit_kmh: the speed limit where the file has none or a higher one.
            ride: which of several: its name, a part of that, or its number from 1.
            columns: a name for each column of a table, in order, or None to skip it. They replace its header.

        Returns:
            The `Route`.
        """
        try:
            rows, notes = read_rows(Path(path), _limit(limit_kmh), ride, columns)
            route = cls(*rows, name=stem_of(path))
        except InputError as error:
            raise InputError(f"{os.fspath(path)}: {error}") from None
        route.notes = tuple(notes)
        return route

    @classmethod
    def builtin(cls, name: str) -> "Route":
        """One of the routes that docs/cruise.md lists.

        Args:
            name: such as "hilly".

        Returns:
            The `Route`.
        """
        return cls(*builtin.designed(choice("route", name, builtin.DESIGNS)), name=name)

    @classmethod
    def random(cls, seed: int) -> "Route":
        """Invent some kilometres of town, country road and motorway, with hills and stops.

        Args:
            seed: a whole number. The same seed always gives the same route.

        Returns:
            The `Route`.
        """
        return cls(*builtin.generated(whole("seed", seed, low=0)), name=f"random-{seed}")

    def limit(self, position: ArrayLike) -> Floats:
        """The speed limit.

        Args:
            position: in m from the start; a number or an array.

        Returns:
            In m/s, in the shape of `position`.
        """
        return self.limits[self.stretch(position)]

    def grade(self, position: ArrayLike) -> Floats:
        """The road's gradient.

        Args:
            position: in m from the start; a number or an array.

        Returns:
            Rise over run, in the shape of `position`.
        """
        return self.grades[self.stretch(position)]

    def height(self, position: ArrayLike) -> Floats:
        """The road's height.

        Args:
            position: in m from the start; a number or an array.

        Returns:
            In m above the start, in the shape of `position`.
        """
        return np.interp(finite_array("position", position), self.edges, self.heights)

    def stretch(self, position: ArrayLike) -> np.ndarray:
        """Which stretch holds a position.

        Args:
            position: in m from the start; a number or an array.

        Returns:
            Its index into `limits` and `grades`, in the shape of `position`.
        """
        return np.maximum(np.searchsorted(self.starts, finite_array("position", position), side="right") - 1, 0)

    def __repr__(self) -> str:
        return f"<Route {self.name!r}, {self.length:.0f} m, {len(self.stop_positions)} stops>"


def as_route(route: Any, **options: Any) -> Route:
    return as_course(Route, "route", route, builtin.DESIGNS, options)


ROUTES = CourseKind("route", as_route, ("limit_kmh", "ride", "columns"))


def _limit(limit_kmh: float | None) -> float | None:
    return None if limit_kmh is None else number("limit_kmh", limit_kmh, 2.5, 360) / 3.6


def _column(what: str, values: ArrayLike, distances: Floats) -> Floats:
    column, (low, high) = finite_array(f"each {what}", values), RANGES[what]
    if column.shape not in ((), distances.shape):
        raise InputError(f"give one {what} or {len(distances)}, not shape {column.shape}")
    column = np.broadcast_to(column, distances.shape)
    if (outside := (column < low) | (column > high)).any():
        row = int(outside.argmax())
        raise InputError(
            f"the {what} at {distances[row]:g} m is {column[row]:g}, outside {low:g} to {high:g} (SI units)"
        )
    return column
