"""The paper's control law, which interpolates between the nodes of a grid, and its adaptive form."""

import functools
import math
from collections.abc import Mapping
from importlib import resources
from typing import Any, Self

import numpy as np

from ...common.checks import Floats, Integers
from ...errors import InputError
from ...pareto.front import Front, make_front
from ...pareto.status import Status
from ..exact.entries import Entries, row_format
from ..law import ControlLaw
from ..recipe import Recipe
from .cells import LEAF, Cells, check_cells
from .coverage import coverage
from .tables import GridTables, look_up, look_up_rows, make_tables


class GridLaw(ControlLaw):
    """`entries` are the Pareto sets of the recipe's grid, the last axis running fastest."""

    file_format = 1

    def __init__(self, recipe: Recipe, entries: Entries) -> None:
        super().__init__(recipe, recipe.stored_steps)
        self.entries = entries

    @classmethod
    def from_arrays(cls, recipe: Recipe, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(recipe, _checked_entries(recipe, arrays, recipe.grid.size))

    def arrays(self) -> dict[str, np.ndarray]:
        return self.entries._asdict()

    def tables(self, steps: int) -> GridTables:
        return make_tables(self.recipe, self.entries, None, steps)

    def compiled(self, steps: int) -> tuple[Any, GridTables]:
        return look_up, self.tables(steps)

    def controls(self, points: Floats, weights: Floats) -> Floats:
        return self._look_up(points, weights)[0].reshape(len(points), self.steps, -1)

    @functools.cached_property
    def _tables(self) -> GridTables:
        return self.tables(self.steps)

    def _look_up(self, points: Floats, weights: Floats) -> tuple[Floats, Integers]:
        controls, leaves = np.empty((len(points), self._tables.controls.shape[2])), np.empty(len(points), np.int64)
        points, weights = np.array(points, order="C"), np.array(weights, order="C")
        look_up_rows(self._tables, points, weights, controls, leaves, np.zeros(points.shape[1], np.int64))
        return controls, leaves

    def node_points(self) -> Floats:
        return self.recipe.grid.points(np.arange(self.recipe.grid.size))

    def node_statuses(self) -> np.ndarray:
        return self.entries.statuses.reshape(-1 if self.recipe.adaptive else self.recipe.grid.shape)

    def front_near(self, point: Floats) -> tuple[Floats, Front]:
        node = self.recipe.grid.nearest(point)
        return self.recipe.grid.points(np.array([node]))[0], self._front(node)

    def _front(self, node: int) -> Front:
        controls, ideal, excesses, count, status, violation = (array[node] for array in self.entries)
        return make_front(controls.astype(float), ideal + excesses, int(count), status, violation)

    def cells_around(self, points: Floats) -> tuple[Floats, Floats]:
        low, high = np.empty((2, *points.shape))
        for i, axis in enumerate(self.recipe.grid.values()):
            upper = np.searchsorted(axis, points[:, i]).clip(1, None).clip(None, len(axis) - 1)
            low[:, i], high[:, i] = axis[np.maximum(upper - 1, 0)], axis[upper]
        return low, high

    def on_a_grid(self) -> "GridLaw":
        return self

    def as_c(self, bits: int) -> tuple[str, dict[str, int | np.ndarray]]:
        recipe, grid, tables = self.recipe, self.recipe.grid, self.tables(1)
        controls = tables.controls[:, : -1 if recipe.adaptive else None]
        used = np.vstack([recipe.problem.control_range, controls.min(axis=(0, 1)), controls.max(axis=(0, 1))])
        lower, upper = np.clip([used.min(axis=0), used.max(axis=0)], *recipe.problem.control_bounds)
        # A control is origin + unit · entry.
        origin, unit = ((lower + upper) / 2, (upper - lower) / 65534) if bits == 16 else (0 * lower, 1 + 0 * lower)
        entries = np.rint((controls - origin) / unit).clip(-32767, 32767).astype(np.int16) if bits == 16 else controls
        return resources.files(__package__).joinpath("look_up.c").read_text(encoding="ascii"), {
            "CORNERS": max(2 ** sum(size > 1 for size in grid.shape), 2 * len(grid)),
            "LEVELS": controls.shape[1],
            "RESOLUTION": tables.resolution,
            "ADAPTIVE": int(recipe.adaptive),
            "INVERSE_DISTANCE": int(recipe.interpolation == "inverse-distance"),
            "JUMPS": 0,
            "axis_sizes": _unsigned(tables.sizes),
            "covered": coverage(recipe),
            "axis_nodes": np.concatenate(list(grid.values())),
            **{"origins": origin, "units": unit, "entries": entries},
        }


class AdaptiveLaw(GridLaw):
    """The recipe's grid is only where it started. `entries` are in the order of the nodes of `cells`."""

    file_format = 2

    def __init__(self, recipe: Recipe, entries: Entries, cells: Cells) -> None:
        super().__init__(recipe, entries)
        self.cells = cells

    @classmethod
    def from_arrays(cls, recipe: Recipe, arrays: Mapping[str, np.ndarray]) -> Self:
        cells = Cells(*(arrays[name] for name in Cells._fields))
        check_cells(cells, recipe.grid, len(cells.places))
        return cls(recipe, _checked_entries(recipe, arrays, len(cells.places)), cells)

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | self.cells._asdict()

    def tables(self, steps: int) -> GridTables:
        return make_tables(self.recipe, self.entries, self.cells, steps)

    def leaves(self, points: Floats) -> Integers:
        """For each point, its row of `cells.corners`."""
        found = self._look_up(points, np.zeros((len(points), len(self.recipe.problem.objective_names))))[1]
        return (found - len(self.cells.splits)) // self.cells.corners.shape[1]

    def node_points(self) -> Floats:
        return self.cells.points(self.recipe.grid)

    def front_near(self, point: Floats) -> tuple[Floats, Front]:
        grid, points = self.recipe.grid, self.node_points()
        offsets = (points - point) / np.ptp(grid.bounds, axis=0).clip(1e-300)
        node = int(np.linalg.norm(offsets[:, np.array(grid.shape) > 1], axis=1).argmin())
        return points[node], self._front(node)

    def cells_around(self, points: Floats) -> tuple[Floats, Floats]:
        nodes, corners = self.node_points(), self.cells.corners[self.leaves(points)]
        return nodes[corners[:, 0]], nodes[corners[:, -1]]

    def on_a_grid(self) -> GridLaw:
        """The same nodes as a plain grid, which they are if it was halved in whole planes only."""
        axes = {name: np.unique(column) for name, column in zip(self.recipe.grid, self.node_points().T, strict=True)}
        if math.prod(map(len, axes.values())) != len(self.cells.places):
            raise InputError("inverse-distance interpolation needs nodes on a grid, and this library's are not")
        recipe = self.recipe.replace(grid=axes, tolerance=None, max_nodes=None)
        return GridLaw(recipe, self.entries.rows(np.lexsort(self.cells.places.T[::-1])))

    def as_c(self, bits: int) -> tuple[str, dict[str, int | np.ndarray]]:
        (code, constants), cells = super().as_c(bits), self.cells
        tree = {"splits": cells.splits - LEAF, "links": cells.links, "corners": cells.corners}
        constants |= {name: _unsigned(array) for name, array in tree.items()}
        if len(jumps := np.flatnonzero(np.isfinite(cells.gaps))):
            gaps = (self.tables(1).controls[jumps, -1] / constants["units"]).astype(np.float32)
            constants |= {"JUMPS": len(jumps), "jump_nodes": _unsigned(jumps), "jump_gaps": gaps}
        return code, constants


def interpolating(law: ControlLaw, method: str) -> ControlLaw:
    """`law` with the same nodes, and that method of interpolation."""
    if not isinstance(law, GridLaw):
        raise InputError(f"interpolation is for a grid, and {type(law).__name__} is none")
    if method == law.recipe.interpolation:
        return law
    plain = law.on_a_grid()
    return GridLaw(plain.recipe.replace(interpolation=method), plain.entries)


def _checked_entries(recipe: Recipe, arrays: Mapping[str, np.ndarray], nodes: int) -> Entries:
    """The kernels trust all of this."""
    for name, (shape, dtype) in row_format(recipe).items():
        if arrays[name].shape != (nodes, *shape) or arrays[name].dtype != dtype:
            raise ValueError(f"{name} does not match the recipe")
    entries = Entries(**{name: np.ascontiguousarray(arrays[name]) for name in Entries._fields})
    if entries.counts.max() > entries.controls.shape[1] or entries.statuses.max() > max(Status):
        raise ValueError("a count or status is out of range")
    if not np.isfinite(entries.controls).all():
        raise ValueError("a control is not finite")
    return entries


def _unsigned(array: np.ndarray) -> np.ndarray:
    return array.astype(np.min_scalar_type(int(array.max())))
