"""A race track: a smooth centre line, parametrised by arc length, with a width to each side."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats, choice, finite_array, whole
from ..environment.courses import as_course
from ..errors import InputError
from . import centre_line, layouts
from .track_file import read_centre_line

DEFAULT_HALF_WIDTH = 5.0  # m
_MAX_LENGTH = 2e6  # m


class Track:
    """The cubic spline through `points`, driven in their order from the first.

    Args:
        points: (n, 2), in metres. A closed track may repeat its first point or not.
        left, right: the distance to each edge in metres; one number, or one for each point.
        closed: whether it is a circuit. By default it is if the ends are about as close as its points are.
    """

    def __init__(
        self,
        points: ArrayLike,
        left: ArrayLike = DEFAULT_HALF_WIDTH,
        right: ArrayLike = DEFAULT_HALF_WIDTH,
        *,
        closed: bool | None = None,
        name: str = "track",
    ) -> None:
        xy = finite_array("points", points)
        if xy.ndim != 2 or xy.shape[1] != 2:
            raise InputError(f"points must have shape (n, 2), not {xy.shape}")
        rows = _distinct(np.column_stack([xy, _width("left", left, len(xy)), _width("right", right, len(xy))]))
        rows = _thinned(rows)
        self.name = str(name)
        self.closed = _looks_closed(rows[:, :2]) if closed is None else bool(closed)
        if self.closed:
            rows = _distinct(np.vstack([rows, rows[:1]]))
            rows[-1] = rows[0]
        _check_course(rows[:, :2], self.closed)
        self._table, self.length = centre_line.tabulate(rows[:, :2], rows[:, 2], rows[:, 3], self.closed)
        widths = self._table[:, [centre_line.LEFT, centre_line.RIGHT]]
        self._narrowest, self._widest = float(widths.min()), float(widths.max())  # from the centre line to an edge
        self._sharpest = float(np.abs(self._table[:, centre_line.CURVATURE]).max())

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Track":
        """Read a CSV file of x, y and, optionally, the right and left widths, all in metres."""
        try:
            points, widths = read_centre_line(Path(path))
            return cls(points, *widths, name=Path(path).stem)
        except InputError as error:
            raise InputError(f"{os.fspath(path)}: {error}") from None

    @classmethod
    def builtin(cls, name: str) -> "Track":
        return cls(*layouts.designed(choice("track", name, layouts.DESIGNS)), closed=True, name=name)

    @classmethod
    def random(cls, seed: int) -> "Track":
        """A circuit of straights and bends that never comes near itself. One seed always gives the same."""
        return cls(*layouts.generated(whole("seed", seed, low=0)), closed=True, name=f"random-{seed}")

    def position(self, s: ArrayLike, offset: ArrayLike = 0.0) -> Floats:
        """(..., 2): the point at arc length `s` and `offset` to the left, in metres."""
        x, y, heading = self._sample(s)[:3]
        return np.stack([x - np.sin(heading) * offset, y + np.cos(heading) * offset], axis=-1)

    def heading(self, s: ArrayLike) -> Floats:
        return self._sample(s)[2]

    def curvature(self, s: ArrayLike) -> Floats:
        """In 1/m, positive to the left."""
        return self._sample(s)[3]

    def widths(self, s: ArrayLike) -> tuple[Floats, Floats]:
        """The distances to the left and to the right edge."""
        left, right = self._sample(s)[4:]
        return left, right

    def _sample(self, s: ArrayLike) -> Floats:
        arc = finite_array("s", s)
        out = np.empty((arc.size, 6))
        centre_line.sample(self._table, self.length, self.closed, arc.ravel(), out)
        return out.T.reshape(6, *arc.shape)

    def __repr__(self) -> str:
        return f"<Track {self.name!r}, {self.length:.0f} m, {'closed' if self.closed else 'open'}>"


def as_track(track: Any) -> Track:
    return as_course(Track, "track", track, layouts.DESIGNS)


def _width(side: str, width: ArrayLike, count: int) -> Floats:
    values = finite_array(f"the {side} width", width)
    if values.shape not in ((), (count,)):
        raise InputError(f"the {side} width must be one number or {count}, not shape {values.shape}")
    if (values <= 0).any():
        raise InputError(f"the {side} width must be positive, not {values.min():g}")
    return np.broadcast_to(values, count)


def _distinct(rows: Floats) -> Floats:
    """Without the points that repeat the one before, up to rounding."""
    with np.errstate(over="ignore"):
        chords = np.hypot(*np.diff(rows[:, :2], axis=0).T)
    if not chords.any():
        raise InputError("a track needs at least two different points")
    if not chords.sum() <= _MAX_LENGTH:
        raise InputError(f"the track is {chords.sum() / 1e3:.3g} km long; the limit is {_MAX_LENGTH / 1e3:g} km")
    return rows[np.concatenate([[True], chords > 0.01 * np.median(chords[chords > 0])])]


def _thinned(rows: Floats) -> Floats:
    """Points much closer than the track is wide add no shape, but their rounding would show as curvature."""
    arc = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(rows[:, :2], axis=0).T))])
    spacing = min(1.0, 0.2 * rows[:, 2:].min(), arc[-1] / 100)
    if np.median(np.diff(arc)) > spacing / 2:
        return rows
    marks = np.linspace(0, arc[-1], round(arc[-1] / spacing) + 1)
    return rows[np.unique(np.searchsorted(arc, marks).clip(max=len(arc) - 1))]


def _looks_closed(points: Floats) -> bool:
    chords = np.linalg.norm(np.diff(points, axis=0), axis=1)
    gap = np.linalg.norm(points[-1] - points[0])
    return len(points) > 3 and bool(gap <= max(1.1 * chords.max(), min(3 * chords.max(), 0.4 * chords.sum())))


def _check_course(points: Floats, closed: bool) -> None:
    if closed and len(points) < 4:
        raise InputError("a closed track needs at least three different points")
    chords = np.diff(np.vstack([points, points[1:2]]) if closed else points, axis=0)
    directions = chords / np.linalg.norm(chords, axis=1, keepdims=True)
    reversals = np.flatnonzero((directions[1:] * directions[:-1]).sum(axis=1) < -0.95)
    if len(reversals):
        x, y = points[reversals[0] + 1]
        raise InputError(f"the points are no centre line in driving order: they double back at ({x:g}, {y:g})")
