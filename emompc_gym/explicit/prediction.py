"""Predicting the closed loop under a control law, to tell when the online solver must take over."""

from typing import Any

import casadi as ca
import numpy as np

from ..codegen.jit import jit
from ..codegen.kernel import call
from ..codegen.reference import address_of, call_at, pinned
from ..common.checks import Floats, Integers
from ..common.copies import Linked
from ..pareto.solvers.scalar import FEASIBILITY
from ..problem import transcription
from ..problem.symbols import column, compiled
from .law import ControlLaw, checked_controls
from .pipeline import Pipeline, restored


class Prediction(Linked):
    """It simulates the problem's model under the law, over the horizon, from what the pipeline senses."""

    def __init__(self, law: ControlLaw, pipeline: Pipeline) -> None:
        problem, self._law = law.recipe.problem, law
        (x, u, p), maps = transcription.symbols(problem), problem.functions
        given = ca.SX.sym("given", len(pipeline.names) + pipeline.memory)
        applied = restored(problem, x, p, u)
        end, _, constraints = transcription.stage(problem)(x, applied, transcription.known_at(problem, p, 0))
        later = transcription.parameters_after(problem, p, problem.h)

        def row(worst: Any, state: ca.SX, parameters: ca.SX) -> ca.SX:
            """The point, the worst violation on the way to it, and the situation."""
            return column([maps["reduce"](state, parameters), worst, state, parameters])

        self._begin = compiled([given], [row(0, *pipeline.situation(given))])
        self._step = compiled([x, p, u], [row(transcription.worst_violation(problem, of_step=constraints), end, later)])
        self._steps, self._sizes = problem.horizon * (constraints.numel() > 0), (len(problem.coordinates), u.numel())
        self._link()

    def _link(self) -> None:
        self._compiled, self._outside = self._law.compiled(1), np.zeros(self._sizes[0], np.int64)
        if self._compiled:
            (kernel, arrays), vector = self._compiled, np.zeros(1)
            self._pin = pinned(arrays)
            law = address_of(kernel, arrays, vector, vector, vector, self._outside)
            self._integers = np.array([law, self._pin.ctypes.data, self._step.address, self._steps, self._sizes[1]])

    def is_unsafe(self, observation: np.ndarray, memory: Floats, weights: Floats) -> bool:
        """Whether the law does not cover the point, or will break a constraint."""
        row, (count, inputs) = self._begin(np.concatenate([observation, memory], dtype=float)), self._sizes
        if self._compiled:
            return bool(_is_unsafe(self._integers, np.concatenate([row, np.zeros(inputs)]), weights, self._outside))
        if self._law.outside(row[np.newaxis, :count]).any():
            return True
        for _ in range(self._steps):
            control = checked_controls(self._law, row[np.newaxis, :count], weights[np.newaxis])[0, 0]
            row = self._step(np.concatenate([row[count + 1 :], control]))
            if not (row[count] <= FEASIBILITY and np.isfinite(row).all()):
                return True
        return False


@jit
def _is_unsafe(integers: Integers, row: Floats, weights: Floats, outside: Integers) -> bool:
    """`row` has room for the control at its end."""
    law, arrays, step, steps, inputs = integers[0], integers[1], integers[2], integers[3], integers[4]
    arguments = arrays, row, weights, row[len(row) - inputs :], outside
    if call_at(law, arguments, steps > 0):
        return True
    for _ in range(steps):
        call(step, (row[len(outside) + 1 :], row))
        total = 0.0
        for value in row:
            total += value
        if not (row[len(outside)] <= FEASIBILITY and np.isfinite(total)):
            return True
        call_at(law, arguments, steps > 0)
    return False
