"""Vector operations for kernels. NumPy's own allocate, and take Numba seconds to compile."""

from ..common.checks import Floats
from .jit import helper


@helper
def copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@helper
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@helper
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@helper
def largest_difference(a: Floats, b: Floats) -> float:
    largest = 0.0
    for i in range(len(a)):
        largest = max(largest, abs(a[i] - b[i]))
    return largest
