"""A centre line from a file, or from a table in memory."""

import io
import math
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.checks import Floats, finite_array
from ...errors import InputError
from ...files.formats import parse, read_content
from ...files.globe import project
from ...files.limits import check_points
from ...files.lines import checked, length_of, unfixed_note, with_fix
from ...files.tables.coordinates import table_line
from ...files.tables.naming import ColumnNames, table_of
from ...files.tables.table import COLUMNS_OPTION, Column, Table
from ...files.tables.units import LENGTHS
from .circuits import chosen_circuit
from .edges import edge_columns, widths_between
from .waypoints import NAME_THEM, refuse_waypoints


def _spellings(axis: str, compass: str) -> tuple[str, ...]:
    qualified = (
        "ref",
        "center",
        "centre",
        "centerline",
        "centreline",
        "pos",
        "position",
        "coord",
        "coordinate",
        "utm",
        "point",
    )
    return (
        axis,
        *(f"{a}_{b}" for word in qualified for a, b in ((axis, word), (word, axis))),
        f"{axis}coord",
        compass,
        f"{compass}ing",
    )


def _side(side: str) -> tuple[str, ...]:
    widths = ("w_tr_{}", "{}_width", "width_{}", "w_{}", "track_width_{}", "{}_track_width", "half_width_{}", "{}")
    forms = (*widths, "d_{}", "dist_{}", "distance_{}")
    return *(form.format(side) for form in forms), f"w_{side[0]}", f"w{side[0]}", f"{side}width", f"width{side}"


_COLUMNS = {
    "x": _spellings("x", "east"),
    "y": _spellings("y", "north"),
    "the right width": _side("right"),
    "the left width": _side("left"),
    "the width": ("width", "track_width", "total_width", "road_width", "trackwidth", "w_tr", "w"),
    "the half width": ("half_width", "halfwidth"),
}
_CONE = re.compile(r"(?i:(?<![a-z])cone)|Cone")


class Survey(NamedTuple):
    points: Floats  # (n, 2), in m
    widths: list[Floats]  # to the left and to the right, or none
    from_map: bool = False
    name: str = ""  # if it is one of several
    notes: tuple[str, ...] = ()


def read_centre_line(path: Path, circuit: str | int | None, columns: ColumnNames) -> Survey:
    content = read_content(path)
    if content.startswith(np.lib.format.MAGIC_PREFIX) or path.suffix.lower() == ".npy":
        return survey_of(_read_array(content), columns)
    found = parse(content, circuit, "circuit", columns)
    if isinstance(found, Table):
        survey = _from_table(found, None if found.sheet else circuit)
        return survey._replace(name=found.sheet or survey.name)
    name = found.names[0] if found.names and circuit is not None else ""
    return Survey(project(found.points), [], True, name, found.notes)


def survey_of(points: Any, columns: ColumnNames) -> Survey:
    """From an array of x, y and perhaps the right and left widths; or from one with named columns, or a data frame."""
    names = getattr(points, "columns", None) if not isinstance(points, np.ndarray) else points.dtype.names
    if names is not None and len(points) and all(isinstance(name, str) for name in names):
        return _from_table(table_of([points[name] for name in names], list(names), columns), None)
    array = finite_array("points", points)
    if array.ndim == 2 and array.size and columns is not None:
        check_points(len(array))
        return _from_table(table_of(list(array.T), None, columns), None)
    if array.ndim != 2 or array.shape[1] not in (2, 4, 6):
        raise InputError(
            "points must have shape (n, 2), (n, 4) with the right and left widths, or (n, 6) with the points of both "
            f"edges, not {array.shape}. Name other columns with {COLUMNS_OPTION}"
        )
    check_points(len(array))
    array = array.clip(-1e100, 1e100)
    _refuse_degrees(array[:, :2])
    if array.shape[1] == 4:
        refuse_waypoints(array)
    return Survey(array[:, :2], widths_between(array) if array.shape[1] == 6 else list(array.T[:1:-1]))


