"""The lines of a GPX, KML or TCX file, from Expat's events. Entities are refused, not expanded."""

import math
import re
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

import numpy as np

from ..errors import InputError
from .limits import check_nesting, check_points
from .lines import HOLE, HOLE_NOTE, Line, chained, checked, joined, recorded, unfixed_note, with_altitude_mode
from .tables.cells import NO_VALUE

ROOTS = ("gpx", "kml", "trainingcenterdatabase", "document", "folder", "placemark")
_OWNERS = ("trk", "rte", "placemark", "activity", "course", "transition")  # elements that have a name and segments
_SEGMENTS = ("trkseg", "rte", "linestring", "linearring", "track")
_GEOMETRIES = (*_SEGMENTS, "multitrack", "polygon", "multigeometry", "placemark")  # that may have an altitudeMode
_POINTS = ("trkpt", "rtept", "trackpoint")
_FIELDS = {"longitudedegrees": 0, "latitudedegrees": 1, "ele": 2, "altitudemeters": 2}
_NAMES = ("the longitude", "the latitude", "the elevation")
_DECLARATION = re.compile(r"<\?xml\s[^<>]{0,200}\?>")
_POSITION = re.compile(r"[^\s,]++(?:\s*+,\s*+[^\s,]++)*+")


def markup_lines(text: str) -> list[Line]:
    reader = _Reader()
    try:  # XML wants its declaration first, but people put comments above it. The text is decoded, so it can go.
        reader.parser.Parse(_DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text, count=1), True)
    except expat.ExpatError as error:
        raise InputError(f"line {reader.line}: is not well-formed XML: {expat.ErrorString(error.code)}") from None
    # A GPX file with a recorded track often has the planned route too.
    owners = [owner for owner in reader.owners if owner.tag == "trk" and owner.segments] or reader.owners
    # The way from one sport to the next, in a TCX file, belongs to neither.
    lines = [line for owner in owners if not owner.hole and owner.tag != "transition" for line in owner.lines()]
    if (holes := [owner.hole for owner in owners if owner.hole]) and not lines:
        raise InputError(f"line {holes[0]}: {HOLE}")
    return [line.noted(HOLE_NOTE) for line in lines] if holes else lines


@dataclass
class _Owner:
    tag: str
    names: tuple[str, ...] = ()
    segments: list[Line] = field(default_factory=list)
    unfixed: int = 0
    hole: int = 0  # the line of one
    planned: bool = False
    one_trip: bool = False  # however far apart its segments are
    altitude_modes: dict[int, str] = field(default_factory=dict)  # by segment

    def lines(self) -> list[Line]:
        segments = [segment._replace(names=self.names) for segment in self.segments]
        if self.tag == "placemark":
            segments = [with_altitude_mode(each, self.altitude_modes.get(i, "")) for i, each in enumerate(segments)]
        if self.one_trip and segments:
            found = [joined(segments)._replace(pieces=1)]
        elif self.tag == "placemark":
            found = chained(segments)
        else:
            found = recorded(self.names, [segment.points for segment in segments])
        return [line._replace(planned=self.planned).noted(unfixed_note(self.unfixed)) for line in found]


@dataclass
class _Geometry:
    first_segment: int  # among its owner's
    altitude_mode: str = ""


