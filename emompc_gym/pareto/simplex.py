"""An even lattice of preferences on the simplex, and interpolation on it.

A lattice point is written by its tail sums  R ≥ s_1 ≥ s_2 ≥ ... ≥ 0,  s_j = R (w_j + ... + w_last),
and the points are in lexicographic order of those. With two objectives the index is just R·rho.
"""

import itertools
import math

import numpy as np

from ..codegen.jit import helper
from ..common.checks import Floats, Integers


def resolution_for(objectives: int, points: int) -> int:
    """The finest resolution whose lattice has at most `points` points."""
    return next(r for r in itertools.count(1) if math.comb(r + objectives, objectives - 1) > points)


def lattice(objectives: int, resolution: int) -> Floats:
    """(points, objectives): all weights in multiples of 1 / resolution."""
    sums = sorted(s[::-1] for s in itertools.combinations_with_replacement(range(resolution + 1), objectives - 1))
    return -np.diff(sums, prepend=resolution, append=0, axis=1) / resolution + 0.0


@helper
def enclose(weights: Floats, resolution: int, indices: Integers, shares: Floats) -> None:
    """Write the lattice points around `weights`, one for each objective, and their barycentric shares.

    This is Freudenthal's triangulation: from the tail sums rounded down, raise one after another by one,
    in the order of their fractional parts.
    """
    last = len(weights) - 1
    for vertex in range(last + 1):
        indices[vertex] = 0
        shares[vertex] = 0.0
    shares[0] = 1.0
    for j in range(1, last + 1):
        floor, fraction = _tail_sum(weights, resolution, j)
        raised_at = 1
        for other in range(1, last + 1):
            rival = _tail_sum(weights, resolution, other)[1]
            raised_at += rival > fraction or (rival == fraction and other < j)
        shares[raised_at - 1] -= fraction
        shares[raised_at] += fraction
        for vertex in range(last + 1):
            # How many lattice points agree before j and are smaller at j: a binomial coefficient.
            value, before = floor + (vertex >= raised_at), 1
            for i in range(last - j + 1):
                before = before * (value + i) // (i + 1)
            indices[vertex] += before


@helper
def _tail_sum(weights: Floats, resolution: int, j: int) -> tuple[int, float]:
    total = 0.0
    for i in range(len(weights) - 1, j - 1, -1):
        total += weights[i]
    total = min(1.0, total) * resolution
    floor = min(int(total), resolution - 1)
    return floor, total - floor