def _read_array(content: bytes) -> np.ndarray:
    file, headers = io.BytesIO(content), (np.lib.format.read_array_header_1_0, np.lib.format.read_array_header_2_0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # DeepRacer's were saved by Python 2
            shape, fortran, dtype = headers[np.lib.format.read_magic(file)[0] > 1](file)
        # Unlike np.load, this neither unpickles nor allocates what the header claims.
        return np.frombuffer(file.read(), dtype, math.prod(shape)).reshape(shape, order="F" if fortran else "C")
    except Exception as error:  # NumPy's header parser fails in ways of its own
        raise InputError(f"is no NumPy array of numbers ({error!s:.100})") from None


def _from_table(table: Table, circuit: str | int | None) -> Survey:
    if cones := [name for name in table.header or [] if _CONE.search(name)] or _cone_colours(table):
        raise InputError(f"lists cones ({cones[0]!r:.40}), which mark the edges; it is no centre line")
    found = _columns(table)
    table.check_lengths(found)
    table, name = chosen_circuit(table, found, circuit)
    values = {what: table.quantity(column, what, LENGTHS) for what, column in found.items()}
    if table.header is None and table.width == 4:
        refuse_waypoints(np.column_stack(list(values.values())))
    advice = "" if table.header else f". {NAME_THEM}"
    for what in values:
        if "width" in what:
            table.refuse(values[what] <= 0, found[what], f"{what} must be positive, not {{}}{advice}")
    if "the width" in found and values["the width"].max() <= 1 and table.named(["w"]) and table.named(["z"]):
        raise InputError("its column w may be a width or part of a quaternion; name it width, or remove it")
    sides = [values[what] for what in ("the left width", "the right width") if what in values]
    if len(sides) == 1:
        raise InputError("has the width to one side only; give both, or one column 'width'")
    for what, share in (("the width", 0.5), ("the half width", 1.0)):
        sides = [share * values[what]] * 2 if what in values and not sides else sides
    if table.header is None and sides and np.max(sides) > 100:
        raise InputError(
            f"has no header, and its last two columns reach {np.max(sides):g}, which is no width. {NAME_THEM}"
        )
    degrees = table_line(table)
    if "x" in values:
        points = np.column_stack([values["x"], values["y"]])
        # Beside degrees, x and y may be those of a map that stretches distances, or an accelerometer's.
        length = np.hypot(*np.diff(points, axis=0).T).sum()
        if degrees is None or not (true := length_of(checked(degrees, table.lines))) or abs(length / true - 1) < 0.02:
            _refuse_degrees(points)
            edges = [] if sides else edge_columns(table, found["x"].unit)
            sides = widths_between(np.column_stack([points, *edges])) if edges else sides
            return Survey(points, sides, name=name, notes=table.notes)
    if degrees is None:
        has = ", ".join(table.header or [])
        raise InputError(
            f"needs columns named x and y, or longitude and latitude, but has {has:.200}. "
            f"Name them with {COLUMNS_OPTION}"
        )
    fixed = with_fix(degrees, table.lines)
    if fixed.sum() < 2:
        raise InputError("a track needs at least two different points")
    notes = tuple(filter(None, [*table.notes, unfixed_note(int((~fixed).sum()))]))
    return Survey(project(degrees[fixed]), [side[fixed] for side in sides], True, name, notes)


def _cone_colours(table: Table) -> list[str]:
    for column in range(table.width):
        if {"blue", "yellow"} <= {row[column].lower() for row in table.rows[:2000]}:
            return ["blue and yellow"]
    return []


def _columns(table: Table) -> dict[str, Column]:
    if table.header is None:
        if table.width not in (2, 4):
            raise InputError(
                f"has {table.width} columns and no header. Name them with {COLUMNS_OPTION}, or give x, y or "
                "x, y, right width, left width"
            )
        return {what: Column(i) for i, what in enumerate(list(_COLUMNS)[: table.width])}
    found = {what: column for what, spellings in _COLUMNS.items() if (column := table.find(spellings, LENGTHS))}
    if not {"x", "y"} <= set(found):
        found = {what: column for what, column in found.items() if "width" in what}
    unread = [name for name in table.other_names(found.values()) if "width" in name.lower()]
    if unread and not any("width" in what for what in found):
        raise InputError(f"cannot tell what {unread[0]!r} is; name the widths right_width and left_width")
    return found


def _refuse_degrees(points: Floats) -> None:
    if len(points) > 2 and np.abs(points).max() <= 180:
        extent = np.ptp(points, axis=0).max()
        if 0 < extent < min(0.5, np.abs(points).max() / 10):
            raise InputError(
                "x and y look like degrees, not metres. "
                f"Name the columns longitude and latitude, in the file or with {COLUMNS_OPTION}"
            )
