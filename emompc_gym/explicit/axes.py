"""The nodes of a library: the product of one axis for each coordinate, even or not."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..common.checks import Floats, Integers, choice, finite_array, number, whole
from ..errors import InputError
from ..problem.problem import Problem
from ..problem.rates import last_names
from ..problem.symbols import evaluate_rows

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
        for name in axes:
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
        places = np.unravel_index(nodes, self.shape)
        return np.column_stack([axis[place] for axis, place in zip(self.values(), places, strict=True)])

    def nearest(self, point: Floats) -> int:
        places = [np.abs(axis - value).argmin() for axis, value in zip(self.values(), point, strict=True)]
        return int(np.ravel_multi_index(places, self.shape))

    def sample(self, count: int, seed: int = 0) -> Floats:
        """Points drawn evenly from the grid's range."""
        return np.random.default_rng(seed).uniform(self.bounds[0], self.bounds[1], (count, len(self)))


def completed(problem: Problem, axes: Any) -> Any:
    """A grid's axes, with one for each value of a forecast, and for each last control that has none."""
    if not isinstance(axes := problem.forecast.spread(axes, problem.coordinates), Mapping):
        return axes
    has_ranges = any(isinstance(axis, Mapping) and "nodes" not in axis for axis in axes.values())
    nodes = {} if has_ranges or not axes else {"nodes": _LAST_NODES}
    lasts = zip(
        last_names(problem.control_names[: problem.remembered]), problem.control_bounds.T.tolist(), strict=False
    )
    usual = {name: {"from": low, "to": high, **nodes} for name, (low, high) in lasts if name in problem.coordinates}
    return usual | dict(axes)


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
    axis = np.atleast_1d(finite_array(f"axis {name}", nodes))
    if axis.ndim != 1 or not axis.size or (np.diff(axis) <= 0).any():
        raise InputError(f"axis {name} must be a list of strictly rising numbers, not {axis.tolist()!r:.80}")
    axis.flags.writeable = False
    return axis
