"""Whether a control law can be trusted from an observation on: it covers the point, and will break no constraint."""

from typing import Any

import casadi as ca
import numpy as np

from ..codegen.jit import jit
from ..codegen.kernel import Kernel, call
from ..codegen.reference import address_of, call_at, pinned
from ..common.checks import Floats, Integers
from ..pareto.solvers.scalar import FEASIBILITY
from ..problem import transcription
from ..problem.symbols import column
from .fitted.model import excess
from .law import ControlLaw, checked_controls


class Foresight:
    """It drives the problem's model under the law, over the horizon. `situation` is the task's."""

    def __init__(self, law: ControlLaw, situation: ca.Function) -> None:
        problem, self._law = law.recipe.problem, law
        (x, u, p), maps = transcription.symbols(problem), problem.functions
        observation, is_equality = situation.sx_in(0), transcription.constraint_rows(problem)[1]
        applied = transcription.admissible(problem, x, maps["restore"](x, p, u))
        end, _, constraints = transcription.stage(problem)(x, applied, transcription.known_at(problem, p, 0))
        later = transcription.parameters_after(problem, p, problem.h)

        def row(worst: Any, state: ca.SX, parameters: ca.SX) -> ca.SX:
            """The point, the worst violation on the way to it, and the situation."""
            return ca.densify(column([maps["reduce"](state, parameters), worst, state, parameters]))

        worst = ca.mmax(column([0, excess(constraints, is_equality)]))
        self._begin = Kernel(ca.Function("begin", [observation], [row(0, *situation(observation))]))
        self._step = Kernel(ca.Function("step", [column([x, p, u])], [row(worst, end, later)]))
        self._steps, self._sizes = problem.horizon * (constraints.numel() > 0), (len(problem.coordinates), u.numel())
        self._link()

    def _link(self) -> None:
        self._compiled, self._outside = self._law.compiled(1), np.zeros(self._sizes[0], np.int64)
        if self._compiled:
            (kernel, arrays), vector = self._compiled, np.zeros(1)
            self._pin = pinned(arrays)
            law = address_of(kernel, arrays, vector, vector, vector, self._outside)
            self._integers = np.array([law, self._pin.ctypes.data, self._step.address, self._steps, self._sizes[1]])

    def __setstate__(self, state: dict) -> None:
        vars(self).update(state)
        self._link()  # an address means nothing to a copy

    def doubts(self, observation: np.ndarray, weights: Floats) -> bool:
        row, (count, inputs) = self._begin(observation.astype(float)), self._sizes
        if self._compiled:
            return bool(_doubts(self._integers, np.concatenate([row, np.zeros(inputs)]), weights, self._outside))
        if self._law.outside(row[np.newaxis, :count]).any():
            return True
        for _ in range(self._steps):
            control = checked_controls(self._law, row[np.newaxis, :count], weights[np.newaxis])[0, 0]
            row = self._step(np.concatenate([row[count + 1 :], control]))
            if not (row[count] <= FEASIBILITY and np.isfinite(row).all()):
                return True
        return False


@jit
def _doubts(integers: Integers, row: Floats, weights: Floats, outside: Integers) -> bool:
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
