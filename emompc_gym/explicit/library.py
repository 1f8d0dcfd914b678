"""A library: a Pareto set for each node of a grid."""

import functools
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..common.checks import Floats, finite_array
from ..common.figures import make_figure
from ..common.preference import row_weights, weights_of
from ..errors import InputError, LibraryError
from ..pareto.front import Front, make_front
from ..pareto.status import Status
from ..problem.problem import Problem
from ..problem.record import from_record, to_record
from ..problem.symbols import evaluate_rows
from .archive import LIBRARY, read_archive, write_archive
from .axes import Grid
from .exact.entries import Entries, row_format
from .grid.cells import Cells, check_cells
from .lookup import Lookup, decide_rows
from .recipe import Recipe
from .shipped import locate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Library:
    """Made by `build_library` or `Library.load`. It holds its recipe, and that holds the problem.

    Attributes:
        validation: the figures of its error, as `Validation.as_dict` gives them, if it was built with `validate=True`.
    """

    def __init__(self, recipe: Recipe, entries: Entries, cells: Cells | None = None) -> None:
        self.recipe = recipe
        self.validation: dict[str, Any] | None = None
        self._entries, self._cells = entries, cells

    @property
    def size(self) -> int:
        """How many nodes it has."""
        return len(self._entries.counts)

    @property
    def points(self) -> Floats:
        """(nodes, coordinates): where they are."""
        return self.grid.points(np.arange(self.size)) if self._cells is None else self._cells.points(self.grid)

    @property
    def problem(self) -> Problem:
        return self.recipe.problem

    @property
    def grid(self) -> Grid:
        """For an adaptive library, the grid that it started from."""
        return self.recipe.grid

    @property
    def statuses(self) -> np.ndarray:
        """Each node's `Status`, as an array of the grid's shape; for an adaptive library, in the order of `points`."""
        return self._entries.statuses.reshape(self.grid.shape if self._cells is None else -1).copy()

    def status_counts(self) -> dict[Status, int]:
        return {Status(code): int(count) for code, count in enumerate(np.bincount(self._entries.statuses)) if count}

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> "Library":
        """Read a file, or a shipped library by name."""
        path = locate(source, ".npz", "library")
        header, arrays = read_archive(path)
        try:
            recipe = Recipe._from_tables(header["recipe"], from_record(header["problem"]))
            cells = Cells(*(arrays[name] for name in Cells._fields)) if recipe.adaptive else None
            size = recipe.grid.size if cells is None else len(cells.places)
            if cells is not None:
                check_cells(cells, recipe.grid, size)
            for name, (shape, dtype) in row_format(recipe).items():
                if arrays[name].shape != (size, *shape) or arrays[name].dtype != dtype:
                    raise ValueError(f"{name} does not match the recipe")
            entries = Entries(**{name: np.ascontiguousarray(arrays[name]) for name in Entries._fields})
            if entries.counts.max() > entries.controls.shape[1] or entries.statuses.max() > max(Status):
                raise ValueError("a count or status is out of range")
            if not np.isfinite(entries.controls).all():
                raise ValueError("a control is not finite")
        except (LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
            raise LibraryError(f"{path} is not a valid library ({error}). Build it again") from None
        library = cls(recipe, entries, cells)
        library.validation = header["validation"] if isinstance(header.get("validation"), dict) else None
        return library

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the library to exactly this path. An existing file is replaced whole or not at all."""
        header = {"recipe": self.recipe.as_dict(), "problem": to_record(self.problem)}
        header |= {"validation": self.validation} if self.validation else {}
        if self._cells is None:
            write_archive(Path(path), header, self._entries._asdict(), LIBRARY._replace(version=1))
        else:
            write_archive(Path(path), header, self._entries._asdict() | self._cells._asdict())

    def front(self, point: ArrayLike) -> Front:
        """The stored Pareto set nearest to `point`, mapped there by the symmetries, with the steps that are kept."""
        stored, maps = self._stored(self._nearest(point)), self.problem.functions
        steps = stored.controls.reshape(-1, stored.controls.shape[2])
        situation = evaluate_rows(maps["lift"], np.tile(np.asarray(point, dtype=float), (len(steps), 1)))
        return replace(
            stored, controls=evaluate_rows(maps["restore"], *situation, steps)[0].reshape(stored.controls.shape)
        )

    def _on_a_grid(self) -> "Library":
        """The same nodes as a plain grid, which an adaptive library is if it was halved in whole planes only."""
        if self._cells is None:
            return self
        axes = {name: np.unique(column) for name, column in zip(self.grid, self.points.T, strict=True)}
        if math.prod(map(len, axes.values())) != self.size:
            raise InputError("inverse-distance interpolation needs nodes on a grid, and this library's are not")
        recipe = self.recipe.replace(grid=axes, tolerance=None, max_nodes=None)
        return Library(recipe, self._entries.rows(np.lexsort(self._cells.places.T[::-1])))

    def _stored(self, node: int) -> Front:
        controls, ideal, excesses, count, status, violation = (array[node] for array in self._entries)
        return make_front(controls.astype(float), ideal + excesses, int(count), status, violation)

    def _nearest(self, point: ArrayLike) -> int:
        maps = self.problem.functions
        representative = maps["reduce"](*maps["lift"](finite_array("point", point, (len(self.grid),))))
        if self._cells is None:
            return self.grid.nearest(representative.full().ravel())
        offsets = (self.points - representative.full().ravel()) / np.ptp(self.grid.bounds, axis=0).clip(1e-300)
        return int(np.linalg.norm(offsets[:, np.array(self.grid.shape) > 1], axis=1).argmin())

    def plot(self, point: ArrayLike, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the front of the node nearest to `point` with its predicted trajectories, into `path` if given."""
        from .drawing import draw_node

        node = self._nearest(point)
        place = self.points[node]
        return make_figure(lambda figure: draw_node(self.recipe, place, self._stored(node), figure), path)

    def control(self, point: ArrayLike, rho: Any) -> Floats:
        """The interpolated controls at a point of `problem.coordinates`: (stored steps, inputs), physical units.

        Rows of points give a row of controls each, and take one rho or one each.
        """
        points = finite_array("point", point)
        if points.ndim not in (1, 2) or points.shape[-1] != len(self.grid):
            raise InputError(f"point needs the values ({', '.join(self.grid)}), not shape {points.shape}")
        rows = np.atleast_2d(points)
        count = len(self.problem.objective_names)
        weights = np.atleast_2d(row_weights(rho, count, len(rows)) if points.ndim == 2 else weights_of(rho, count))
        if len(weights) not in (1, len(rows)):
            raise InputError(f"rho has {len(weights)} rows and point has {len(rows)}")
        controls = np.empty((len(rows), self._entries.controls[0, 0].size))
        if not decide_rows(rows, weights, controls, *self._lookup.arguments):
            raise InputError(f"the problem's symmetries give no finite coordinates for {points}")
        return controls.reshape(*points.shape[:-1], self.recipe.stored_steps, -1)

    @functools.cached_property
    def _lookup(self) -> Lookup:
        point, control = ca.SX.sym("point", len(self.grid)), ca.SX.sym("u", len(self.problem.control_names))
        unscaled = ca.Function("action", [point, control], [control])
        lift, recipe = self.problem.functions["lift"], self.recipe
        return Lookup(recipe, self._entries, self._cells, lift, unscaled, recipe.stored_steps, recipe.interpolation)

    def __repr__(self) -> str:
        return f"<Library for {self.problem.name!r}, {self.size:,} nodes>"
