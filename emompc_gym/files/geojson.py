"""The lines of a GeoJSON file."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..common.checks import Floats
from ..errors import InputError
from .lines import HOLE, HOLE_NOTE, Line, chained, checked, is_pit_lane, unfixed_note, with_altitude_mode
from .text import printable, without_strings

_NOT_FINITE = re.compile(r"\[[-+\d.eE,\s]*?(NaN|Infinity|null|[eE]\+?\d{3})")
_NAMES = ("name", "title", "id", "location", "ref")
_KINDS = ("raceway", "service", "role", "type")  # OpenStreetMap's tags that may mark a pit lane


class _PositionError(InputError):
    """A position that is none."""


def geojson_lines(document: Any, text: str) -> list[Line]:
    if not isinstance(document, dict) or "type" not in document:
        raise InputError("is JSON but not GeoJSON, an answer of OSRM, or named lists of numbers")
    if "crs" in document and not re.search(r"CRS:?84|4326|4979|4258|4269|^None$", str(document["crs"])):
        raise InputError(f"is not in degrees but in {document['crs']!s:.100}; save it in WGS 84")
    try:
        found = list(_lines(document, ()))
    except _PositionError as error:
        fault = _NOT_FINITE.search(skeleton := without_strings(text))
        raise InputError(f"line {skeleton.count(chr(10), 0, fault.end()) + 1}: {error}" if fault else error) from None
    lines = [line for line in found if line is not None]
    if found and not lines:
        raise InputError(HOLE)
    return [line.noted(HOLE_NOTE) for line in lines] if len(lines) < len(found) else lines


def _lines(node: Any, names: tuple[str, ...]) -> Iterator[Line | None]:
    """None stands for a polygon with a hole."""
    if not isinstance(node, dict):
        return
    kind, coordinates = str(node.get("type")).lower(), node.get("coordinates")
    if "geometry" in node:
        yield from _feature_lines(node)
    elif kind in ("featurecollection", "geometrycollection"):
        for member in as_list(node.get("features" if kind == "featurecollection" else "geometries")):
            yield from _lines(member, names)
    elif kind == "linestring":
        yield _line(names, coordinates)
    elif kind == "multilinestring":
        yield from chained([line for part in as_list(coordinates) if len((line := _line(names, part)).points)])
    elif kind in ("polygon", "multipolygon"):
        for rings in map(as_list, [coordinates] if kind == "polygon" else as_list(coordinates)):
            yield from [None] if len(rings) > 1 else [_line(names, ring) for ring in rings]
    elif kind != "multipoint" and isinstance(coordinates, list) and list in map(type, coordinates):
        raise InputError(f"has a geometry of the unknown type {node.get('type')!r:.40}; a line's is LineString")


def _feature_lines(feature: dict[str, Any]) -> Iterator[Line | None]:
    given = feature["properties"] if isinstance(feature.get("properties"), dict) else {}
    tags = given["tags"] if isinstance(given.get("tags"), dict) else {}
    properties = {"id": feature.get("id")} | {key.lower(): value for key, value in (tags | given).items()}
    texts = {key: printable(value) for key, value in properties.items() if isinstance(value, str)}
    names = [texts[key] for key in _NAMES if key in texts]
    names += [texts[key] for key in _KINDS if key in texts and is_pit_lane([texts[key]])]
    mode = texts.get("altitudemode", "absolute")  # which a file keeps that was converted from KML
    for line in _lines(feature.get("geometry"), tuple(names)):
        yield line and with_altitude_mode(line, mode)


def _line(names: tuple[str, ...], coordinates: Any) -> Line:
    points = checked(positions(coordinates))
    return Line(names, points).noted(unfixed_note(len(coordinates) - len(points)))


def as_list(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"has {value!r:.40} where a list belongs")
    return value


def positions(coordinates: Any) -> Floats:
    """(n, 3), with NaN for what is missing: an elevation, or the whole position."""

    def is_missing(value: Any) -> bool:
        return value is None or (type(value) is float and math.isnan(value))

    rows = []
    for position in as_list(coordinates):
        values = [*position, None][:3] if isinstance(position, list) else []
        given = [] if all(map(is_missing, values[:2])) else values[:2] if is_missing(values[-1]) else values
        if len(values) < 3 or not all(type(value) is float and math.isfinite(value) for value in given):
            raise _PositionError(f"a position must be two or three finite numbers, not {position!r:.60}")
        rows.append(given + [math.nan] * (3 - len(given)))
    return np.array(rows).reshape(-1, 3)
