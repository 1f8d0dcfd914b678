"""Lines on the globe, whatever file they came from: checking and joining them."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.checks import Flags, Floats
from ..errors import InputError
from .globe import distances_along, in_space

HOLE = "has a polygon with a hole, which is a surface and no centre line"
HOLE_NOTE = "a polygon with a hole was left out"
ABOVE_GROUND = "its altitudes are heights above the ground, so it is level"
CLAMPED = "its altitudes are taken as elevations, though its altitudeMode is clampToGround"
ALL_ZERO = "its elevations are all 0, so it is taken as level"
_MIXED = "some of its altitudes are not above sea level, and were left out"
TOUCHING = 1.0  # m between the ends of two pieces of a drawn line
MAX_PIECES = 2000
_PAUSE = 300.0  # m that a receiver may miss between two segments of a recording
_PIT_LANE = re.compile(  # but "Pit Straight" is part of the circuit
    r"(?<![a-z])pits?[ _-]?(lane|road|entr|exit|access|in\b|out\b)|^(pits?|box|boxes) ?\d*$|boxen(gasse|ein|aus)|"
    r"des stands|corsia (dei )?box|de boxes|pitstraat|ピット(レーン|ロード)",
    re.IGNORECASE,
)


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


def is_pit_lane(names: Sequence[str]) -> bool:
    return any(map(_PIT_LANE.search, names))


def with_altitude_mode(line: Line, mode: str) -> Line:
    """By KML's altitudeMode, whose default is clampToGround."""
    if mode.lower() == "absolute" or np.isnan(line.points[:, 2]).all():
        return line
    if mode.lower().startswith("relative"):
        return line._replace(points=line.points * [1, 1, math.nan], height_note=ABOVE_GROUND)
    return line._replace(height_note=CLAMPED if np.nan_to_num(line.points[:, 2]).any() else ALL_ZERO)


def joined(pieces: Sequence[Line]) -> Line:
    """End to end, as they are. Only the most trustworthy kind of altitudes among them is kept."""
    kinds = [piece.height_note for piece in pieces if piece.height_note or np.isfinite(piece.points[:, 2]).any()]
    by_trust = ["", _MIXED, CLAMPED, ABOVE_GROUND, ALL_ZERO]
    best = min(kinds, key=by_trust.index, default="")
    kept = (best, _MIXED)
    points = [piece.points if piece.height_note in kept else piece.points * [1, 1, math.nan] for piece in pieces]
    names = pieces[0].names if all(piece.names == pieces[0].names for piece in pieces) else ()
    notes = tuple(dict.fromkeys(note for piece in pieces for note in piece.notes))
    height_note = _MIXED if not best and any(kinds) else best
    return Line(names, np.concatenate(points), len(pieces), notes=notes, height_note=height_note)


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
    if not 1 < len(lines) <= MAX_PIECES:
        return list(lines)
    from scipy.spatial import KDTree

    ends = in_space(np.concatenate([line.points[[0, -1]] for line in lines]))  # piece i has ends 2i and 2i + 1
    distances, nearest = KDTree(ends).query(ends, k=3)
    if (distances[:, 2] < TOUCHING).any():  # a fork
        return list(lines)
    partner = {end: int(nearest[end, :2].sum() - end) for end in range(len(ends)) if distances[end, 1] < TOUCHING}
    entry = next((end for end in range(len(ends)) if end not in partner), 0)
    entries: dict[int, int] = {}
    while entry >= 0 and entry // 2 not in entries:
        entries[entry // 2] = entry
        entry = partner.get(entry ^ 1, -1)
    alike = all(line.names[:1] == lines[0].names[:1] for line in lines)
    turned = len({end % 2 for end in entries.values()}) > 1
    if len(entries) < len(lines) or (turned and not alike and not (circuit and len(partner) == len(ends))):
        return list(lines)
    pieces = [lines[i]._replace(points=lines[i].points[:: -1 if end % 2 else 1]) for i, end in entries.items()]
    whole = joined(pieces)
    return [whole._replace(points=whole.points[:: -1 if entries[0] % 2 else 1])]  # in the first piece's direction
