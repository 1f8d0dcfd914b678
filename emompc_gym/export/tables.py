"""A library's tables as C arrays."""

import textwrap
from typing import NamedTuple

import numpy as np

from ..explicit.grid.cells import LEAF
from ..explicit.grid.tables import RESOLUTION, make_surface
from ..explicit.library import Library
from .expressions import literal


class Tables(NamedTuple):
    macros: dict[str, int]
    source: str
    size: int  # in bytes, with `real` as double


def tables_of(library: Library, bits: int) -> Tables:
    """Of the first step of each control sequence."""
    recipe, cells, grid = library.recipe, library._cells, library.grid
    surface = make_surface(recipe, library._entries, cells, 1, recipe.interpolation)
    controls = surface.table if cells is None else surface.table[:, :-1]
    lower, upper = recipe.problem.control_bounds
    # A control is origin + unit · entry.
    origin, unit = ((lower + upper) / 2, (upper - lower) / 65534) if bits == 16 else (0 * lower, 1 + 0 * lower)
    entries = np.rint((controls - origin) / unit).clip(-32767, 32767).astype(np.int16) if bits == 16 else controls
    arrays = {
        "axis_sizes": _unsigned(np.array(grid.shape)),
        "axis_nodes": np.concatenate(list(grid.values())),
        "origins": origin,
        "units": unit,
        "entries": entries,
    }
    jumps = np.flatnonzero(np.isfinite(cells.gaps)) if cells is not None else np.zeros(0, int)
    if cells is not None:
        arrays |= {"splits": _unsigned(cells.splits - LEAF), "links": _unsigned(cells.links)}
        arrays |= {"corners": _unsigned(cells.corners)}
    if len(jumps):
        arrays |= {"jump_nodes": _unsigned(jumps), "jump_gaps": (surface.table[jumps, -1] / unit).astype(np.float32)}
    macros = {
        "COORDINATES": len(grid),
        "CORNERS": max(2 ** sum(size > 1 for size in grid.shape), 2 * len(grid)),
        "LEVELS": controls.shape[1],
        "RESOLUTION": int(surface.layout[RESOLUTION]),
        "ADAPTIVE": int(cells is not None),
        "INVERSE_DISTANCE": int(recipe.interpolation == "inverse-distance"),
        "JUMPS": len(jumps),
    }
    source = "\n\n".join(_array(name, array) for name, array in arrays.items())
    return Tables(macros, source, sum(array.nbytes for array in arrays.values()))


def _unsigned(array: np.ndarray) -> np.ndarray:
    return array.astype(np.min_scalar_type(int(array.max())))


def _array(name: str, array: np.ndarray) -> str:
    if array.dtype == np.float64:
        kind, texts = "real", list(map(literal, array.ravel().tolist()))
    elif array.dtype == np.float32:  # the smallest would be subnormal, which some compilers warn of
        kind, texts = "float", [f"{x:.8e}f" for x in np.where(np.abs(array) < 1e-30, 0, array).ravel().tolist()]
    else:
        kind, texts = f"{array.dtype.name}_t", list(map(str, array.ravel().tolist()))
    each = max(1, 116 // (max(map(len, texts)) + 1))
    rows = "\n".join(",".join(texts[first : first + each]) + "," for first in range(0, len(texts), each))
    return f"static const {kind} {name}[{len(texts)}] = {{\n{textwrap.indent(rows, '    ')}\n}};"
