"""A library: a control law, with its file and the ways to look into it."""

import functools
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.checks import Floats, finite_array
from ..common.figures import Figure, make_figure
from ..common.preference import row_weights, weights_of
from ..errors import InputError, LibraryError, LibraryWarning
from ..pareto.front import Front
from ..pareto.status import Status
from ..problem.problem import Problem
from ..problem.record import from_record, least_format, to_record
from ..problem.symbols import evaluate_rows
from .archive import LIBRARY, read_archive, write_archive
from .axes import Grid
from .fitted.law import FittedLaw
from .fitted.settings import FitSettings
from .grid.laws import AdaptiveLaw, GridLaw
from .guard.backup import Backup
from .law import ControlLaw
from .lookup import Lookup
from .methods import AdaptiveGrid, FixedGrid
from .pipeline import bare_pipeline
from .recipe import Recipe
from .shipped import locate, shipped
from .validation.report import Verdict, as_verdict

_LAWS: dict[type, Any] = {FixedGrid: GridLaw, AdaptiveGrid: AdaptiveLaw, FitSettings: FittedLaw}


class Library:
    """Precomputed answers to a problem, for every state and preference. See docs/libraries.md.

    Get one from `build_library`, `Library.load` or `agent.library`.

    A fitted library has no nodes, so `points`, `statuses` and `size` describe a sample of 500 training examples. With
    up to five ranges, `build_library(library, max_nodes=...)` builds an adaptive grid in its place.

    Args:
        law: its content. Give one to make a library of a `ControlLaw` of your own.

    Attributes:
        validation: the figures of its error, as `Validation.as_dict` gives them, if it was built with `validate=True`.
        verification: its `Verdict` in closed loop, if it was fitted or built for an environment. The entry "missed"
            says in what it fell short, and is empty if in nothing. See docs/verification.md.
        recipe: the `Recipe` that it was built by.
        backup: what its guard has found, if it is that of an agent with `guard=True`. It is saved with the library.

    Example:
        >>> library = Library.load("race")
        >>> library.problem.coordinates
        ('v_y', 'r', 'xi', 'd', 'kappa')
        >>> library.control([0, 0, 0, 1.0, 0], rho=0.2).item() < 0  # 1 m to the left, it steers to the right
        True
    """

    def __init__(self, law: ControlLaw) -> None:
        self.law, self.recipe = law, law.recipe
        self.validation: dict[str, Any] | None = None
        self.verification: Verdict | None = None
        self.backup: Backup | None = None
        self.is_shipped = False

    @property
    def size(self) -> int:
        """How many nodes it has. Those of a fitted library are a sample of the points that it was fitted at."""
        return self.statuses.size

    @property
    def points(self) -> Floats:
        """Where its nodes are, of the shape (nodes, coordinates)."""
        return self.law.node_points()

    @property
    def problem(self) -> Problem:
        """The `Problem` that it solves."""
        return self.recipe.problem

    @property
    def grid(self) -> Grid:
        """For an adaptive library, the grid that it started from; for a fitted one, the ranges."""
        return self.recipe.grid

    @property
    def statuses(self) -> np.ndarray:
        """Each node's `Status`, as an array of the grid's shape; for any but a plain grid, in the order of `points`."""
        return self.law.node_statuses().copy()

    def status_counts(self) -> dict[Status, int]:
        """How the solves at its nodes ended.

        Returns:
            The number of nodes for each `Status` that occurs.
        """
        return {Status(code): int(count) for code, count in enumerate(np.bincount(self.statuses.ravel())) if count}

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> "Library":
        """Read a library. A file that is damaged, foreign or too new raises `LibraryError`.

        Args:
            source: a file, or the name of a shipped library, such as "race".

        Returns:
            The `Library`.
        """
        path = locate(source, ".npz", "library")
        header, arrays = read_archive(path)
        try:
            recipe = Recipe._from_tables(header["recipe"], from_record(header["problem"]))
            library = cls(_LAWS[type(recipe.method)].from_arrays(recipe, arrays))
            if (figures := header.get("verification")) is not None:
                library.verification = as_verdict(figures)
                str(library.verification)  # which fails unless it is whole
            if "guard" in header:
                library.backup = Backup.from_stored(header, arrays)
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RuntimeError) as error:
            raise LibraryError(f"{path} is not a valid library ({error}). Build it again") from None
        library.validation = header["validation"] if isinstance(header.get("validation"), dict) else None
        library.is_shipped = path in shipped(".npz").values()
        return library

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the library. An existing file is replaced whole or not at all.

        Args:
            path: the file, exactly as it is to be named.
        """
        if self.law.file_format is None:
            raise InputError(f"a library's file holds no code, so it cannot hold a {type(self.law).__name__}")
        header = {"recipe": self.recipe.as_dict(), "problem": to_record(self.problem)}
        header |= {name: figures for name in ("validation", "verification") if (figures := getattr(self, name))}
        of_recipe = 5 if self.recipe.method.recipe_format > 3 else 1
        version = max(self.law.file_format, least_format(self.problem), of_recipe)
        of_guard, its_arrays = self.backup.stored() if self.backup else ({}, {})
        kind = LIBRARY._replace(version=6 if self.backup else version)
        write_archive(Path(path), header | of_guard, self.law.arrays() | its_arrays, kind)

    def front(self, point: ArrayLike) -> Front:
        """The stored Pareto set nearest to a point. A fitted library stores none, and has the point solved.

        Args:
            point: a value for each of `problem.coordinates`.

        Returns:
            A `Front` with the steps that are stored, mapped to that point by the symmetries.
        """
        stored, maps = nearest_node(self, point)[1], self.problem.functions
        steps = stored.controls.reshape(-1, stored.controls.shape[2])
        situation = evaluate_rows(maps["lift"], np.tile(np.asarray(point, dtype=float), (len(steps), 1)))
        return replace(
            stored, controls=evaluate_rows(maps["restore"], *situation, steps)[0].reshape(stored.controls.shape)
        )

    def plot(self, point: ArrayLike, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the front of the node nearest to a point, with its predicted trajectories.

        Args:
            point: a value for each of `problem.coordinates`.
            path: a file to save the picture to. Without one, pyplot shows it.

        Returns:
            The Matplotlib figure.
        """
        from .drawing import draw_node

        node = nearest_node(self, point)
        return make_figure(lambda figure: draw_node(self.recipe, *node, figure), path)

    def control(self, point: ArrayLike, rho: Any) -> Floats:
        """Look up the controls, without an environment.

        Args:
            point: a value for each of `problem.coordinates`; or rows of such points.
            rho: the preference. With rows, one for all or one for each.

        Returns:
            (stored steps, inputs) in the problem's own units; with rows, (rows, stored steps, inputs).
        """
        points = finite_array("point", point)
        if points.ndim not in (1, 2) or points.shape[-1] != len(self.grid):
            raise InputError(f"point needs the values ({', '.join(self.grid)}), not shape {points.shape}")
        rows = np.atleast_2d(points)
        count = len(self.problem.objective_names)
        weights = np.atleast_2d(row_weights(rho, count, len(rows)) if points.ndim == 2 else weights_of(rho, count))
        if len(weights) not in (1, len(rows)):
            raise InputError(f"rho has {len(weights)} rows and point has {len(rows)}")
        controls = self._lookup(rows, weights, kind=np.float64).actions.reshape(len(rows), self.law.steps, -1)
        return controls if points.ndim == 2 else controls[0]

    @functools.cached_property
    def _lookup(self) -> Lookup:
        return Lookup(self.law, bare_pipeline(self.problem, of_points=True), self.law.steps)

    def __repr__(self) -> str:
        return f"<Library for {self.problem.name!r}, {'fitted' if self.recipe.fit else f'{self.size:,} nodes'}>"


def warn_if_missed(library: Library, stacklevel: int) -> None:
    figures: dict[str, Any] = library.verification or {}
    if missed := figures.get("missed") or figures.get("plant", {}).get("missed"):
        remedy = library.recipe.method.remedy
        warnings.warn(
            f"the {library.problem.name} library missed its check in closed loop: {missed}. {remedy}, or use "
            "EMOMPC(env, fallback=True). print(library.verification) says more",
            LibraryWarning,
            stacklevel=stacklevel + 1,
        )


def nearest_node(library: Library, point: ArrayLike) -> tuple[Floats, Front]:
    """The node nearest to where the symmetries take `point`, and its Pareto set."""
    maps = library.problem.functions
    representative = maps["reduce"](*maps["lift"](finite_array("point", point, (len(library.grid),))))
    return library.law.front_near(representative.full().ravel())
