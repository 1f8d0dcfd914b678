"""The online phase (Algorithm 3): from an observation and a preference to actions, through any control law.

A compiled law is a kernel `(its arrays, point, weights, controls, outside) -> bool`. It writes the controls of all
steps, flat. For each coordinate that it does not cover it adds 1 to `outside`, and it returns whether there was one.
"""

import functools
import math
from collections.abc import Callable

import casadi as ca
import numpy as np

from ..codegen.jit import direct, jit
from ..codegen.kernel import Kernel, call
from ..codegen.reference import address_of, call_at, pinned
from ..common.checks import Floats, Integers
from ..problem.problem import Problem
from ..problem.symbols import evaluate_rows
from ..problem.transcription import admissible
from .law import ControlLaw, checked_controls

# The kernels' integers are in one array, since each further argument costs time in every call. The first four are
# addresses. From QUERIES on they count: all queries, those that were not covered, and those for each coordinate.
_LOCATE, _RESTORE, _LAW, _ARRAYS, _INPUTS, _QUERIES, _UNCOVERED, _OUTSIDE = range(8)
_OBSERVATION, _POINT, _CONTROL = range(3)  # rows of the scratch array


def outer_functions(problem: Problem, situation: ca.Function, action: ca.Function) -> tuple[ca.Function, ca.Function]:
    """What comes before the tables and after: observation -> point, and observation, its control -> action."""
    observation, control = ca.SX.sym("observation", situation.numel_in(0)), ca.SX.sym("u", action.numel_in(1))
    state, parameters = situation(observation)
    # Turning a control back may carry it out of a box of bounds, by the error of the interpolation.
    bounded = admissible(problem, state, problem.functions["restore"](state, parameters, control))
    return (
        ca.Function("locate", [observation], [problem.functions["reduce"](state, parameters)], {"cse": True}),
        ca.Function("restore", [observation, control], [action(observation, bounded)], {"cse": True}),
    )


class Lookup:
    """A control law made ready for queries.

    Args:
        situation: observation -> state, parameters.
        action: observation, control -> action.
        steps: how many steps of the control sequence a query returns.

    Attributes:
        arguments: the last ones of `decide`; empty if the law is not compiled.
    """

    def __init__(self, law: ControlLaw, situation: ca.Function, action: ca.Function, steps: int) -> None:
        problem = law.recipe.problem
        self._law, self._steps, self._inputs = law, steps, len(problem.control_names)
        self._maps, self._compiled = outer_functions(problem, situation, action), law.compiled(steps)
        self._integers = np.zeros(_OUTSIDE + len(problem.coordinates), np.int64)
        scratch = np.zeros((3, max(situation.numel_in(0), len(problem.coordinates), steps * self._inputs)))
        self.arguments = (self._integers, scratch) if self._compiled else ()
        self._link()

    def _link(self) -> None:
        if self._compiled:
            (kernel, arrays), vector = self._compiled, np.zeros(1)
            law = address_of(kernel, arrays, vector, vector, vector, self._integers)
            self._pin, maps = pinned(arrays), (Kernel(each).address for each in self._maps)
            self._integers[:_QUERIES] = *maps, law, self._pin.ctypes.data, self._inputs

    @property
    def counts(self) -> Integers:
        """Of the queries, of those that were not covered, and of those for each coordinate."""
        return self._integers[_QUERIES:]

    @functools.cached_property
    def decide_one(self) -> Callable[..., bool]:
        """`decide`, for a float32 observation and action."""
        single = np.zeros(1, np.float32)
        return direct(decide, single, np.zeros(1), single, *self.arguments)

    def __call__(self, observations: Floats, weights: Floats, kind: type) -> np.ndarray | None:
        """(rows, steps, inputs), or None if a row has no finite point. `weights` has a row for each, or one for all."""
        actions: np.ndarray = np.empty((len(observations), self._steps * self._inputs), kind)
        finite = (_decide_rows if self._compiled else self._in_python)(observations, weights, actions, *self.arguments)
        return actions.reshape(-1, self._steps, self._inputs) if finite else None

    def _in_python(self, observations: Floats, weights: Floats, actions: np.ndarray) -> bool:
        (points,) = evaluate_rows(self._maps[0], observations)
        if np.isnan(points).any():
            return False
        controls, outside = checked_controls(self._law, points, weights), self._law.outside(points)
        self.counts[:] += len(points), outside.any(axis=1).sum(), *outside.sum(axis=0)
        steps = [evaluate_rows(self._maps[1], observations, controls[:, i])[0] for i in range(self._steps)]
        actions[:] = np.hstack(steps)
        return True

    def __getstate__(self) -> dict:
        return {name: value for name, value in vars(self).items() if name != "decide_one"}

    def __setstate__(self, state: dict) -> None:
        vars(self).update(state)
        self._link()  # an address means nothing to a copy


@jit
def decide(observation: np.ndarray, weights: Floats, actions: np.ndarray, integers: Integers, scratch: Floats) -> bool:
    """Write the actions of all steps, flat. Returns False, counting nothing, for a point that is not finite."""
    seen, point, control, outside = scratch[_OBSERVATION], scratch[_POINT], scratch[_CONTROL], integers[_OUTSIDE:]
    for i in range(len(observation)):
        seen[i] = observation[i]
        if not math.isfinite(seen[i]):
            return False
    call(integers[_LOCATE], (seen, point))
    for i in range(len(outside)):
        if math.isnan(point[i]):
            return False
    law = integers[_ARRAYS], point, weights, control, outside
    integers[_UNCOVERED] += call_at(integers[_LAW], law, len(seen) > 0)  # the last is any boolean
    integers[_QUERIES] += 1
    for first in range(0, len(actions), integers[_INPUTS]):
        call(integers[_RESTORE], (seen, control[first:], control[first:]))
    for j in range(len(actions)):
        actions[j] = control[j]
    return True


@jit
def _decide_rows(
    observations: Floats, weights: Floats, actions: np.ndarray, integers: Integers, scratch: Floats
) -> bool:
    finite = True
    for row in range(len(observations)):
        finite &= decide(observations[row], weights[min(row, len(weights) - 1)], actions[row], integers, scratch)
    return finite
