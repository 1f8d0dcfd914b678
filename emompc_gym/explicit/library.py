"""A library: a Pareto set for each node of a grid."""

import functools
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats, finite_array
from .._figures import make_figure
from .._preference import weights_of
from ..errors import InputError, LibraryError
from ..pareto.front import Front, make_front
from ..pareto.status import Status
from ..problem.problem import Problem
from ..problem.record import from_record, to_record
from ..problem.symbols import evaluate_rows
from .archive import read_archive, write_archive
from .entries import Entries, row_layout
from .grid import Grid
from .lookup import Lookup, decide_rows
from .recipe import Recipe
from .shipped import locate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Library:
    """Made by `build_library` or `Library.load`. It holds its recipe, and that holds the problem."""

    def __init__(self, recipe: Recipe, entries: Entries) -> None:
        self.recipe = recipe
        self._entries = entries

    @property
    def problem(self) -> Problem:
        return self.recipe.problem

    @property
    def grid(self) -> Grid:
        return self.recipe.grid

    @property
    def statuses(self) -> np.ndarray:
        """Each node's `Status`, as an array of the grid's shape."""
        return self._entries.statuses.reshape(self.grid.shape).copy()

    def status_counts(self) -> dict[Status, int]:
        return {Status(code): int(count) for code, count in enumerate(np.bincount(self._entries.statuses)) if count}

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> "Library":
        """Read a file, or a shipped library by name."""
        path = locate(source, ".npz", "library")
        header, arrays = read_archive(path)
        try:
            recipe = Recipe._from_tables(header["recipe"], from_record(header["problem"]))
            for name, (shape, dtype) in row_layout(recipe).items():
                if arrays[name].shape != (recipe.grid.size, *shape) or arrays[name].dtype != dtype:
                    raise ValueError(f"{name} does not match the recipe")
            entries = Entries(**{name: np.ascontiguousarray(arrays[name]) for name in Entries._fields})
            if entries.counts.max() > entries.controls.shape[1] or entries.statuses.max() > max(Status):
                raise ValueError("a count or status is out of range")
            if not np.isfinite(entries.controls).all():
                raise ValueError("a control is not finite")
        except (LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
            raise LibraryError(f"{path} is not a valid library ({error}). Build it again") from None
        return cls(recipe, entries)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the library to exactly this path. An existing file is replaced whole or not at all."""
        header = {"recipe": self.recipe._tables(), "problem": to_record(self.problem)}
        write_archive(Path(path), header, self._entries._asdict())

    def front(self, point: ArrayLike) -> Front:
        """The stored Pareto set nearest to `point`, mapped there by the symmetries, with the steps that are kept."""
        stored, maps = self._stored(self._nearest(point)), self.problem._functions
        steps = stored.controls.reshape(-1, stored.controls.shape[2])
        situation = evaluate_rows(maps["lift"], np.tile(np.asarray(point, dtype=float), (len(steps), 1)))
        return replace(
            stored, controls=evaluate_rows(maps["restore"], *situation, steps)[0].reshape(stored.controls.shape)
        )

    def _stored(self, node: int) -> Front:
        controls, ideal, excesses, count, status, violation = (array[node] for array in self._entries)
        return make_front(controls.astype(float), ideal + excesses, int(count), status, violation)

    def _nearest(self, point: ArrayLike) -> int:
        maps = self.problem._functions
        representative = maps["reduce"](*maps["lift"](finite_array("point", point, (len(self.grid),))))
        return self.grid.nearest(representative.full().ravel())

    def plot(self, point: ArrayLike, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the front of the node nearest to `point` with its predicted trajectories, into `path` if given."""
        from .drawing import draw_node

        node = self._nearest(point)
        place = self.grid.points(np.array([node]))[0]
        return make_figure(lambda figure: draw_node(self.recipe, place, self._stored(node), figure), path)

    def control(self, point: ArrayLike, rho: Any) -> Floats:
        """The interpolated controls at a point of `problem.coordinates`: (stored steps, inputs), physical units.

        Rows of points give a row of controls each, and take one rho or one each.
        """
        points = finite_array("point", point)
        if points.ndim not in (1, 2) or points.shape[-1] != len(self.grid):
            raise InputError(f"point needs the values ({', '.join(self.grid)}), not shape {points.shape}")
        rows = np.atleast_2d(points)
        weights = np.atleast_2d(weights_of(rho, len(self.problem.objective_names), rows=points.ndim == 2))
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
        lift, recipe = self.problem._functions["lift"], self.recipe
        return Lookup(recipe, self._entries, lift, unscaled, recipe.stored_steps, recipe.interpolation)

    def __repr__(self) -> str:
        return f"<Library for {self.problem.name!r}, {self.grid.size:,} nodes>"
