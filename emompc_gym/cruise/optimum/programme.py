"""Bellman's recursion on a mesh, for many prices of time at once, compiled."""

import math

import numpy as np

from ...codegen.jit import helper, jit_threaded
from ...codegen.kernel import call
from ...common.checks import Floats
from ..corridor import ACCELERATION
from .mesh import Mesh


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
    positions, grades, floors, squares, offsets = mesh
    for k in range(len(positions) - 1, -1, -1):
        here, there, is_last = values[k % 2], values[(k + 1) % 2], k == len(positions) - 1
        first = 0
        for i in range(offsets[k + 1] - offsets[k]):
            square, best, choice = squares[offsets[k] + i], here[i], policy[offsets[k] + i]
            for p in range(len(prices)):
                best[p] = 0.0 if is_last else math.inf
            if not is_last:
                distance, following = positions[k + 1] - positions[k], squares[offsets[k + 1] : offsets[k + 2]]
                reach = 2 * ACCELERATION * distance * (1 + 1e-9)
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
