"""Runs in closed loop under a network, and the gradient of their losses, for blocks of runs that fill vector registers.

The network takes a row for each run and mirror image. Its matrices are padded with zeros to whole tiles, and each
layer's input ends with a 1 for its bias.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...codegen.blocks import run
from ...codegen.jit import helper, jit_threaded
from ...codegen.pointer import marked, pointer
from ...codegen.reference import by_reference
from ...codegen.wide import aligned_copy, padded
from ...common.checks import Floats, Integers, Singles
from .products import COLUMNS, ROWS, add_product

LANES = 8  # runs in a block
SENSE, ACT, SCORE, SCORE_BACK, ACT_BACK, SENSE_BACK = range(6)  # the routines
_ONE, _TWO = np.float32(1), np.float32(2)


class Code(NamedTuple):
    """The routines, and the slots through which they and the kernel meet."""

    routines: Integers  # their addresses
    table: Floats
    given: Integers  # from outside, at each step
    inputs: Integers  # of the network: (images, inputs)
    outputs: Integers
    input_adjoints: Integers
    output_adjoints: Integers
    running: int
    values: int  # how many slots lie before the adjoints


class Matrices(NamedTuple):
    """For each layer."""

    forward: tuple[Singles, ...]
    backward: tuple[Singles, ...]  # transposed, and without the bias


class Room(NamedTuple):
    """For one thread to work in."""

    block: Floats  # (slots, lanes)
    history: Floats  # the block's values after each step
    values: tuple[Singles, ...]  # what each layer is given: (steps, rows, size)
    pulls: tuple[Singles, ...]  # their adjoints, and the outputs': (rows, size). Going forwards, the layers' sums
    gradients: tuple[Singles, ...]


def _zeros(*shape: int) -> Singles:
    return aligned_copy(np.zeros(shape, np.float32))


def _in_tiles(matrix: Singles, rows: int = 1) -> Singles:
    found = _zeros(padded(len(matrix), rows), padded(matrix.shape[1], COLUMNS))
    found[: len(matrix), : matrix.shape[1]] = matrix
    return found


def matrices_of(layers: Sequence[Singles]) -> Matrices:
    return Matrices(tuple(map(_in_tiles, layers)), tuple(_in_tiles(each[:-1].T) for each in layers))


def room_for(code: Code, slots: int, layers: Sequence[Singles], steps: int) -> Room:
    rows, sizes = LANES * len(code.inputs), [len(layers[0]) - 1, *(each.shape[1] for each in layers)]
    values = tuple(_zeros(steps, rows, padded(size + 1, COLUMNS)) for size in sizes[:-1])
    for each, size in zip(values, sizes, strict=False):
        each[:, :, size] = 1
    pulls = tuple(_zeros(rows, padded(size, COLUMNS)) for size in sizes)
    block, history = np.zeros((slots, LANES)), np.zeros((steps, code.values, LANES))
    return Room(
        aligned_copy(block), aligned_copy(history), values, pulls, tuple(_in_tiles(0 * each, ROWS) for each in layers)
    )


def taken_gradients(room: Room, layers: Sequence[Singles]) -> list[Singles]:
    """The room's, which then begin again from zero."""
    found = [each[: len(layer), : layer.shape[1]].copy() for each, layer in zip(room.gradients, layers, strict=True)]
    for each in room.gradients:
        each[:] = 0
    return found


@jit_threaded
def drive(code: Code, matrices: Matrices, room: Room, rows: Floats, given: Floats, learning: int) -> None:
    """`rows` are (runs, values), and become those after the last step. `given` is (runs, steps, numbers).

    It adds to the room's gradients, for the decisions of the first so many `learning` steps.
    """
    c, m, r = by_reference(code), by_reference(matrices), by_reference(room)
    for first in range(0, len(rows), LANES):
        _fill(r.block, rows[first : first + LANES])
        steps = 0
        while steps < given.shape[1] and (steps == 0 or marked(pointer(r.block[c.running], 0), LANES)):
            _step(c, m, r, given[first : first + LANES, steps], steps)
            steps += 1
            if learning:
                _copy(r.block, r.history[steps - 1], c.values)
        _run(c, r, SCORE)
        for lane in range(LANES):
            for slot in range(rows.shape[1]):
                rows[first + lane, slot] = r.block[slot, lane]
        if learning:
            _run(c, r, SCORE_BACK)
            for step in range(steps - 1, -1, -1):
                _copy(r.history[step], r.block, c.values)
                _step_back(c, m, r, step, step < learning)


