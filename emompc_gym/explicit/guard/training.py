"""Training the backup on the guard's model: for room to every limit, and to come to rest."""

import threading
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

import casadi as ca
import numpy as np

from ...codegen.blocks import as_table
from ...codegen.statements import Values
from ...common.checks import Floats, Singles
from ...problem.symbols import column, named_symbols
from ..polishing import kernel
from ..polishing.code import LOSS, RUNNING, CompiledRun, numbered
from ..polishing.descent import follow
from .backup import Backup, squashed
from .model import GuardFunctions

_RUNS, _PIECES = 128, 2  # in an update; and the parts that threads share
_LONG_RUNS, _LONGER = 8, 3  # in each part, and their length over the others'. So what looks like rest is rest
_RATE = 5e-3
_GROWING = 0.3  # the share of the first updates in which runs grow to their length, so that early ones stay tame
_NEAR, _ROOMY = 0.03, 0.3  # of a limit's span: the room below which a run pays much, and that below which a little
_SLIGHT = 1e-3  # of a span: beyond a limit, even this much costs more than any lack of room
_ON_NEAR, _ON_ROOM, _ON_REST, _ON_MIDDLE, _ON_WASTE = 0.1, 0.5, 0.3, 0.03, 0.1
_SUMS = numbered("sum", 5)
_LENGTH, _STEPS = "the run's length", "the run's steps"


class Trainer:
    """`horizon` is the length of most runs. `backup` gives the scales."""

    def __init__(self, functions: GuardFunctions, backup: Backup, horizon: int, threads: Executor) -> None:
        self._functions, self._backup, self._horizon = functions, backup, horizon
        self._threads, self._own, sizes = threads, threading.local(), functions.sizes
        self._state, self._inputs = numbered("state", sizes.state), numbered("input", sizes.inputs)
        self._outputs = numbered("output", sizes.controls)
        routines = [self._sensing()], [self._acting()], [self._scoring()]
        row, table = [*self._state, _LENGTH, LOSS], as_table([{}])[0]
        self._run = CompiledRun(routines, row, [], [self._inputs], [self._outputs], (), table)

    def trained(
        self, backup: Backup, starts: Floats, updates: int, is_new: bool, rng: np.random.Generator, tick: Callable
    ) -> Backup:
        layers, done = [each.copy() for each in backup.layers], iter(range(updates))

        def gradients() -> list[Singles]:
            tick()
            share = min(1.0, 0.1 + next(done) / (_GROWING * updates)) if is_new else 1.0
            rows = np.zeros((_PIECES, _RUNS // _PIECES, len(self._state) + 2))
            rows[..., :-2] = starts[rng.integers(len(starts), size=rows.shape[:2])]
            rows[..., -2] = np.ceil(share * self._horizon)
            rows[:, :_LONG_RUNS, -2] *= _LONGER
            matrices = kernel.matrices_of(layers)
            parts = self._threads.map(lambda part: self._gradients(layers, matrices, part), rows)
            return [np.sum(each, axis=0) for each in zip(*parts, strict=True)]

        follow(layers, gradients, updates, _RATE, None)
        return replace(backup, first=layers[0], hidden=layers[1], last=layers[2])

    def _gradients(self, layers: list[Singles], matrices: kernel.Matrices, rows: Floats) -> list[Singles]:
        steps = _LONGER * self._horizon
        if not hasattr(self._own, "room"):
            self._own.room = kernel.room_for(self._run.code, self._run.slots, layers, steps)
        kernel.drive(self._run.code, matrices, self._own.room, rows, np.zeros((len(rows), steps, 0)), steps)
        return kernel.taken_gradients(self._own.room, layers)

    def _standardised(self, inputs: ca.SX) -> ca.SX:
        count = inputs.numel()
        return (inputs - ca.DM(self._backup.centre[:count])) / ca.DM(self._backup.spread[:count])

    def _sensing(self) -> Values:
        model, state = self._functions.model, named_symbols(self._state)
        inputs = squashed(self._standardised(column([model.features(state), model.preview(state)])))
        return dict(zip(self._inputs, inputs.elements(), strict=True))

    def _acting(self) -> Values:
        model, state, outputs = self._functions.model, named_symbols(self._state), named_symbols(self._outputs)
        control = self._functions.steer(column([state, outputs, self._backup.clearances]))
        wanted = model.wanted(state, outputs)
        end, steps = model.move(state, control), ca.SX.sym(_STEPS) + 1
        watched = ca.DM([not limit.on_control for limit in model.limits])
        excesses = model.excesses(state, control, end) / ca.DM(self._backup.spans)

        before, after = (self._standardised(model.features(each)) for each in (state, end))
        moving = ca.sumsqr((after - before) * self._horizon / 4)
        unrest = (moving + _ON_MIDDLE * ca.sumsqr(squashed(after))) / before.numel() + model.unease(end)
        terms = [
            self._horizon * ca.dot(watched, ca.fmax(0, excesses / _SLIGHT)),
            ca.dot(watched, ca.fmax(0, excesses / _NEAR + 1) ** 2),
            ca.dot(watched, ca.fmax(0, excesses / _ROOMY + 1) ** 2),
            ca.fmin(1, steps / self._horizon) ** 2 * unrest,
            ca.sumsqr(
                wanted - self._functions.admitted(state, wanted)
            ),  # no gradient would lead back from beyond a bound
        ]
        sums = named_symbols(_SUMS) + column(terms) / self._horizon
        names = [*self._state, *_SUMS, _STEPS]
        is_sound = ca.logic_and(steps <= ca.SX.sym(_LENGTH), ca.norm_1(column([after, excesses])) < 1e6)
        values = ca.if_else(is_sound, column([end, sums, steps]), named_symbols(names))
        return dict(zip(names, values.elements(), strict=True)) | {RUNNING: is_sound}

    def _scoring(self) -> Values:
        """By logarithms, so that hopeless runs do not drown those that can just be saved."""
        violation, nearness, crampedness, unrest, waste = named_symbols(_SUMS).elements()
        loss = (
            ca.log(1 + violation)
            + _ON_NEAR * ca.log(1 + 10 * nearness)
            + _ON_ROOM * ca.log(1 + crampedness)
            + _ON_REST * ca.log(1 + 30 * unrest)
        )
        return {LOSS: loss + _ON_WASTE * ca.log(1 + waste)}
