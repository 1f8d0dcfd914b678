"""The circuits in a map's pieces, where pit lanes and the links of other layouts branch off."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.checks import Floats
from .globe import in_space
from .lines import MAX_PIECES, TOUCHING, Line, joined

_MOST_STEPS = 50_000  # of the search, which a town's streets would keep busy for ever
_MOST_RINGS = 200
_SHARPEST = np.radians(120)  # at a fork; a sharper turn leads back along the other branch


class Ring(NamedTuple):
    line: Line
    pieces: frozenset[int]  # those of which it uses some
    turning: float  # at its forks, in rad


class _Way(NamedTuple):
    """A stretch between two junctions, in one direction."""

    piece: int
    start: int
    end: int
    line: Line


def rings_in(pieces: Sequence[Line]) -> list[Ring]:
    """Each that can be driven, in the direction of its first piece. There are none if they are too many to tell."""
    if not 1 < len(pieces) <= MAX_PIECES:
        return []
    ways = _ways(pieces)
    leaving: dict[int, list[_Way]] = defaultdict(list)
    paths: list[list[_Way]] = []
    steps = 0
    for first in reversed(ways):  # so that each ring is found once, from the first of its ways
        unfinished = [[first]]
        while unfinished:
            path, steps = unfinished.pop(), steps + 1
            if steps > _MOST_STEPS or len(paths) > _MOST_RINGS:
                return []
            if path[-1].end == first.start:
                paths.append(path)
            else:
                visited = {way.end for way in path}
                unfinished += [[*path, way] for way in leaving[path[-1].end] if way.end not in visited]
        leaving[first.start].append(first)
        backwards = first.line._replace(points=first.line.points[::-1])
        leaving[first.end].append(_Way(first.piece, first.end, first.start, backwards))

    rings = []
    for path in reversed(paths):
        pairs = zip(path, [*path[1:], path[0]], strict=True)
        turns = [_turn(way, onward) for way, onward in pairs if len(leaving[way.end]) > 2]
        if len(path) > 1 and max(turns, default=0) < _SHARPEST:
            rings.append(Ring(joined([way.line for way in path]), frozenset(way.piece for way in path), sum(turns)))
    return rings


def _ways(pieces: Sequence[Line]) -> list[_Way]:
    """The pieces, cut where another ends on them. One that closes by itself is a circuit, and no piece."""
    from scipy.spatial import KDTree

    places = {i: in_space(piece.points) for i, piece in enumerate(pieces)}
    places = {i: points for i, points in places.items() if np.linalg.norm(points[0] - points[-1]) > TOUCHING}
    if not places:
        return []
    ends = KDTree(np.concatenate([points[[0, -1]] for points in places.values()]))
    junction_of = [min(near) for near in ends.query_ball_point(ends.data, TOUCHING)]
    ways: dict[tuple[object, ...], _Way] = {}
    for i, points in places.items():
        distances, nearest = ends.query(points, distance_upper_bound=TOUCHING)
        rows = {junction_of[nearest[row]]: row for row in np.argsort(-distances) if distances[row] < TOUCHING}
        cuts = sorted((row, junction) for junction, row in rows.items())
        for (first, start), (last, end) in itertools.pairwise(cuts):
            line = pieces[i]._replace(points=pieces[i].points[first : last + 1])
            shape = (frozenset((start, end)), *line.points[:, :2].mean(axis=0).round(7))  # a map may hold a way twice
            ways.setdefault(shape, _Way(i, start, end, line))
    return list(ways.values())


def _turn(way: _Way, onward: _Way) -> float:
    return float(np.arccos(np.clip(-_direction(way.line.points[::-1]) @ _direction(onward.line.points), -1, 1)))


def _direction(degrees: Floats) -> Floats:
    """In which a line sets out."""
    points = in_space(degrees[:100])
    distances = np.linalg.norm(points - points[0], axis=1)
    row = np.argmax(distances >= min(TOUCHING, distances.max()))
    return (points[row] - points[0]) / max(distances[row], 1e-9)
