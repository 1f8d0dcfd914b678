"""Steps 3 and 5 to 10 of Algorithm 3: the nodes around a point, and their shares."""

import math

from ...codegen.jit import helper
from ...common.checks import Floats, Integers


@helper
def find_cell(axis: Floats, size: int, value: float) -> int:
    """The i with axis[i] <= value <= axis[i + 1], for a value within the axis."""
    low, high = 0, size - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if axis[middle] <= value:
            low = middle
        else:
            high = middle
    return low


@helper
def multilinear(point: Floats, axes: Floats, sizes: Integers, nodes: Integers, shares: Floats) -> int:
    """The corners of the point's cell. Returns how many were written; those without a share are left out."""
    count = 1
    nodes[0], shares[0] = 0, 1.0
    for i in range(len(sizes)):
        cell, part = 0, 0.0
        if sizes[i] > 1:
            cell = find_cell(axes[i], sizes[i], point[i])
            part = (point[i] - axes[i, cell]) / (axes[i, cell + 1] - axes[i, cell])
        for j in range(count):
            nodes[j] = nodes[j] * sizes[i] + cell
        if part > 0:
            for j in range(count):
                nodes[count + j], shares[count + j] = nodes[j] + 1, shares[j] * part
                shares[j] *= 1 - part
            count *= 2
    return count


@helper
def descend(
    point: Floats, axes: Floats, sizes: Integers, cells: Integers, nodes: Integers, shares: Floats
) -> tuple[int, int]:
    """The corners of the point's leaf in packed `cells`: how many, and where they are.

    It overwrites `point` with the point's coordinates in the leaf.
    """
    root = 0
    for i in range(len(sizes)):
        if sizes[i] > 1:
            cell = find_cell(axes[i], sizes[i], point[i])
            point[i] = (point[i] - axes[i, cell]) / (axes[i, cell + 1] - axes[i, cell])
            root = root * (sizes[i] - 1) + cell
    code = cells[root]
    while code & 255:
        axis = (code & 255) - 1
        upper = point[axis] >= 0.5
        point[axis] = 2 * point[axis] - upper
        code = cells[(code >> 8) + upper]
    count, shares[0] = 1, 1.0
    for i in range(len(sizes)):
        if sizes[i] > 1:
            for j in range(count):
                shares[count + j] = shares[j] * point[i]
                shares[j] *= 1 - point[i]
            count *= 2
    for j in range(count):
        nodes[j] = cells[(code >> 8) + j]
    return count, code >> 8


@helper
def inverse_distance(point: Floats, axes: Floats, sizes: Integers, nodes: Integers, shares: Floats) -> int:
    """The nearest node, moved below and above the point on each axis in turn; weighted by 1 / distance."""
    nearest, squared = 0, 0.0
    for i in range(len(sizes)):
        index = _nearest_index(axes[i], sizes[i], point[i])
        nearest = nearest * sizes[i] + index
        squared += (point[i] - axes[i, index]) ** 2
    if squared == 0:
        nodes[0], shares[0] = nearest, 1.0
        return 1
    count, stride, total = 0, 1, 0.0
    for i in range(len(sizes) - 1, -1, -1):
        if sizes[i] > 1:
            index = _nearest_index(axes[i], sizes[i], point[i])
            offset = point[i] - axes[i, index]
            for other in (index - (offset < 0), index + (offset > 0)):
                nodes[count] = nearest + (other - index) * stride
                shares[count] = 1 / math.sqrt(squared + ((point[i] - axes[i, other]) ** 2 - offset**2))
                total += shares[count]
                count += 1
        stride *= sizes[i]
    for j in range(count):
        shares[j] /= total
    return count


@helper
def _nearest_index(axis: Floats, size: int, value: float) -> int:
    cell = find_cell(axis, size, value)
    return cell + 1 if size > 1 and axis[cell + 1] - value < value - axis[cell] else cell
