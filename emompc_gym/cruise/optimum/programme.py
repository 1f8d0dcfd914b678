"""A mesh of positions and speeds within a corridor, and Bellman's recursion on it for many prices of time at once."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...codegen.jit import helper, jit_threaded
from ...codegen.kernel import call
from ...common.checks import Floats, Integers
from ...courses.route.route import Route
from ..corridor import Corridor

_TRAVEL = 0.6  # s between positions, at the highest speed there
_ACCELERATION_STEP = 0.06  # m/s²
_BESIDE = 4
_BELOW = np.array([0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.03])  # shares of the lowest v², for a weak car


class Mesh(NamedTuple):
    positions: Floats
    grades: Floats  # the mean from each position to the next
    floors: Floats  # the least v² in the corridor
    squares: Floats  # v², falling, of one position after another
    offsets: Integers  # where each position's begin
    spacings: Floats  # of those
    acceleration: float  # the most, in either direction


def mesh_positions(route: Route, corridor: Corridor, refinement: float) -> Floats:
    changes = route.starts[np.diff(route.limits, prepend=0) != 0]
    marks = np.union1d(np.append(changes, route.length), route.stop_positions)
    fine = np.union1d(marks, np.linspace(0, route.length, int(min(4 * route.length, 4e6))))
    clock = np.concatenate([[0], np.cumsum(np.diff(fine) / np.sqrt(corridor.squares(route, fine)[1][1:]).clip(1.0))])
    pieces = [np.zeros(1)]
    for start, end in pairwise(marks):
        first, last = np.interp([start, end], fine, clock)
        inner = np.linspace(first, last, max(2, round((last - first) * refinement / _TRAVEL)) + 1)[1:-1]
        pieces += [np.interp(inner, clock, fine), np.array([end])]
    return np.concatenate(pieces)


def make_mesh(route: Route, corridor: Corridor, refinement: float) -> Mesh:
    positions = mesh_positions(route, corridor, refinement)
    floors, ceilings = corridor.squares(route, positions)
    spacings = 2 * _ACCELERATION_STEP / refinement * (_TRAVEL / refinement) * np.sqrt(ceilings).clip(1.0)
    lows = np.where(floors > 0, floors, np.minimum(spacings, ceilings) / 2)
    # Counted from the top, so that a constant limit gives the same speeds at each position.
    columns = [
        np.concatenate([np.arange(high, low + spacing / 4, -spacing), [low], _BELOW * low]) if high > 0 else np.zeros(1)
        for low, high, spacing in zip(lows, ceilings, spacings, strict=True)
    ]
    grades = np.tan(np.arcsin(np.diff(route.height(positions)) / np.diff(positions)))
    offsets = np.cumsum([0, *map(len, columns)])
    return Mesh(positions, grades, floors, np.concatenate(columns), offsets, spacings, corridor.acceleration)


def mesh_around(mesh: Mesh, squares: Floats, share: float) -> Mesh:
    """A few nodes on each side of one trip, at that share of the spacing."""
    ceilings, steps = mesh.squares[mesh.offsets[:-1]], np.arange(_BESIDE, -_BESIDE - 1, -1)
    nodes = squares[:, np.newaxis] + share * np.outer(np.minimum(mesh.spacings, squares / _BESIDE), steps)
    offsets = len(steps) * np.arange(len(squares) + 1)
    return mesh._replace(squares=np.minimum(nodes, ceilings[:, np.newaxis]).ravel(), offsets=offsets)


@helper
def _edge(
    address: int, before: float, after: float, distance: float, grade: float, work: Floats
) -> tuple[float, float]:
    work[0], work[1], work[2], work[3] = before, after, distance, grade
    call(address, (work, work))
    return work[0], work[1]


@jit_threaded
def solve_backwards(
    address: int, mesh: Mesh, prices: Floats, shortfall_price: float, values: Floats, policy: np.ndarray, work: Floats
) -> None:
    """Write each node's best successor for each price. `values[0]` ends as the first position's costs to go."""
    positions, grades, floors, squares, offsets, _, acceleration = mesh
    for k in range(len(positions) - 1, -1, -1):
        here, there, is_last = values[k % 2], values[(k + 1) % 2], k == len(positions) - 1
        first = 0
        for i in range(offsets[k + 1] - offsets[k]):
            square, best, choice = squares[offsets[k] + i], here[i], policy[offsets[k] + i]
            for p in range(len(prices)):
                best[p] = 0.0 if is_last else math.inf
            if not is_last:
                distance, following = positions[k + 1] - positions[k], squares[offsets[k + 1] : offsets[k + 2]]
                reach = 2 * acceleration * distance * (1 + 1e-9)
                while first < len(following) and following[first] > square + reach:
                    first += 1
                for j in range(first, len(following)):
                    if following[j] < square - reach:
                        break
                    energy, time = _edge(address, square, following[j], distance, grades[k], work)
                    energy += shortfall_price * distance * max(0.0, floors[k + 1] - following[j])
                    for p in range(len(prices)):
                        value = energy + prices[p] * time + there[j, p]
                        better = value < best[p]
                        best[p], choice[p] = value if better else best[p], j if better else choice[p]


@jit_threaded
def trace(address: int, mesh: Mesh, policy: np.ndarray, squares: Floats, totals: Floats, work: Floats) -> None:
    """Follow the policy from rest: write v² at each position, and the energy and time, for each price."""
    for p in range(len(squares)):
        node = 0
        for k in range(len(mesh.positions) - 1):
            node = mesh.offsets[k + 1] + policy[node, p]
            squares[p, k + 1], distance = mesh.squares[node], mesh.positions[k + 1] - mesh.positions[k]
            energy, time = _edge(address, squares[p, k], squares[p, k + 1], distance, mesh.grades[k], work)
            totals[p, 0] += energy
            totals[p, 1] += time
