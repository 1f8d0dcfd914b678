"""The lines of a GeoJSON file."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..common.checks import Floats
from ..errors import InputError
from .limits import check_nesting, check_points
from .lines import Line, chained, checked

_STRING = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?')
_NOT_FINITE = re.compile(r"\[[-+\d.eE,\s]*?(NaN|Infinity|null|[eE]\+?\d{3})")
_NAMES = ("name", "title", "id", "location", "ref")


def geojson_lines(text: str) -> list[Line]:
    skeleton = _STRING.sub("", text)
    check_points(skeleton.count("[") - 1000)  # a position is one list, and a few more go round them
    marks = np.frombuffer(re.sub(r"[^\[\]{}]++", "", skeleton).encode(), np.uint8)
    check_nesting(int(np.cumsum(np.where(np.isin(marks, list(b"[{")), 1, -1), dtype=np.int32).max(initial=0)))
    try:
        document = json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: is not valid JSON: {error.msg}") from None
    if not isinstance(document, dict) or "type" not in document:
        raise InputError("is JSON but not GeoJSON: it has no 'type'")
    if "crs" in document and not re.search(r"CRS:?84|4326|4979|4258|4269|^None$", str(document["crs"])):
        raise InputError(f"is not in degrees but in {document['crs']!s:.100}; save it in WGS 84")
    try:
        return list(_lines(document, ()))
    except _NotFinite as error:
        found = _NOT_FINITE.search(skeleton)
        where = f"line {skeleton.count(chr(10), 0, found.end()) + 1}: " if found else ""
        raise InputError(f"{where}a position must be two or three finite numbers, not {error}") from None


class _NotFinite(Exception):
    """A position, as text."""


def _lines(node: Any, names: tuple[str, ...]) -> Iterator[Line]:
    if not isinstance(node, dict):
        return
    kind, coordinates = str(node.get("type")).lower(), node.get("coordinates")
    if kind == "feature":
        given = node["properties"] if isinstance(node.get("properties"), dict) else {}
        texts = {"id": node.get("id")} | {key.lower(): value for key, value in given.items()}
        yield from _lines(node.get("geometry"), tuple(n for key in _NAMES if isinstance(n := texts.get(key), str)))
    elif kind in ("featurecollection", "geometrycollection"):
        for member in _list(node.get("features" if kind == "featurecollection" else "geometries")):
            yield from _lines(member, names)
    elif kind == "linestring":
        yield Line(names, _points(coordinates))
    elif kind == "multilinestring":
        yield from chained([Line(names, points) for points in map(_points, _list(coordinates)) if len(points)])
    elif kind in ("polygon", "multipolygon"):
        for rings in map(_list, [coordinates] if kind == "polygon" else _list(coordinates)):
            if len(rings) > 1:
                raise InputError("has a polygon with a hole, which is a surface and no centre line")
            yield from (Line(names, _points(ring)) for ring in rings)


def _list(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"is not valid GeoJSON: it has {value!r:.40} where a list belongs")
    return value


def _points(positions: Any) -> Floats:
    rows = []
    for position in _list(positions):
        values = position[:3] if isinstance(position, list) else []
        values = values[:2] if values[2:] == [None] else values
        if len(values) < 2 or not all(type(value) is float and math.isfinite(value) for value in values):
            raise _NotFinite(f"{position!r:.60}")
        rows.append([*values, math.nan][:3])
    return checked(rows)
