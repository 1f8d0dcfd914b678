"""Lines on the globe, whatever file they came from: checking, joining and choosing them."""

import math
import numbers
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.checks import Flags, Floats
from ..errors import InputError
from .globe import distances_along, in_space
from .tables import Table

ELEVATION: tuple[str, ...] = (
    "elevation",
    "elev",
    "ele",
    "altitude",
    "alt",
    "enhanced_altitude",
    "gps_altitude",
    "height",
    "z",
)
ELEVATION += ("gps_alt", "gps_elevation", "altitude_msl", "alt_msl", "baro_altitude", "barometric_altitude")
HOLE = "has a polygon with a hole, which is a surface and no centre line"
HOLE_NOTE = "a polygon with a hole was left out"
_DEGREES = dict.fromkeys(("", "deg", "degree", "degrees"), 1.0)
_TOUCHING = 1.0  # m between the ends of two pieces of a drawn line
_PAUSE = 300.0  # m that a receiver may miss between two segments of a recording
_GAPS = 0.25  # the share of a ride that longer gaps may make up
_MAX_PIECES = 2000
_LISTED = 50  # courses in a message


class Line(NamedTuple):
    names: tuple[str, ...]  # all that it may be chosen by, the best first
    points: Floats  # (n, 3): longitude and latitude in degrees, and elevation in m or NaN
    pieces: int = 1  # from which it was joined
    planned: bool = False  # whether it is known to come from a map, and so has none of a receiver's faults
    notes: tuple[str, ...] = ()
    resumes: bool = False  # whether it is the last line's recording, after a long gap
    height_note: str = ""  # how its elevations were understood

    def noted(self, note: str) -> "Line":
        return self._replace(notes=(*self.notes, note)) if note else self

    @property
    def length(self) -> float:
        return length_of(self.points)


def length_of(degrees: Floats) -> float:
    return float(distances_along(in_space(degrees))[-1])


def checked(points: Sequence[Sequence[float]] | Floats, lines: Sequence[int] | None = None) -> Floats:
    """The points that have a fix. `lines` are those in the file."""
    array = np.array(points, dtype=float).reshape(-1, 3)
    return array[with_fix(array, lines)]


def with_fix(points: Floats, lines: Sequence[int] | None = None) -> Flags:
    """While they have none, receivers write nothing, (0, 0), or twice a number such as 180 that is no latitude."""
    lon, lat = points[:, :2].T
    fixed = ~(np.isnan(lon + lat) | ((lon == lat) & np.isin(np.abs(lat), (180, 999, 9999))))
    if (outside := fixed & ((np.abs(lon) > 360) | (np.abs(lat) > 90))).any():
        row = int(outside.argmax())
        raise InputError(
            f"{f'line {lines[row]}' if lines else f'point {row + 1}'}: ({lon[row]:g}, {lat[row]:g}) is no "
            "longitude and latitude in degrees. Save it in WGS 84, or as a CSV file with x and y in metres"
        )
    elsewhere = fixed & points[:, :2].any(axis=1)
    near_the_origin = elsewhere.any() and np.abs(points[elsewhere, :2]).max(axis=1).min() < 1
    return fixed if near_the_origin else elsewhere


def unfixed_note(count: int) -> str:
    return f"points without a position were left out: {count}" if count else ""


def table_line(table: Table) -> Floats | None:
    """As a `Line`'s points, one for each row and without elevations. None if the table has no such columns."""
    lon = table.find(("longitude", "lon", "lng", "long", "gps_longitude", "gps_lon", "position_long", "pos_lon"))
    lat = table.find(("latitude", "lat", "gps_latitude", "gps_lat", "position_lat", "pos_lat"))
    if not (lon and lat):
        return None
    named = {"the longitude": lon, "the latitude": lat}
    degrees = np.column_stack([table.quantity(*column, what, _DEGREES, math.nan) for what, column in named.items()])
    for (what, column), missing in zip(named.items(), np.isnan(degrees).T, strict=True):
        table.refuse(missing & ~np.isnan(degrees).all(axis=1), column[0], f"{what} must be a finite number, not {{!r}}")
    return np.column_stack([degrees, np.full(len(degrees), math.nan)])


def recorded(names: tuple[str, ...], segments: Sequence[Floats]) -> list[Line]:
    """A recording's segments, joined where one goes on from the last."""
    runs: list[list[Floats]] = []
    for segment in filter(len, segments):
        if not runs or math.dist(*in_space(np.array([runs[-1][-1][-1], segment[0]]))) > _PAUSE:
            runs.append([])
        runs[-1].append(segment)
    return [Line(names, np.concatenate(run), resumes=i > 0) for i, run in enumerate(runs)]