@helper
def _fill(block: Floats, rows: Floats) -> None:
    for slot in range(len(block)):
        for lane in range(LANES):
            block[slot, lane] = rows[lane, slot] if slot < rows.shape[1] else 0.0


@helper
def _copy(source: Floats, target: Floats, slots: int) -> None:
    here, there = pointer(source, 0), pointer(target, 0)
    for i in range(slots * LANES):
        there[i] = here[i]


@helper
def _run(c: Code, r: Room, routine: int) -> None:
    run(c.routines[routine], pointer(r.block, 0), pointer(c.table, 0), pointer(r.pulls[0], 0), (1 << LANES) - 1)


@helper
def _read(block: Floats, slots: Integers, rows: Singles) -> None:
    for image in range(len(slots)):
        for i in range(slots.shape[1]):
            for lane in range(LANES):
                rows[image * LANES + lane, i] = block[slots[image, i], lane]


@helper
def _write(rows: Singles, slots: Integers, block: Floats) -> None:
    for image in range(len(slots)):
        for i in range(slots.shape[1]):
            for lane in range(LANES):
                block[slots[image, i], lane] = rows[image * LANES + lane, i]


@helper
def _step(c: Code, m: Matrices, r: Room, given: Floats, step: int) -> None:
    for i in range(len(c.given)):
        for lane in range(LANES):
            r.block[c.given[i], lane] = given[lane, i]
    _run(c, r, SENSE)
    _read(r.block, c.inputs, r.values[0][step])
    for layer in range(len(m.forward)):
        sums = r.pulls[layer + 1]
        _clear(sums)
        add_product(sums, r.values[layer][step], m.forward[layer])
        if layer + 1 < len(m.forward):
            _activate(sums, r.values[layer + 1][step])
    _write(r.pulls[len(m.forward)], c.outputs, r.block)
    _run(c, r, ACT)


@helper
def _step_back(c: Code, m: Matrices, r: Room, step: int, is_learning: bool) -> None:
    _run(c, r, ACT_BACK)
    _clear(r.pulls[len(m.forward)])
    _read(r.block, c.output_adjoints, r.pulls[len(m.forward)])
    for layer in range(len(m.forward) - 1, -1, -1):
        values, later, earlier = r.values[layer][step], r.pulls[layer + 1], r.pulls[layer]
        if is_learning:
            add_product(r.gradients[layer], values.T, later)
        _clear(earlier)
        add_product(earlier, later, m.backward[layer])
        if layer:
            _through_activation(values, earlier)
    _write(r.pulls[0], c.input_adjoints, r.block)
    _run(c, r, SENSE_BACK)


@helper
def _clear(matrix: Singles) -> None:
    entries = pointer(matrix, 0)
    for i in range(matrix.size):
        entries[i] = 0


@helper
def _activate(sums: Singles, values: Singles) -> None:
    """`network.activation`."""
    for row in range(len(sums)):
        given, found = pointer(sums[row], 0), pointer(values[row], 0)
        for i in range(sums.shape[1]):
            found[i] = given[i] + math.sqrt(given[i] * given[i] + _ONE)


@helper
def _through_activation(values: Singles, pulls: Singles) -> None:
    """Where its value is v, its slope is 2 v² / (v² + 1)."""
    for row in range(len(pulls)):
        value, pull = pointer(values[row], 0), pointer(pulls[row], 0)
        for i in range(pulls.shape[1]):
            square = value[i] * value[i]
            pull[i] *= _TWO * square / (square + _ONE)
