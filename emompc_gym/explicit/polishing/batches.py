"""Batches of runs for the kernel, shared between threads. The result does not depend on how many there are."""

import threading
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from ...codegen.wide import padded
from ...common.checks import Flags, Floats, Singles
from ..loop.base import Starts
from . import kernel
from .kernel import LANES
from .program import Program

_PIECES = 4  # of a batch


class Batch(NamedTuple):
    starts: Starts
    rows: Floats  # the plant's part of each
    settings: Floats

    def part(self, which: np.ndarray | slice) -> "Batch":
        return Batch(self.starts.rows(which), self.rows[which], self.settings[which])


class Results(NamedTuple):
    losses: Floats
    worst: Floats  # excess over a limit, in tolerances
    failed: Flags
    steps: Floats
    objectives: Floats
    gradients: list[Singles]  # of the summed loss, if they were asked for


class Runner:
    """It drives for at most so many `steps`."""

    def __init__(self, program: Program, steps: int, threads: Executor) -> None:
        self.program, self._most_steps, self._threads, self._own = program, steps, threads, threading.local()

    def __call__(self, layers: Sequence[Singles], batch: Batch, seed: int, with_gradient: bool = False) -> Results:
        count, matrices = len(batch.rows), kernel.matrices_of(layers)
        size = min(padded(-(-count // _PIECES), LANES), 32 * LANES)

        def drive(first: int) -> tuple[Floats, list[Singles]]:
            part = batch.part(np.arange(first, padded(min(count, first + size), LANES)).clip(max=count - 1))
            return self._drive(
                layers, matrices, part, count - first, np.random.default_rng([seed, first]), with_gradient
            )

        results, gradients = zip(*self._threads.map(drive, range(0, count, size)), strict=True)
        found = np.vstack(results)[:count]
        failed = (found[:, 2] != 0) | ~np.isfinite(found).all(axis=1)
        summed = [np.sum(each, axis=0) for each in zip(*gradients, strict=True)]
        return Results(found[:, 0], found[:, 1], failed, found[:, 3], found[:, 4:], summed)

    def _drive(
        self,
        layers: Sequence[Singles],
        matrices: kernel.Matrices,
        batch: Batch,
        real: int,
        rng: np.random.Generator,
        with_gradient: bool,
    ) -> tuple[Floats, list[Singles]]:
        """Rows beyond the `real` ones only fill a block."""
        program, equations = self.program, self.program.equations
        if not hasattr(self._own, "room"):
            self._own.room = kernel.room_for(program.code, program.slots, layers, self._most_steps)
        room, results = self._own.room, np.zeros((len(batch.rows), len(program.results)))
        batch.settings[real:, -2:], results[:, 1] = 0, -1e9
        rows = np.hstack([batch.rows, batch.settings, results])
        steps = min(self._most_steps, int(rows[:, equations.names.index("max_steps")].max()))
        given = np.ascontiguousarray(equations.numbers(batch.starts, steps, rng))
        kernel.drive(program.code, matrices, room, rows, given, steps - equations.run_out if with_gradient else 0)
        return rows[:, -results.shape[1] :], kernel.taken_gradients(room, layers)
