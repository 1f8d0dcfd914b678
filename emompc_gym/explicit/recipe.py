"""All that decides a library's content, and its form as a TOML file."""

import difflib
import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib import metadata
from inspect import signature
from typing import Any, cast

import numpy as np

from ..common.checks import choice, finite_array, number, whole
from ..errors import InputError
from ..files.toml import as_spelt, read_toml, to_pair
from ..pareto.batch import SOLVERS
from ..pareto.settings import SolverSettings, make_settings
from ..problem.accuracy import settled
from ..problem.problem import Problem, check_problem
from ..problem.series import checked_series, with_ranges
from ..problem.symbols import evaluate_rows
from .axes import Grid, completed, wall_planes
from .fitted.settings import FIT_OPTIONS, FitSettings, fit_settings
from .shipped import locate, shipped

FORMAT = 3  # 2 added [refine], and 3 fitted libraries. A recipe is written in the least that it needs
KINDS = ("grid", "fitted")
INTERPOLATIONS = ("multilinear", "inverse-distance")
_OPTIONS: dict[str, tuple[str, ...]] = {
    "solver": ("solver", "warm_start"),
    "lookup": ("interpolation", "dial", "stored_steps"),
}
_OPTIONS |= {"refine": ("tolerance", "max_nodes"), "fit": FIT_OPTIONS}
_KEYS = ("format", "kind", "problem", "grid", *_OPTIONS)
_MOST_NODES = 100_000  # of an adaptive library that has a tolerance alone


