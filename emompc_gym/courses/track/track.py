"""A race track: a smooth centre line, parametrised by arc length, with a width to each side."""

import copy
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common.checks import Floats, choice, finite_array, flag, number, positive, whole
from ...errors import InputError
from ...files.tables.naming import ColumnNames
from ...files.text import stem_of
from ..finding import CourseKind, as_course
from . import builtin, centre_line
from .reading import Survey, read_centre_line, survey_of
from .tidying import MAX_LENGTH, tidy

DEFAULT_HALF_WIDTH = 5.0  # m
_WIDTHS = (1e-4, 1e4)  # m, to one side
_MAP_TOLERANCE = 1.5  # m: neither a map nor a receiver is better
_SHORTEST_RECORDING = 250.0  # m


class Track:
    """A smooth centre line through `points`, driven in their order from the first. See docs/files.md.

    Noisy points are smoothed. The default `tolerance` is 4.5 times the estimated noise, and at least 1.5 m for
    longitude and latitude. Estimating the noise takes at least 40 points, with several in each bend. Repeated points
    are dropped, and in a noisy recording so are up to five outliers in a row. Of several laps one is kept, even if they
    drift 30 m apart. A long gap is taken as a straight.

    Args:
        points: (n, 2) in metres; (n, 4) with the right and left widths, as TUM's files are; (n, 6) with the points of
            both edges, as DeepRacer's are; or named columns.
        left, right: the distance to each edge in metres; one number, or one for each point. By default 5.
        scale: a factor on the points, and on widths that are given.
        width: from edge to edge in metres, in place of any other; it is not scaled.
        reverse: drive the other way round. A circuit keeps its start.
        closed: whether it is a circuit. By default it is if its ends meet, or nearly.
        tolerance: how far smoothing may leave the points, in metres after scaling. By default what their noise needs; 0
            goes through every point.
        columns: a name for each column of the points, or None to skip it, as in ["x", "y", None, None].
        name: for tables and pictures.

    Attributes:
        length: in m.
        narrowest, widest: the least and the greatest distance from the centre line to an edge, in m.
        sharpest: the greatest curvature, in 1/m.
        notes: what was decided about the points or done to them, in words.

    Example:
        >>> track = Track.random(seed=7)
        >>> track.closed, track.position([0, 100, 200]).shape
        (True, (3, 2))
    """

    def __init__(
        self,
        points: ArrayLike,
        left: ArrayLike | None = None,
        right: ArrayLike | None = None,
        *,
        scale: float = 1.0,
        width: float | None = None,
        reverse: bool = False,
        closed: bool | None = None,
        tolerance: float | None = None,
        columns: ColumnNames = None,
        name: str = "track",
    ) -> None:
        survey = points if isinstance(points, Survey) else survey_of(points, columns)
        scale, count = number("scale", positive("scale", scale), high=1e6), len(survey.points)
        sides = []
        for side, given, read in zip(("left", "right"), (left, right), survey.widths or (None, None), strict=True):
            known = read if given is None else given
            sides.append(np.full(count, DEFAULT_HALF_WIDTH) if known is None else scale * _width(side, known, count))
        if width is not None:
            sides = [np.full(count, positive("width", width) / 2)] * 2
        if count < 2:
            raise InputError("a track needs at least two different points")
        rows, self.closed, self.tolerance, notes = tidy(
            _checked(np.column_stack([scale * survey.points.clip(-1e100, 1e100), *sides])),
            None if closed is None else flag("closed", closed),
            None if tolerance is None else number("tolerance", tolerance, 0, 1e4),
            least_tolerance=_MAP_TOLERANCE * scale * survey.from_map,
        )
        has_widths = left is not None or right is not None or bool(survey.widths)
        self.scale, self.widths_scale = scale, has_widths and width is None
        if width is None and not has_widths:
            notes.append(f"it has no widths, so it is {2 * DEFAULT_HALF_WIDTH:g} m wide")
        self._tabulate(rows, reverse)
        if (bulge := self.length / np.hypot(*np.diff(rows[:, :2], axis=0).T).sum() - 1) > 0.01:
            notes.append(
                f"its points are so sparse that the curve through them is {bulge:.0%} longer than their polygon"
            )
        self.name, self.notes = str(name), (*notes, *survey.notes)
        if survey.from_map and closed is None and not self.closed and self.length < _SHORTEST_RECORDING * scale:
            raise InputError(
                f"is no lap, but a fragment of {self.length / scale:.0f} m whose ends do not meet. "
                "To drive it as an open course, give closed=False or --open"
            )

    def _tabulate(self, rows: Floats, reverse: bool) -> None:
        self._rows = rows = rows[::-1, [0, 1, 3, 2]] if flag("reverse", reverse) else rows
        self.table, self.length = centre_line.tabulate(rows[:, :2], rows[:, 2], rows[:, 3], self.closed)
        widths = self.table[:, [centre_line.LEFT, centre_line.RIGHT]]
        self.narrowest, self.widest = float(widths.min()), float(widths.max())
        self.sharpest = float(np.abs(self.table[:, centre_line.CURVATURE]).max())

    def changed(self, scale: float = 1.0, width: float | None = None, reverse: bool = False, **others: Any) -> "Track":
        """Scale, widen or reverse the track.

        Args:
            scale, width, reverse: as for `Track`.
            others: the options for reading points. They are refused, since this track is finished.

        Returns:
            A copy; this track stays as it is.
        """
        if others:
            raise InputError(
                f"{next(iter(others))} is for reading a file or points, and {self.name!r} is a finished track"
            )
        if positive("scale", scale) * self.length > MAX_LENGTH or scale < 1e-6:
            raise InputError(
                f"scale must be from 1e-06 to {MAX_LENGTH / self.length:.3g} for this track, not {scale:g}"
            )
        twin, rows = copy.copy(self), scale * self._rows
        if width is not None:
            rows[:, 2:] = positive("width", width) / 2
        twin.tolerance, twin.scale, twin.widths_scale = scale * self.tolerance, scale, width is None
        twin._tabulate(_checked(rows), reverse)
        return twin

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        circuit: str | int | None = None,
        columns: ColumnNames = None,
        **options: Any,
    ) -> "Track":
        """Read a table, a map, a recording or an array. See docs/files.md.

        A map's lines are joined where an end lies within 1 m of another line's point, and are driven in the first one's
        direction. A pit lane is known by its name or tag, and left out, as are other lines under half the circuit's
        length. At a fork whose branches give laps within 5% of each other, the straightest way is taken.

        Of a recording, segments less than 300 m apart are joined. Points without a position or at (0, 0) are left out,
        and so is a TCX file's transition between two sports. A recording of under 250 m whose ends do not meet is
        refused. In a CSV file, a column such as `circuit` or a repeated header separates several circuits.

        Args:
            path: the file. Its form is told from its content.
            circuit: which of several: its name, a part of that, or its number from 1.
            columns: a name for each column of a table, in order, or None to skip it. They replace its header.
            options: scale, width, reverse, closed, tolerance and name, as for `Track`.

        Returns:
            The `Track`.
        """
        for option in options:
            choice("option", option, [*TRACKS.options, "name"])
        try:
            survey = read_centre_line(Path(path), circuit, columns)
            return cls(survey, **{"name": survey.name or stem_of(path), **options})  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(f"{os.fspath(path)}: {error}") from None

    @classmethod
    def builtin(cls, name: str) -> "Track":
        """One of the tracks that docs/race.md lists.

        Args:
            name: such as "harbour".

        Returns:
            The `Track`.
        """
        return cls(*builtin.designed(choice("track", name, builtin.DESIGNS)), closed=True, tolerance=0, name=name)

    @classmethod
    def random(cls, seed: int) -> "Track":
        """Invent a circuit of straights and bends that never comes near itself.

        Args:
            seed: a whole number. The same seed always gives the same track.

        Returns:
            The `Track`.
        """
        return cls(*builtin.generated(whole("seed", seed, low=0)), closed=True, tolerance=0, name=f"random-{seed}")

    def position(self, s: ArrayLike, offset: ArrayLike = 0.0) -> Floats:
        """Where a place on the track is.

        Args:
            s: the distance along the centre line, in m; a number or an array.
            offset: to the left of it, in m.

        Returns:
            x and y in m, of the shape (..., 2).
        """
        x, y, heading = self._sample(s)[:3]
        return np.stack([x - np.sin(heading) * offset, y + np.cos(heading) * offset], axis=-1)

    def heading(self, s: ArrayLike) -> Floats:
        """Which way the centre line runs.

        Args:
            s: the distance along it, in m; a number or an array.

        Returns:
            The angle from the x axis to the left, in rad, in the shape of `s`.
        """
        return self._sample(s)[2]

    def curvature(self, s: ArrayLike) -> Floats:
        """How sharply the centre line bends.

        Args:
            s: the distance along it, in m; a number or an array.

        Returns:
            In 1/m, positive to the left, in the shape of `s`.
        """
        return self._sample(s)[3]

    def widths(self, s: ArrayLike) -> tuple[Floats, Floats]:
        """How wide the track is.

        Args:
            s: the distance along the centre line, in m; a number or an array.

        Returns:
            The distances to the left and to the right edge, in m, each in the shape of `s`.
        """
        left, right = self._sample(s)[4:]
        return left, right

    def _sample(self, s: ArrayLike) -> Floats:
        arc = finite_array("s", s)
        out = np.empty((arc.size, 6))
        centre_line.sample(self.table, self.length, self.closed, arc.ravel(), out)
        return out.T.reshape(6, *arc.shape)

    def __repr__(self) -> str:
        return f"<Track {self.name!r}, {self.length:.0f} m, {'closed' if self.closed else 'open'}>"


def as_track(track: Any, **options: Any) -> Track:
    if isinstance(track, np.ndarray | list | tuple) or hasattr(track, "columns"):
        if "circuit" in options:
            raise InputError("circuit is for reading a file")
        return Track(track, **options)
    return as_course(Track, "track", track, builtin.DESIGNS, options)


TRACKS = CourseKind("track", as_track, ("scale", "width", "reverse", "closed", "tolerance", "circuit", "columns"))


def _width(side: str, width: ArrayLike, count: int) -> Floats:
    values = finite_array(f"the {side} width", width)
    if values.shape not in ((), (count,)):
        raise InputError(f"the {side} width must be one number or {count}, not shape {values.shape}")
    if (values <= 0).any():
        raise InputError(f"the {side} width must be positive, not {values.min():g}")
    return np.broadcast_to(values, count)


def _checked(rows: Floats) -> Floats:
    for width in (rows[:, 2:].min(), rows[:, 2:].max()):
        number("the distance to an edge, in m,", float(width), *_WIDTHS)
    if np.abs(rows[:, :2]).max() > 1e9:
        raise InputError(f"the points reach {np.abs(rows[:, :2]).max():.3g} m; the limit is 1e+09 m")
    return rows