def chained(lines: Sequence[Line], circuit: bool = False) -> list[Line]:
    """One line, if the pieces fit end to end in exactly one way, as a map's do; otherwise the pieces.

    Pieces of different names are turned round only to close a `circuit`: two rides from one door are not one.
    """
    if not 1 < len(lines) <= _MAX_PIECES:
        return list(lines)
    from scipy.spatial import KDTree

    ends = in_space(np.concatenate([line.points[[0, -1]] for line in lines]))  # piece i has ends 2i and 2i + 1
    distances, nearest = KDTree(ends).query(ends, k=3)
    if (distances[:, 2] < _TOUCHING).any():  # a fork
        return list(lines)
    partner = {end: int(nearest[end, :2].sum() - end) for end in range(len(ends)) if distances[end, 1] < _TOUCHING}
    entry = next((end for end in range(len(ends)) if end not in partner), 0)
    entries: dict[int, int] = {}
    while entry >= 0 and entry // 2 not in entries:
        entries[entry // 2] = entry
        entry = partner.get(entry ^ 1, -1)
    alike = all(line.names[:1] == lines[0].names[:1] for line in lines)
    turned = len({end % 2 for end in entries.values()}) > 1
    if len(entries) < len(lines) or (turned and not alike and not (circuit and len(partner) == len(ends))):
        return list(lines)
    points = np.concatenate([lines[piece].points[:: -1 if end % 2 else 1] for piece, end in entries.items()])
    names = lines[0].names if all(line.names == lines[0].names for line in lines) else ()
    points = points[:: -1 if entries[0] % 2 else 1]  # in the first piece's direction
    notes = tuple(dict.fromkeys(note for line in lines for note in line.notes))
    return [Line(names, points, len(lines), notes=notes, height_note=max(line.height_note for line in lines))]


def choose_line(lines: Sequence[Line], wanted: str | int | None, option: str) -> Line:
    lines = [line for line in lines if len(line.points) > 1]
    if not lines:
        raise InputError("holds no line of two or more points; single waypoints are not read")
    if wanted is None:
        lines = chained(lines, circuit=option == "circuit")
        if option == "ride" and len(lines) > 1 and all(line.resumes for line in lines[1:]):
            whole = lines[0]._replace(points=np.concatenate([line.points for line in lines]))
            lines = [whole] if sum(line.length for line in lines) > (1 - _GAPS) * whole.length else lines
    elif len(named := chained([line for line in lines if _matches(wanted, line.names)])) == 1:
        return named[0]
    labels = [f"{line.length / 1e3:.2f} km" for line in lines[:_LISTED]]
    return lines[choose([line.names for line in lines], labels, wanted, option)]


def choose(names: Sequence[Sequence[str]], sizes: Sequence[str], wanted: str | int | None, option: str) -> int:
    """Which of a file's courses is meant: by a name, a part of one, or its number from 1."""
    if wanted is None:
        found = list(range(len(names)))
    elif isinstance(wanted, bool) or not isinstance(wanted, str | numbers.Integral):
        raise InputError(f"{option} must be a name or a number, not {wanted!r:.80}")
    else:
        text = str(wanted).strip().casefold()
        found = [i for i, own in enumerate(names) if _matches(wanted, own)]
        if not found and text.isdecimal():
            found = [i for i in range(len(names)) if str(i + 1) == text]
        if not found and not (text.isdecimal() and len(text) < 3):
            found = [i for i, own in enumerate(names) if any(text in name.casefold() for name in own)]
    if len(found) == 1:
        return found[0]
    listed = [f"{i + 1}: {names[i][0] if names[i] else 'unnamed'!r:.60} ({size})" for i, size in enumerate(sizes)]
    fault = f"holds {len(names)} courses" if wanted is None else f"has {len(found) or 'no'} courses like {wanted!r}"
    rest = ", ..." if len(names) > _LISTED else ""
    raise InputError(
        f"{fault}; choose by name or number with {option}= or --{option}: {', '.join(listed[:_LISTED])}{rest}"
    )


def _matches(wanted: object, names: Sequence[str]) -> bool:
    return isinstance(wanted, str) and wanted.strip().casefold() in (name.casefold() for name in names)
