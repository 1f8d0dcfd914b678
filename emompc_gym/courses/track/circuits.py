"""Telling apart the circuits in one table."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping

import numpy as np

from ...files.choosing import choose
from ...files.lines import is_pit_lane
from ...files.tables.coordinates import table_line
from ...files.tables.table import Column, Table
from ...files.tables.units import LENGTHS

_CIRCUIT = ("circuit", "circuit_name", "circuit_id", "track_name", "track_id", "course", "track", "layout", "name")
_Parts = list[tuple[str, range]]  # the name and the rows of each


def chosen_circuit(table: Table, found: Mapping[str, Column], circuit: str | int | None) -> tuple[Table, str]:
    """Its rows, and its name if it is one of several."""
    table = _without_pit_lane(table, found) if circuit is None else table
    parts = _parts(table, found)
    sizes = [f"{len(rows)} points" for _, rows in parts]
    label, rows = parts[choose([[label] if label else [] for label, _ in parts], sizes, circuit, "circuit")]
    return (table.select(rows), label) if len(parts) > 1 else (table, "")


def _without_pit_lane(table: Table, found: Mapping[str, Column]) -> Table:
    """A recorded lap may lead through it, so it stays if the rows go on from one part to the next."""
    parts = _by_column(table, _CIRCUIT)
    racing = [row for label, rows in parts if not is_pit_lane([label]) for row in rows]
    if len(racing) in (0, len(table.rows)) or _are_sections(_points(table, found), parts):
        return table
    return dataclasses.replace(table.select(racing), notes=(*table.notes, "its pit lane was left out"))


def _parts(table: Table, found: Mapping[str, Column]) -> _Parts:
    """A column of names or a repeated header sets circuits apart; an id, a comment or an empty row may."""
    if (named := _by_column(table, _CIRCUIT)) and not (len(named) > 1 and _are_sections(_points(table, found), named)):
        return named
    if not table.sections:
        steps = np.diff(table.lines)
        for parts in (_by_column(table, ("id",)), _from(np.flatnonzero(steps > steps.min(initial=2)) + 1, table)):
            if len(parts) > 1 and _are_circuits(_points(table, found), parts):
                return parts
    return _from(table.sections, table)


def _from(starts: Iterable[int], table: Table) -> _Parts:
    return [("", range(start, end)) for start, end in itertools.pairwise([0, *starts, len(table.rows)])]


def _by_column(table: Table, spellings: tuple[str, ...]) -> _Parts:
    if not (columns := table.named(spellings)):
        return []
    runs = itertools.groupby(range(len(table.rows)), lambda i: table.rows[i][columns[0].place])
    parts = [(label, range(own[0], own[-1] + 1)) for label, run in runs if (own := list(run))]
    return parts if min(len(rows) for _, rows in parts) > 3 else []


def _points(table: Table, found: Mapping[str, Column]) -> np.ndarray:
    if "x" in found:
        return table.quantity(found["x"], "x", LENGTHS) + 1j * table.quantity(found["y"], "y", LENGTHS)
    degrees = table_line(table)
    return np.zeros(len(table.rows)) if degrees is None else np.nan_to_num(degrees[:, :2]) @ [1, 1j]


def _closes(z: np.ndarray, share: float) -> bool:
    return bool(abs(z[0] - z[-1]) < share * np.abs(np.diff(z)).sum())


def _are_sections(z: np.ndarray, parts: _Parts) -> bool:
    """Whether the names are those of one track's corners: each part goes on from the last, and none closes."""
    longest = max(np.abs(np.diff(z[rows])).max() for _, rows in parts)
    goes_on = all(abs(z[rows[0]] - z[rows[0] - 1]) <= 2 * longest for _, rows in parts[1:])
    return goes_on and not all(_closes(z[rows], 0.35) for _, rows in parts)


def _are_circuits(z: np.ndarray, parts: _Parts) -> bool:
    """Whether each part closes, and they are not laps of one circuit."""
    if not all(len(rows) > 3 and _closes(z[rows], 0.1) for _, rows in parts):
        return False
    boxes = np.array([[end(z[rows].real) + 1j * end(z[rows].imag) for end in (np.min, np.max)] for _, rows in parts])
    return bool(np.abs(boxes - boxes[0]).max() > 0.05 * abs(boxes[0, 1] - boxes[0, 0]))
