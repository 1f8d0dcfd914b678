"""All that decides a library's content, and its form as a TOML file."""

import hashlib
import itertools
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ..common.checks import choice, finite_array, number, whole
from ..errors import InputError
from ..files.toml import as_spelt, read_toml, to_pair
from ..pareto.batch import SOLVERS
from ..pareto.settings import SolverSettings, make_settings
from ..problem.accuracy import settled
from ..problem.problem import Problem, check_problem
from ..problem.series import checked_series, with_ranges
from .axes import reduced_grid
from .fitted.settings import FIT_OPTIONS, FitSettings, fit_settings
from .methods import AdaptiveGrid, FixedGrid, Method
from .shipped import locate, named_problem, shipped

FORMAT = 4  # 2 added [refine], 3 fitted libraries, and 4 violations by name. A recipe has the least that it needs
KINDS = ("grid", "fitted")
INTERPOLATIONS = ("multilinear", "inverse-distance")
_OPTIONS: dict[str, tuple[str, ...]] = {
    "solver": ("solver", "warm_start"),
    "lookup": ("interpolation", "dial", "stored_steps"),
}
_OPTIONS |= {"refine": ("tolerance", "max_nodes"), "fit": FIT_OPTIONS}
_KEYS = ("format", "kind", "problem", "grid", *_OPTIONS)