class Recipe:
    """How to build a library. See docs/libraries.md.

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
        self.kind, self.fit = choice("kind", kind, KINDS), cast(FitSettings | None, None)
        for_fit = {key: settings.pop(key) for key in FIT_OPTIONS if key in settings}
        if kind == "fitted":
            if max_nodes is not None or warm_start or interpolation != "multilinear":
                raise InputError(
                    "max_nodes, warm_start and interpolation are for a grid; a fitted library has a budget"
                )
            self.fit, tolerance = fit_settings(problem, for_fit | {"tolerance": tolerance}), None
        elif for_fit:
            raise InputError(f"{next(iter(for_fit))} is for a fitted library, and needs kind='fitted'")
        self.tolerance = None if tolerance is None else number("tolerance", tolerance, 1e-4, 1)
        self.max_nodes = None if max_nodes is None else whole("max_nodes", max_nodes, high=10**9)
        if self.fit and self.fit.forecast:
            grid = with_ranges(problem, grid, checked_series(problem, self.fit.forecast))
        self.grid = _reduced_grid(problem, grid, self.adaptive or kind == "fitted")
        self.problem = settled(problem, self.grid.sample(32))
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
        return self.tolerance is not None or self.max_nodes is not None

    @property
    def most_nodes(self) -> int:
        """How many nodes its library can have."""
        return self.max_nodes or self.grid.size + _MOST_NODES * self.adaptive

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
        problem = problem or _named_problem(tables.get("problem", {}))
        axes = as_spelt(tables.get("grid", {}), (*problem.coordinates, *problem.forecast.names))
        if not axes and tables.get("refine") and problem.name in shipped(".toml"):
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
        options = {name: {key: getattr(self, key) for key in keys} for name, keys in _OPTIONS.items() if name != "fit"}
        return {
            "problem": {"name": self.problem.name, **self.problem.values},
            "grid": {name: axis.tolist() for name, axis in self.grid.items()},
            "solver": options["solver"]
            | {key: value for key, value in asdict(self.settings).items() if value is not None},
            "lookup": options["lookup"],
            **({"refine": options["refine"]} if self.adaptive else {}),
            **({"fit": self.fit.as_dict()} if self.fit else {}),
        }

    def to_toml(self) -> str:
        """The recipe as text.

        Returns:
            TOML that `Recipe.load` reads.
        """
        lines = ["format = 3", 'kind = "fitted"'] if self.fit else [f"format = {1 + self.adaptive}"]
        for name, table in self.as_dict().items():
            lines += [
                "",
                f"[{name}]",
                *(to_pair(key, value) for key, value in table.items() if value is not None),
            ]
        return "\n".join(lines) + "\n"

    def __repr__(self) -> str:
        size = "fitted" if self.fit else f"{'up to ' * self.adaptive}{self.most_nodes:,} nodes"
        return f"<Recipe for {self.problem.name!r}, {size}>"


def _reduced_grid(problem: Problem, axes: Mapping[str, Any], adaptive: bool) -> Grid:
    """The grid without the stretches of an axis that a symmetry folds away."""
    axes = completed(problem, axes)
    for name in (*problem.state_names, *problem.parameter_names):
        if isinstance(axes, Mapping) and name in axes and name not in problem.coordinates:
            raise InputError(f"the symmetries leave no axis {name}; the grid needs {', '.join(problem.coordinates)}")
    if adaptive and isinstance(axes, Mapping):
        axes = {name: {"nodes": 2, **axis} if isinstance(axis, Mapping) else axis for name, axis in axes.items()}
    _check_reach(problem, given := Grid(problem.coordinates, axes))
    grid = dict(given)
    for normal, offset in zip(*wall_planes(problem), strict=True):
        if np.count_nonzero(normal) == 1:
            name = problem.coordinates[np.abs(normal).argmax()]
            if adaptive and grid[name][0] < (wall := -offset / normal.sum() + 0.0) < grid[name][-1]:
                grid[name] = np.union1d(grid[name], [wall])
            inside = normal.sum() * grid[name] + offset > 1e-12 * np.abs(grid[name]).max()
            if len(inside) > 1:
                grid[name] = grid[name][np.convolve(inside, np.ones(3))[1:-1] > 0]
    return Grid(problem.coordinates, grid)


def _check_reach(problem: Problem, grid: Grid) -> None:
    """Refuse an axis whose own values the symmetries carry off it, as a period does with 0 to 2 pi."""
    (low, high), size, functions = grid.bounds, len(grid), problem.functions
    if not size:
        return
    (inner,) = evaluate_rows(functions["reduce"], *evaluate_rows(functions["lift"], grid.sample(1)))
    points = np.tile(inner, (size, 64, 1))
    points[range(size), :, range(size)] = np.linspace(low, high, 66)[1:-1].T
    lifted = evaluate_rows(functions["lift"], points.reshape(-1, size))
    defined = (evaluate_rows(functions["domain"], *lifted)[0] > 0).all(axis=1).reshape(size, -1)
    landed = evaluate_rows(functions["reduce"], *lifted)[0].reshape(points.shape)
    for i, name in enumerate(grid):
        values, slack = landed[i, defined[i], i], 0.05 * (high[i] - low[i])
        beyond = np.maximum(low[i] - values, values - high[i])
        if slack and (beyond > slack).any():
            worst = np.nanargmax(beyond)
            raise InputError(
                f"the symmetries map {name} = {points[i, defined[i], i][worst]:.3g} to {values[worst]:.3g}, outside "
                f"axis {name}. They bring its values to between about {np.nanmin(values):.2g} and "
                f"{np.nanmax(values):.2g}; grid that range"
            )


def _dial(dial: Any, objectives: int) -> tuple[float, ...]:
    positions = finite_array("dial", dial)
    if positions.ndim != 1 or len(positions) < 2 or (np.diff(positions, prepend=0, append=1) < 0).any():
        raise InputError(f"dial must be two or more positions that rise within 0 to 1, not {dial!r:.80}")
    if objectives > 2 and positions.tolist() != [0, 1]:
        raise InputError(f"a dial needs two objectives, not {objectives}")
    return tuple(positions.tolist())


def _named_problem(table: Mapping[str, Any]) -> Problem:
    """A recipe is data: it can name an installed problem, but never a module to import."""
    installed = metadata.entry_points(group="emompc_gym.problems")
    values = {"name": "", **as_spelt(table, ["name"])}
    try:
        if not values["name"]:
            for key in difflib.get_close_matches("name", list(table), cutoff=0.7):
                choice("key in [problem]:", key, ["name"])
            raise InputError(f"[problem] needs a name: {', '.join(sorted(installed.names))}")
        (name,) = as_spelt({str(values.pop("name")): None}, installed.names)
        factory = installed[choice("problem", name, sorted(installed.names))].load()
    except InputError as error:
        raise InputError(f"{error}. For a problem of your own, pass problem= or --problem MODULE:NAME") from None
    known = signature(factory).parameters
    values = {choice("key in [problem]:", key, known): value for key, value in as_spelt(values, known).items()}
    if isinstance(values.get("vehicle"), dict):
        values["vehicle"] = as_spelt(values["vehicle"], {key.lower() for key in values["vehicle"]})
    return factory(**values)
