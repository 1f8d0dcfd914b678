"""The lines of a GPX or KML file. Entities are refused, not expanded."""

import math
import re
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from ..common.checks import Floats
from ..errors import InputError
from .limits import check_nesting, check_points
from .lines import Line, chained, checked, recorded

_OWNERS = ("trk", "rte", "placemark")  # elements that have a name and segments
_SEGMENTS = ("trkseg", "rte", "linestring", "linearring", "track")


def markup_lines(text: str) -> list[Line]:
    body = text.lstrip()
    reader = _Reader(first_line=text.count("\n", 0, len(text) - len(body)))
    try:
        reader.parser.Parse(body, True)
    except expat.ExpatError as error:
        raise InputError(f"line {reader.line}: is not well-formed XML: {expat.ErrorString(error.code)}") from None
    # A GPX file with a recorded track often has the planned route too.
    owners = [owner for owner in reader.owners if owner.tag == "trk" and any(map(len, owner.segments))] or reader.owners
    return [line for owner in owners for line in owner.lines()]


@dataclass
class _Owner:
    tag: str
    names: tuple[str, ...] = ()
    segments: list[Floats] = field(default_factory=list)

    def lines(self) -> list[Line]:
        if self.tag == "placemark":
            return chained([Line(self.names, points) for points in self.segments if len(points)])
        return recorded(self.names, self.segments)


class _Reader:
    def __init__(self, first_line: int) -> None:
        self.owners = [_Owner("placemark")]
        self._first_line, self._count = first_line, 0
        self._open: list[str] = []
        self._text: list[str] = []
        self._text_line = 0
        self._points: list[list[float]] = []
        self._lines: list[int] = []
        self.parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._refuse_entity

    @property
    def line(self) -> int:
        return self._first_line + self.parser.CurrentLineNumber

    def _refuse_entity(self, name: str, *_: Any) -> None:
        raise InputError(f"line {self.line}: has the XML entity {name!r:.40}; entities are not expanded, so remove it")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2].lower()
        if not self._open and tag not in ("gpx", "kml"):
            raise InputError(f"is XML, but neither GPX nor KML: it begins with <{name:.40}>")
        self._open.append(tag)
        check_nesting(len(self._open))
        self._text.clear()
        self._text_line = self.line
        if tag in _OWNERS:
            self.owners.append(_Owner(tag))
        elif tag in ("trkpt", "rtept"):
            given = {key.lower(): value.replace(",", ".") for key, value in attributes.items()}
            self._add([given.get("lon", ""), given.get("lat", "")], self.line)
        elif tag == "innerboundaryis":
            raise InputError(f"line {self.line}: has a polygon with a hole, which is a surface and no centre line")

    def _end(self, _: str) -> None:
        tag, parent = self._open.pop(), self._open[-1] if self._open else ""
        if tag == "name" and parent in _OWNERS:
            self.owners[-1].names = ("".join(self._text).strip(),)
        elif tag == "ele" and parent in ("trkpt", "rtept") and self._points and "".join(self._text).strip():
            self._points[-1][2] = _number("".join(self._text).replace(",", "."), "the elevation", self.line)
        elif tag == "coord" and parent == "track" and "".join(self._text).strip():
            self._add("".join(self._text).split(), self.line)
        elif tag == "coordinates" and parent in _SEGMENTS:
            for line, row in enumerate("".join(self._text).split("\n"), start=self._text_line):
                for position in re.finditer(r"[^\s,]++(?:\s*+,\s*+[^\s,]++)*+", row):
                    self._add(position[0].split(","), line)
        elif tag in (*_SEGMENTS, "trk") and self._points:
            self.owners[-1].segments.append(checked(self._points, self._lines))
            self._points, self._lines = [], []

    def _add(self, texts: list[str], line: int) -> None:
        self._count += 1
        check_points(self._count)
        if len(texts) not in (2, 3):
            raise InputError(f"line {line}: a position is longitude,latitude[,elevation], not {','.join(texts)!r:.60}")
        names = ("the longitude", "the latitude", "the elevation")
        values = [_number(text, what, line) for text, what in zip(texts, names, strict=False)]
        self._points.append([*values, math.nan][:3])
        self._lines.append(line)


def _number(text: str, what: str, line: int) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"line {line}: {what} must be a finite number, not {text.strip()!r:.40}")
