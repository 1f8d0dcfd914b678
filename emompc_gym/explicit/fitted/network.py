"""The network of a fitted library, and its compiled form.

Its input is the point, within what has been seen, and the dial's position; both are standardised. It is evaluated at
each mirror image of the point, and the results are turned back and summed. Each layer's last row is its bias.
"""

import math
import string
from importlib import resources
from typing import NamedTuple

import numpy as np

from ...codegen.jit import helper, jit, jit_threaded
from ...codegen.reference import by_reference
from ...codegen.wide import LONG, add_long_rows, aligned, dot_rows, padded
from ...common.checks import Floats, Integers, Singles


class Network(NamedTuple):
    centre: Floats  # (inputs)
    spread: Floats
    first: Floats  # (images, inputs + 1, width)
    hidden: Floats  # (layers, width + 1, width)
    last: Floats  # (images, outputs, width), to controls that are scaled to [-1, 1]
    offsets: Floats  # (outputs)
    # What it has seen: a box, and another along the principal axes of the standardised points.
    box: Floats  # (2, coordinates)
    axes: Floats  # (coordinates, coordinates)
    slabs: Floats  # (2, coordinates)


class Tables(NamedTuple):
    network: Network
    dial: Floats  # see `Dial.tables`
    bounds: Floats  # (2, the outputs that are asked for)
    covered: Floats  # (2, coordinates): the box, but see `coverage` for a coordinate that is pinned
    inputs: Floats  # from here on, room to work in
    values: Floats
    sums: Floats
    along: Floats


def make_tables(network: Network, dial: Floats, bounds: Floats, covered: Floats) -> Tables:
    count, width = len(network.axes), network.first.shape[2]
    network = network._replace(axes=np.pad(network.axes, [(0, 0), (0, padded(count, LONG) - count)]))
    # The layers hold single-precision numbers anyway, and a wide network waits for the memory.
    network = network._replace(first=network.first.astype(np.float32), hidden=network.hidden.astype(np.float32))
    room = np.zeros(len(network.centre)), np.zeros(width), np.zeros(width), np.zeros(padded(count, LONG))
    return aligned(Tables(network, dial, bounds, covered, *room))


@helper
def activation(x: float) -> float:
    """A smooth ramp that is cheap on any processor."""
    return x + math.sqrt(x * x + 1.0)


@jit
def look_up(t: Tables, point: Floats, weights: Floats, controls: Floats, outside: Integers) -> bool:
    """As `lookup` describes it."""
    first = _on_dial(t.dial[0], weights[0])
    for i in range(1, len(weights)):
        t.inputs[len(outside) + i - 1] = _on_dial(t.dial[i], weights[i]) - first
    return _evaluate(t, point, controls, outside)


@jit_threaded
def look_up_positions(tables: Tables, points: Floats, positions: Floats, controls: Floats, outside: Integers) -> None:
    """For rows of points, each with its own position on the dial and its own counts."""
    t = by_reference(tables)
    for row in range(len(points)):
        for i in range(positions.shape[1]):
            t.inputs[points.shape[1] + i] = positions[row, i]
        _evaluate(t, points[row], controls[row], outside[row])


@helper
def _on_dial(table: Floats, weight: float) -> float:
    position = weight * (len(table) - 1)
    before = min(int(position), len(table) - 2)
    return table[before] + (position - before) * (table[before + 1] - table[before])


@helper
def _evaluate(t: Tables, point: Floats, controls: Floats, outside: Integers) -> bool:
    net, inputs, values, sums, bounds, uncovered = t.network, t.inputs, t.values, t.sums, t.bounds, False
    for i in range(len(outside)):
        inputs[i] = min(max(point[i], net.box[0, i]), net.box[1, i])
        if not t.covered[0, i] <= point[i] <= t.covered[1, i]:
            outside[i] += 1
            uncovered = True
    for i in range(len(net.centre)):
        inputs[i] = (inputs[i] - net.centre[i]) / net.spread[i]
    uncovered = uncovered or _beyond_slabs(t, outside)

    for j in range(bounds.shape[1]):
        controls[j] = net.offsets[j]
    for image in range(len(net.first)):
        apply_layer(inputs, net.first[image], sums, values)
        for layer in range(len(net.hidden)):
            apply_layer(values, net.hidden[layer], sums, values)
        for j in range(bounds.shape[1]):
            controls[j] += dot_rows(net.last[image, j], values)
    for j in range(bounds.shape[1]):
        share = (1 + min(1.0, max(-1.0, controls[j]))) / 2
        controls[j] = (1 - share) * bounds[0, j] + share * bounds[1, j]
    return uncovered


@helper
def apply_layer(vector: Floats, matrix: Floats | Singles, sums: Floats, values: Floats) -> None:
    for j in range(len(sums)):
        sums[j] = matrix[len(matrix) - 1, j]
    add_long_rows(sums, 1.0, vector, matrix[: len(matrix) - 1])
    for j in range(len(sums)):
        values[j] = activation(sums[j])


def layer_as_c(name: str, weight: str, width: str) -> str:
    """`apply_layer` as a C function of that name, for weights of that type."""
    template = resources.files(__package__).joinpath("layer.c").read_text(encoding="ascii")
    return string.Template(template).substitute(name=name, weight=weight, width=width)


@helper
def _beyond_slabs(t: Tables, outside: Integers) -> bool:
    """A new combination of known values. The coordinate that is furthest out gets the count."""
    along, slabs, beyond, furthest = t.along, t.network.slabs, False, 0
    for i in range(len(along)):
        along[i] = 0.0
    add_long_rows(along, 1.0, t.inputs, t.network.axes)
    for i in range(len(outside)):
        beyond |= (along[i] < slabs[0, i]) | (along[i] > slabs[1, i])
    if beyond:
        for i in range(len(outside)):
            furthest = i if abs(t.inputs[i]) > abs(t.inputs[furthest]) else furthest
        outside[furthest] += 1
    return beyond


def evaluate(tables: Tables, points: Floats, positions: Floats) -> tuple[Floats, Integers]:
    """The controls of all steps, flat; and for each coordinate whether it is outside."""
    controls, outside = np.empty((len(points), tables.bounds.shape[1])), np.zeros(points.shape, np.int64)
    look_up_positions(
        tables, np.array(points, float, order="C"), np.array(positions, float, order="C"), controls, outside
    )
    return controls, outside
