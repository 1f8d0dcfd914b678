"""The nodes of a library: the product of one axis for each coordinate, even or not."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..common.checks import Floats, Integers, as_vector, choice, finite_array, number, whole
from ..errors import InputError
from ..problem.problem import Problem
from ..problem.rates import last_names
from ..problem.symbols import column, evaluate_rows

_MAX_AXIS = 10**6
_LAST_NODES = 9


class Grid(Mapping[str, Floats]):
    """Maps each coordinate to its nodes. Nodes are numbered with the last axis running fastest.

    An axis is a rising list, {"from": a, "to": b, "nodes": n}, or one number. One number pins a
    coordinate that the Pareto set does not depend on: the lookup ignores it.
    """

    def __init__(self, names: Sequence[str], axes: Mapping[str, Any]) -> None:
        if not isinstance(axes, Mapping):
            raise InputError(f"the grid must map each of ({', '.join(names)}) to its nodes, not be {axes!r:.80}")
        known = set(names)
        for name in (each for each in axes if each not in known):
            choice("grid axis", name, names)
        if missing := [name for name in names if name not in axes]:
            raise InputError(f"the grid has no axis for {', '.join(missing)}")
        self._axes = {name: _axis(name, axes[name]) for name in names}
        self.shape = tuple(len(axis) for axis in self._axes.values())
        self.size = math.prod(self.shape)
        self.bounds = np.array([axis[[0, -1]] for axis in self._axes.values()]).T  # the lowest, then the highest

    def __getitem__(self, name: str) -> Floats:
        return self._axes[name]

    def __iter__(self) -> Any:
        return iter(self._axes)

    def __len__(self) -> int:
        return len(self._axes)

    def __repr__(self) -> str:
        return f"<Grid {' × '.join(f'{len(axis)} {name}' for name, axis in self.items())}>"

    def points(self, nodes: Integers) -> Floats:
        """(nodes, coordinates)."""
        indices = np.unravel_index(nodes, self.shape)
        return np.column_stack([axis[index] for axis, index in zip(self.values(), indices, strict=True)])

    def nearest(self, point: Floats) -> int:
        indices = [np.abs(axis - value).argmin() for axis, value in zip(self.values(), point, strict=True)]
        return int(np.ravel_multi_index(indices, self.shape))

    def sample(self, count: int, seed: int = 0) -> Floats:
        """Points drawn evenly from the grid's range."""
        return np.random.default_rng(seed).uniform(self.bounds[0], self.bounds[1], (count, len(self)))


def completed(problem: Problem, axes: Any) -> Any:
    """A grid's axes, with one for each value of a forecast, and for each last control that has none."""
    if not isinstance(axes, Mapping):
        return axes
    axes = problem.forecast.spread(_by_element(axes, problem.coordinates), problem.coordinates)
    has_ranges = any(isinstance(axis, Mapping) and "nodes" not in axis for axis in axes.values())
    nodes = {} if has_ranges or not axes else {"nodes": _LAST_NODES}
    lasts = zip(last_names(problem.control_names[: problem.remembered]), problem.control_range.T.tolist(), strict=False)
    usual = {name: {"from": low, "to": high, **nodes} for name, (low, high) in lasts if name in problem.coordinates}
    return usual | dict(axes)


def _by_element(axes: Mapping[str, Any], coordinates: Sequence[str]) -> dict[str, Any]:
    """A range under a vector's name stands for its elements, x_0, x_1, ... Its ends may have an entry for each."""
    known, found = set(coordinates), dict(axes)
    for name, axis in axes.items():
        elements = list(itertools.takewhile(known.__contains__, (f"{name}_{i}" for i in itertools.count())))
        if name in known or not elements or not isinstance(axis, Mapping):
            continue
        del found[name]
        ends = {key: finite_array(f"{name}.{key}", axis[key]).ravel() for key in ("from", "to") if key in axis}
        if any(len(each) not in (1, len(elements)) for each in ends.values()):
            raise InputError(
                f"axis {name} needs one number for 'from' and for 'to', or one for each of {', '.join(elements)}"
            )
        for i, element in enumerate(elements):
            found.setdefault(element, {**axis, **{key: each[i % len(each)] for key, each in ends.items()}})
    return found


def unit_ranges(problem: Problem) -> dict[str, Any]:
    """The grid of whoever gives none."""
    lasts = problem.state_names[len(problem.state_names) - problem.remembered :]
    return {name: {"from": -1, "to": 1} for name in problem.coordinates if name not in lasts}


def wall_planes(problem: Problem) -> tuple[Floats, Floats]:
    """A and b such that the symmetries map every state to coordinates c with A c + b ≥ 0."""
    point = ca.SX.sym("point", len(problem.coordinates))
    walls = problem.functions["walls"](point)
    normals, offsets = ca.Function("planes", [point], [ca.jacobian(walls, point), walls])(np.zeros(point.numel()))
    return normals.full(), offsets.full().ravel()