class Recipe:
    """How to build a library. See docs/libraries.md.

    In its TOML file, `kind` and `format` stand at the top. `[problem]` has the `name` of an installed problem and its
    arguments, and `[grid]` the axes. `[solver]` has `solver`, `warm_start` and the solver's settings; `[lookup]` has
    `interpolation`, `dial` and `stored_steps`; `[refine]` has `tolerance` and `max_nodes`; and `[fit]` a fitted
    library's settings. Keys may have any letter case. Without `max_nodes`, an adaptive build may add 100,000 nodes.

    Args:
        problem: the `Problem` to solve.
        grid: for each of `problem.coordinates` a rising list, {"from": a, "to": b, "nodes": n}, or one number for a
            coordinate that does not matter. A forecast's name stands for all its values.
        solver: "native" or "ipopt".
        warm_start: start each node from its neighbour along the last axis. Faster, but a local minimum can spread along
            the axis.
        interpolation: "multilinear", or the paper's "inverse-distance".
        dial: with two objectives, the positions along the front (0 to 1) that evenly spaced values of rho select.
        stored_steps: how many steps of each control sequence to keep (default: all, or one if it is fitted). It bounds
            the control horizon.
        tolerance, max_nodes: either makes the library adaptive. It starts from the grid, where an axis may then be a
            range {"from": a, "to": b}, and refines it until 99% of states are within the tolerance, a share of each
            input's range, or it has that many nodes.
        kind: "grid", or "fitted" for a network. Its axes may be ranges {"from": a, "to": b}; only their ends count.
        settings: the fields of `SolverSettings`; and for a fitted library those that docs/fitted.md lists.

    Attributes:
        problem: with its number of substeps settled.
        grid: each coordinate's nodes, without those that a symmetry folds away.
        settings: its `SolverSettings`.
        fit: the settings of a fitted library; None for a grid.
    """

    def __init__(
        self,
        problem: Problem,
        grid: Mapping[str, Any],
        *,
        solver: str = "native",
        warm_start: bool = False,
        interpolation: str = "multilinear",
        dial: Sequence[float] = (0.0, 1.0),
        stored_steps: int | None = None,
        tolerance: float | None = None,
        max_nodes: int | None = None,
        kind: str = "grid",
        **settings: Any,
    ) -> None:
        self.problem = check_problem(problem)
        if not problem.coordinates:
            raise InputError("the problem has no state or parameter to make a grid of; use solve_pareto")
        if kind == "fitted" and (max_nodes is not None or warm_start or interpolation != "multilinear"):
            raise InputError("max_nodes, warm_start and interpolation are for a grid; a fitted library has a budget")
        for_fit = {key: settings.pop(key) for key in FIT_OPTIONS if key in settings}
        self.method = method = _method(problem, kind, tolerance, max_nodes, for_fit)
        self.kind, self.fit = method.kind, method if isinstance(method, FitSettings) else None
        refined = method if isinstance(method, AdaptiveGrid) else AdaptiveGrid(None, None)
        self.tolerance, self.max_nodes = refined.tolerance, refined.max_nodes
        if self.fit and self.fit.forecast:
            grid = with_ranges(problem, grid, checked_series(problem, self.fit.forecast))
        self.grid = reduced_grid(problem, grid, method.takes_ranges)
        self.problem = settled(problem, self.grid.sample(32))
        if problem.remembered and self.problem is not problem:  # a last control's axis is by default its range
            self.grid = reduced_grid(self.problem, grid, method.takes_ranges)
        if self.max_nodes and self.max_nodes < self.grid.size:
            raise InputError(f"max_nodes is {self.max_nodes}, but the grid to start from has {self.grid.size:,} nodes")
        self.interpolation = choice("interpolation", interpolation, INTERPOLATIONS)
        if self.adaptive and interpolation != "multilinear":
            raise InputError("a library with inverse-distance interpolation cannot be adaptive")
        self.solver = choice("solver", solver, SOLVERS)
        if not isinstance(warm_start, bool):
            raise InputError(f"warm_start must be true or false, not {warm_start!r}")
        self.warm_start = warm_start
        self.dial = _dial(dial, len(problem.objective_names))
        steps = (1 if self.fit else problem.horizon) if stored_steps is None else stored_steps
        self.stored_steps = whole("stored_steps", steps, high=problem.horizon)
        for key in settings:
            choice("recipe option", key, dict.fromkeys(itertools.chain(asdict(SolverSettings()), *_OPTIONS.values())))
        self.settings = make_settings(settings)
        if self.settings.weights and self.dial != (0, 1):
            raise InputError("weights say what rho selects, so they leave no room for a dial")

    @property
    def adaptive(self) -> bool:
        """Whether the build refines its grid."""
        return isinstance(self.method, AdaptiveGrid)

    @property
    def most_nodes(self) -> int:
        """How many nodes its library can have."""
        return self.method.most_nodes(self.grid)

    @property
    def identity(self) -> str:
        """A digest of all that decides its library: its problem's identity, its grid and its settings."""
        problem = [self.problem.identity, self.problem.control_range.tolist()]
        return hashlib.sha256(json.dumps(self.as_dict() | {"problem": problem}).encode()).hexdigest()

    @classmethod
    def load(cls, source: str | os.PathLike[str], problem: Problem | None = None) -> "Recipe":
        """Read a recipe.

        Args:
            source: a TOML file, or the name of a shipped recipe.
            problem: takes the place of the file's table `[problem]`.

        Returns:
            The `Recipe`.
        """
        path = locate(source, ".toml", "recipe")
        try:
            return cls._from_tables(read_toml(path), problem)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @classmethod
    def _from_tables(cls, tables: Mapping[str, Any], problem: Problem | None) -> "Recipe":
        tables = as_spelt(tables, _KEYS)
        for key, table in tables.items():
            if choice("key", key, _KEYS) not in ("format", "kind") and not isinstance(table, dict):
                raise InputError(f"{key} must be a table, written [{key}]")
        if whole("format", tables.get("format", 1)) > FORMAT:
            raise InputError(f"recipe format {tables['format']} is newer than {FORMAT}; upgrade emompc_gym")
        known = _OPTIONS | {"solver": (*_OPTIONS["solver"], *asdict(SolverSettings()))}
        options = {
            choice(f"key in [{name}]:", key, keys): value
            for name, keys in known.items()
            for key, value in as_spelt(tables.get(name, {}), keys).items()
        }
        options["kind"] = tables.get("kind", "fitted" if "fit" in tables else "grid")
        if "refine" in tables and str(options["kind"]).lower() == "fitted":
            raise InputError("[refine] is for a grid; a fitted library has its tolerance and budget in [fit]")
        options = {key: value.lower() if isinstance(value, str) else value for key, value in options.items()}
        problem = problem or named_problem(tables.get("problem", {}))
        axes = as_spelt(tables.get("grid", {}), (*problem.coordinates, *problem.forecast.names))
        if not axes and tables.get("refine") and problem.vetted and problem.name in shipped(".toml"):
            usual = cls.load(problem.name, problem).grid
            axes = {name: np.unique(axis[[0, -1]]) for name, axis in usual.items()}
        ranges = {
            name: as_spelt(axis, ("from", "to", "nodes")) for name, axis in axes.items() if isinstance(axis, dict)
        }
        return cls(problem, axes | ranges, **options)

    def replace(self, **changes: Any) -> "Recipe":
        """Change some arguments.

        Args:
            changes: any of those of `Recipe`.

        Returns:
            A new recipe; this one stays as it is.
        """
        tables = self.as_dict()
        own = {"problem": self.problem, "grid": self.grid, **tables["solver"], **tables["lookup"]}
        if changes.get("kind", self.kind) == self.kind:
            own |= {"kind": self.kind, **tables.get("refine", {}), **tables.get("fit", {})}
        elif changes["kind"] == "fitted":
            own = {
                key: value for key, value in own.items() if key not in ("warm_start", "interpolation", "stored_steps")
            }
        return Recipe(**own | changes)

    def as_dict(self) -> dict[str, Any]:
        """The recipe as plain data.

        Returns:
            The tables of its TOML file.
        """
        solver, lookup = ({key: getattr(self, key) for key in _OPTIONS[name]} for name in ("solver", "lookup"))
        return {
            "problem": {"name": self.problem.name} | {k: v for k, v in self.problem.values.items() if k != "name"},
            "grid": {name: axis.tolist() for name, axis in self.grid.items()},
            "solver": solver | {key: value for key, value in asdict(self.settings).items() if value is not None},
            "lookup": lookup,
            **self.method.tables(),
        }

    def to_toml(self) -> str:
        """The recipe as text.

        Returns:
            TOML that `Recipe.load` reads.
        """
        lines = [f"format = {self.method.recipe_format}"]
        if self.kind != "grid":
            lines.append(to_pair("kind", self.kind))
        for name, table in self.as_dict().items():
            lines += ["", f"[{name}]", *(to_pair(key, value) for key, value in table.items() if value is not None)]
        return "\n".join(lines) + "\n"

    def __repr__(self) -> str:
        return f"<Recipe for {self.problem.name!r}, {self.method.describe(self.grid)}>"


def _method(problem: Problem, kind: str, tolerance: Any, max_nodes: Any, for_fit: dict[str, Any]) -> Method:
    if choice("kind", kind, KINDS) == "fitted":
        return fit_settings(problem, for_fit | {"tolerance": tolerance})
    if for_fit:
        raise InputError(f"{next(iter(for_fit))} is for a fitted library, and needs kind='fitted'")
    if tolerance is None and max_nodes is None:
        return FixedGrid()
    return AdaptiveGrid(
        None if tolerance is None else number("tolerance", tolerance, 1e-4, 1),
        None if max_nodes is None else whole("max_nodes", max_nodes, high=10**9),
    )


def _dial(dial: Any, objectives: int) -> tuple[float, ...]:
    positions = finite_array("dial", dial)
    if positions.ndim != 1 or len(positions) < 2 or (np.diff(positions, prepend=0, append=1) < 0).any():
        raise InputError(f"dial must be two or more positions that rise within 0 to 1, not {dial!r:.80}")
    if objectives > 2 and positions.tolist() != [0, 1]:
        raise InputError(f"a dial needs two objectives, not {objectives}")
    return tuple(positions.tolist())