class _Reader:
    def __init__(self) -> None:
        self.owners = [_Owner("placemark")]
        self._count = self._text_line = 0
        self._open: list[str] = []
        self._geometries: list[_Geometry] = []  # those that are open
        self._text: list[str] = []
        self._points: list[list[float]] = []
        self._point = [math.nan] * 3  # the last that may have fields; shaping points within it have none
        self._lines: list[int] = []
        self.parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._refuse_entity

    @property
    def line(self) -> int:
        return self.parser.CurrentLineNumber

    def _refuse_entity(self, name: str, *_: Any) -> None:
        raise InputError(f"line {self.line}: has the XML entity {name!r:.40}; entities are not expanded, so remove it")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag, owner = name.rpartition(":")[2].lower(), self.owners[-1]
        if not self._open and tag not in ROOTS:
            raise InputError(f"is XML, but not GPX, KML or TCX: it begins with <{name:.40}>")
        self._open.append(tag)
        check_nesting(len(self._open))
        self._text.clear()
        self._text_line = self.line
        if tag in _OWNERS and not {"trk", "rte"} & set(self._open[:-1]):  # a GPX point may have a <course>
            self.owners.append(_Owner(tag, one_trip=tag in ("activity", "course")))
        elif tag in _POINTS or (tag == "rpt" and "rtept" in self._open):  # the second is a Garmin route's shaping point
            given = {key.lower(): value.replace(",", ".") for key, value in attributes.items()}
            point = self._add([given.get("lon", ""), given.get("lat", "")], self.line)
            self._point, owner.planned = (self._point, True) if tag == "rpt" else (point, owner.planned)
        elif tag == "innerboundaryis":
            owner.hole = self.line
        elif tag == "multitrack":
            owner.one_trip = True
        if tag in _GEOMETRIES:
            self._geometries.append(_Geometry(len(self.owners[-1].segments)))

    def _end(self, _: str) -> None:
        tag, parent, owner = self._open.pop(), self._open[-1] if self._open else "", self.owners[-1]
        if (tag == "name" and parent in _OWNERS) or (tag, parent) == ("id", "activity"):
            owner.names = (self._content(),)
        elif tag in _FIELDS and (parent in _POINTS or self._open[-2:] == ["trackpoint", "position"]):
            self._point[_FIELDS[tag]] = _number(self._content().replace(",", "."), _FIELDS[tag], self.line, True)
        elif tag == "altitudemode" and parent in _GEOMETRIES:
            self._geometries[-1].altitude_mode = self._content()
        elif tag == "coord" and parent == "track":
            self._add(self._content().split() or ["", ""], self.line)
        elif tag == "coordinates" and parent in _SEGMENTS:
            self._add_coordinates("".join(self._text))
        elif tag in (*_SEGMENTS, "trk") and self._points:
            points = checked(self._points, self._lines)
            owner.segments += [Line((), points)] if len(points) else []
            owner.unfixed += len(self._points) - len(points)
            self._points, self._lines = [], []
        if tag in _GEOMETRIES and (geometry := self._geometries.pop()).altitude_mode:
            for segment in range(geometry.first_segment, len(owner.segments)):
                owner.altitude_modes.setdefault(segment, geometry.altitude_mode)  # the innermost holds
        self._text.clear()

    def _content(self) -> str:
        return "".join(self._text).strip()

    def _add_coordinates(self, text: str) -> None:
        line, done = self._text_line, 0
        check_points(text.count(",") // 3)
        for found in _POSITION.finditer(text):
            line, done = line + text.count("\n", done, found.start()), found.start()
            numbers = found[0].split(",")
            size = _position_size(numbers, line) if len(numbers) > 3 and "." in found[0] else len(numbers)
            for first in range(0, len(numbers), size):
                self._add(numbers[first : first + size], line)

    def _add(self, texts: list[str], line: int) -> list[float]:
        self._count += 1
        check_points(self._count)
        if len(texts) not in (2, 3):
            raise InputError(f"line {line}: a position is longitude,latitude[,elevation], not {','.join(texts)!r:.60}")
        no_fix = all(text.strip().lower() in NO_VALUE for text in texts[:2])
        point = [_number(text, i, line, may_lack=no_fix or i == 2) for i, text in enumerate([*texts, ""][:3])]
        self._points.append(point)
        self._lines.append(line)
        return point


def _position_size(texts: list[str], line: int) -> int:
    """Of positions with commas between them too: 2 or 3, whichever keeps each near the last."""
    numbers = np.array([_number(text, 0, line) for text in texts]).clip(-1e9, 1e9)
    sizes = [size for size in (3, 2) if len(texts) % size == 0]
    leaps = {size: np.abs(np.diff(numbers.reshape(-1, size)[:, :2], axis=0)).mean() for size in sizes}
    return min((size for size in sizes if leaps[size] < 1), key=leaps.__getitem__, default=len(texts))


def _number(text: str, entry: int, line: int, may_lack: bool = False) -> float:
    if may_lack and text.strip().lower() in NO_VALUE:
        return math.nan
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"line {line}: {_NAMES[entry]} must be a finite number, not {text.strip()!r:.40}")