def unfolded_bounds(problem: Problem, grid: Grid) -> Floats:
    """The grid's bounds, with the halves that mirrors have folded away."""
    bounds = grid.bounds.copy()
    for normal, offset in zip(*wall_planes(problem), strict=True):
        if np.count_nonzero(normal) == 1 and bounds[0, i := np.abs(normal).argmax()] == -offset / normal[i]:
            bounds[0, i] -= bounds[1, i] - bounds[0, i]
    return bounds


def spans_of(problem: Problem, grid: Grid) -> Floats:
    """How wide the range of each state and parameter is. 0 for one that is pinned, or that a symmetry fixes."""
    return np.ptp(np.hstack(evaluate_rows(problem.functions["lift"], unfolded_bounds(problem, grid))), axis=0)


def reduced_grid(problem: Problem, axes: Mapping[str, Any], takes_ranges: bool) -> Grid:
    """The grid without the stretches of an axis that a symmetry folds away."""
    axes = completed(problem, axes)
    for name in (*problem.state_names, *problem.parameter_names):
        if isinstance(axes, Mapping) and name in axes and name not in problem.coordinates:
            raise InputError(f"the symmetries leave no axis {name}; the grid needs {', '.join(problem.coordinates)}")
    if takes_ranges and isinstance(axes, Mapping):
        axes = {name: {"nodes": 2, **axis} if isinstance(axis, Mapping) else axis for name, axis in axes.items()}
    _check_reach(problem, given := Grid(problem.coordinates, axes))
    grid = dict(given)
    for normal, offset in zip(*wall_planes(problem), strict=True):
        if np.count_nonzero(normal) == 1:
            name = problem.coordinates[np.abs(normal).argmax()]
            if takes_ranges and grid[name][0] < (wall := -offset / normal.sum() + 0.0) < grid[name][-1]:
                grid[name] = np.union1d(grid[name], [wall])
            inside = normal.sum() * grid[name] + offset > 1e-12 * np.abs(grid[name]).max()
            if len(inside) > 1:
                grid[name] = grid[name][np.convolve(inside, np.ones(3))[1:-1] > 0]
    return Grid(problem.coordinates, grid)


def _check_reach(problem: Problem, grid: Grid) -> None:
    """Refuse an axis whose own values the symmetries carry off it, as a period does with 0 to 2 pi."""
    (low, high), point, functions = grid.bounds, ca.SX.sym("point", len(grid)), problem.functions
    lifted = functions["lift"](point)
    image, defined = functions["reduce"](*lifted), ca.logic_all(column([1, functions["domain"](*lifted) > 0]))
    inner = ca.Function("image", [point], [image])(grid.sample(1)[0]).full().ravel()
    for i, name in enumerate(grid):
        follows_from_others = not ca.depends_on(ca.vertcat(*lifted), point[i])
        if low[i] == high[i] or follows_from_others or ca.is_equal(image[i], point[i]):
            continue
        points = np.tile(inner, (64, 1))
        points[:, i] = np.linspace(low[i], high[i], 66)[1:-1]
        landed, inside = evaluate_rows(ca.Function("landing", [point], [image[i], defined]), points)
        given, values = points[inside[:, 0] > 0, i], landed[inside > 0]
        beyond = np.maximum(low[i] - values, values - high[i])
        if (beyond > 0.05 * (high[i] - low[i])).any():
            worst = np.nanargmax(beyond)
            raise InputError(
                f"the symmetries map {name} = {given[worst]:.3g} to {values[worst]:.3g}, outside "
                f"axis {name}. They bring its values to between about {np.nanmin(values):.2g} and "
                f"{np.nanmax(values):.2g}; grid that range"
            )


def _axis(name: str, nodes: Any) -> Floats:
    if isinstance(nodes, Mapping):
        keys = ("from", "to", "nodes")
        if len([choice(f"key of axis {name}:", key, keys) for key in nodes]) < len(keys):
            raise InputError(
                f"axis {name} needs 'from', 'to' and 'nodes'; an adaptive or fitted library, the first two"
            )
        ends = number(f"{name}.from", nodes["from"]), number(f"{name}.to", nodes["to"])
        nodes = np.linspace(*ends, whole(f"{name}.nodes", nodes["nodes"], low=2, high=_MAX_AXIS))
        nodes[np.abs(nodes) < 1e-14 * np.abs(nodes).max()] = 0.0
    axis = np.atleast_1d(as_vector(finite_array(f"axis {name}", nodes)))
    if axis.ndim != 1 or not axis.size or (np.diff(axis) <= 0).any():
        raise InputError(f"axis {name} must be a list of strictly rising numbers, not {axis.tolist()!r:.80}")
    axis.flags.writeable = False
    return axis
