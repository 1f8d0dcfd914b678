"""The lines in an answer of OSRM, the Open Source Routing Machine."""

import contextlib
from typing import Any

import numpy as np
import polyline

from ..common.checks import Floats
from ..errors import InputError
from .choosing import choose
from .geojson import as_list, positions
from .limits import check_points
from .lines import Line, checked, length_of

_SERVICES = ("routes", "trips", "matchings")


def is_answer(document: Any) -> bool:
    return isinstance(document, dict) and "type" not in document and bool({"code", *_SERVICES} & set(document))


def osrm_line(answer: dict[str, Any], wanted: str | int | None, option: str) -> Line:
    """Of alternative routes the first, which OSRM recommends, unless another is `wanted`."""
    service = next((name for name in _SERVICES if answer.get(name)), None)
    if service is None:
        raise InputError(f"is an answer of OSRM without a route: {answer.get('message', answer.get('code'))!r:.100}")
    found = _objects(answer[service])
    stated = [each["distance"] if type(each.get("distance")) is float else 0.0 for each in found]
    by_default = wanted is None and service == "routes" and len(found) > 1
    which = 0 if by_default else choose([()] * len(found), [f"{each / 1e3:.2f} km" for each in stated], wanted, option)
    notes = [f"it is the first of {len(found)} alternatives; {option}= chooses another"] if by_default else []

    # The steps are in full, where the overview may be simplified.
    steps = [step for leg in _objects(found[which].get("legs", [])) for step in _objects(leg.get("steps", []))]
    geometries = [step.get("geometry") for step in steps]
    geometries = geometries if geometries and all(geometries) else [found[which].get("geometry")]
    points = _points(geometries, stated[which])
    if stated[which] and abs((length := length_of(points)) / stated[which] - 1) > 0.01:
        notes.append(f"its line is {length:.0f} m long, and it states {stated[which]:.0f} m; ask for overview=full")
    return Line((), points, notes=tuple(notes), planned=True)


def _objects(value: Any) -> list[dict[str, Any]]:
    if not all(isinstance(each, dict) for each in as_list(value)):
        raise InputError(f"is no answer of OSRM: it has {value!r:.40} where a list of objects belongs")
    return value


def _points(geometries: list[Any], stated: float) -> Floats:
    if all(isinstance(each, dict) for each in geometries):
        points = checked(np.concatenate([positions(each.get("coordinates")) for each in geometries]))
    elif all(isinstance(each, str) for each in geometries):
        points = _decoded(geometries, stated)
    else:
        raise InputError("is an answer of OSRM without a geometry; ask for it with overview=full")
    if len(points) < 2:
        raise InputError("is an answer of OSRM whose line has fewer than two points")
    return points


def _decoded(texts: list[str], stated: float) -> Floats:
    """A polyline does not say whether it has five decimals or six. The stated length does."""
    check_points(sum(map(len, texts)) // 4)
    codes = np.frombuffer("".join(texts).encode(errors="replace"), np.uint8)
    longest = np.diff(np.flatnonzero(codes < 95), prepend=-1, append=len(codes)).max()  # letters in one number
    if not "".join(texts).isascii() or ((codes < 63) | (codes > 126)).any() or longest > 7:
        raise InputError("its geometry is no encoded polyline")
    try:
        pairs = np.array([pair for text in texts for pair in polyline.decode(text, geojson=True)]).reshape(-1, 2)
    except IndexError:
        raise InputError("its polyline is cut off") from None
    readings = []
    for shift in (1, 10):
        with contextlib.suppress(InputError):
            readings.append(checked(np.column_stack([pairs / shift, np.full(len(pairs), np.nan)])))
    if not readings:
        raise InputError("its polyline leaves the globe")
    return min(readings, key=lambda points: abs(length_of(points) - stated) if stated else 0)
