"""The online phase (Algorithm 3): from an observation and a preference to actions, through a pipeline and a law.

A compiled law is a kernel `(its arrays, point, weights, controls, outside) -> bool`. It writes the controls of all
steps, flat. For each coordinate that it does not cover it adds 1 to `outside`, and it returns whether there was one.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..codegen.jit import direct, jit
from ..codegen.kernel import Kernel, call
from ..codegen.reference import address_of, call_at, pinned, reference_at
from ..common.checks import Flags, Floats, Integers
from ..common.copies import Linked
from ..errors import InputError
from ..problem.symbols import evaluate_rows
from .law import ControlLaw, checked_controls
from .pipeline import Pipeline, split_results

REFUSED, OK, CLAMPED = -1, 0, 1  # what a decision comes to, here and in the exported C
_QUERIES, _UNCOVERED, _OUTSIDE = range(3)  # the counts. From the last on there is one for each coordinate


class Decisions(NamedTuple):
    """A row for each observation."""

    actions: np.ndarray  # of all steps, flat
    memory: Floats
    statuses: Integers


class _Workspace(NamedTuple):
    """Each further argument of a kernel costs time in every call, so they take this by its address."""

    before: int = 0  # the addresses of the pipeline's halves, of the law's kernel and of its arrays
    after: int = 0
    law: int = 0
    arrays: int = 0
    steps: int = 0
    given: Floats = np.zeros(0)  # the observation and the memory
    found: Floats = np.zeros(0)  # the point, and what the second half needs
    controls: Floats = np.zeros(0)
    results: Floats = np.zeros(0)  # the action and the memory
    counts: Integers = np.zeros(0, np.int64)
    may_drop_out: Flags = np.zeros(0, bool)


_workspace_at = reference_at(_Workspace())


class Lookup(Linked):
    """A control law within a pipeline, made ready for queries. Only one without a memory can give several `steps`.

    Attributes:
        address: the last argument of `decide`; 0 if the law is not compiled.
        counts: of the queries, of those that were not covered, and of those for each coordinate.
    """

    def __init__(self, law: ControlLaw, pipeline: Pipeline, steps: int = 1) -> None:
        self._law, self._steps, self._pipeline = law, steps, pipeline
        self._halves, self._compiled = pipeline.around_library(law.recipe.problem), law.compiled(steps)
        self.counts, self.address = np.zeros(_OUTSIDE + len(law.recipe.grid), np.int64), 0
        self._link()

    def _link(self) -> None:
        if not self._compiled:
            return
        (kernel, arrays), (before, after), vector = self._compiled, self._halves, np.zeros(1)
        law, pinned_arrays = address_of(kernel, arrays, vector, vector, vector, self.counts), pinned(arrays)
        addresses = Kernel(before).address, Kernel(after).address, law, pinned_arrays.ctypes.data
        sizes = before.numel_in(0), before.numel_out(0), self._steps * after.numel_in(1), after.numel_out(0)
        workspace = _Workspace._make(
            [*addresses, self._steps, *map(np.zeros, sizes), self.counts, self._pipeline.may_drop_out]
        )
        self._pins = pinned(workspace), workspace, pinned_arrays
        self.address = self._pins[0].ctypes.data

    @functools.cached_property
    def decide_one(self) -> Callable[..., int]:
        """`decide`, for a float32 observation and action."""
        single, double = np.zeros(1, np.float32), np.zeros(1)
        return direct(decide, single, double, single, double, self.address)

    def __call__(
        self, observations: Floats, weights: Floats, memory: Floats | None = None, kind: type = np.float32
    ) -> Decisions:
        """`weights` has a row for each observation, or one for all."""
        count = len(observations)
        actions: np.ndarray = np.empty((count, self._steps * self._pipeline.actions), kind)
        memory = np.empty((count, 0)) if memory is None else memory.copy()
        decisions = Decisions(actions, memory, np.empty(count, np.int64))
        decide_all = _decide_rows if self._compiled else self._decide_in_python
        if (refused := decide_all(observations, weights, *decisions, self.address)) >= 0:
            raise InputError(f"the problem's symmetries give no finite coordinates for {observations[refused]}")
        return decisions

    def _decide_in_python(
        self, observations: Floats, weights: Floats, actions: np.ndarray, memory: Floats, statuses: Integers, _: int
    ) -> int:
        (found,) = evaluate_rows(self._halves[0], np.hstack([observations, memory]))
        if np.isnan(found).any():
            return int(np.isnan(found).any(axis=1).argmax())
        points, carried = np.hsplit(found, [len(self._law.recipe.grid)])
        controls, outside = checked_controls(self._law, points, weights), self._law.outside(points)
        self.counts[:] += len(points), outside.any(axis=1).sum(), *outside.sum(axis=0)
        for step, of_step in enumerate(np.hsplit(actions, self._steps)):
            (results,) = evaluate_rows(self._halves[1], carried, controls[:, step])
            of_step[:], memory[:] = split_results(results, self._pipeline)
        statuses[:] = np.where(outside.any(axis=1), CLAMPED, OK)
        return -1

    def __getstate__(self) -> dict:
        return {name: value for name, value in vars(self).items() if name not in ("decide_one", "_pins")}


@jit
def decide(observation: np.ndarray, weights: Floats, actions: np.ndarray, memory: Floats, address: int) -> int:
    """Write the actions of all steps, flat, and update the memory. A decision that is REFUSED has changed nothing."""
    workspace = _workspace_at(address)
    given, found, results, counts = workspace.given, workspace.found, workspace.results, workspace.counts
    if len(observation) + len(memory) != len(given):
        return REFUSED
    for i in range(len(observation)):
        given[i] = observation[i]
        if not (math.isfinite(given[i]) or workspace.may_drop_out[i]):
            return REFUSED
    for i in range(len(memory)):
        given[len(observation) + i] = memory[i]
    call(workspace.before, (given, found))
    for i in range(len(found)):
        if math.isnan(found[i]):
            return REFUSED

    controls, outside, width = workspace.controls, counts[_OUTSIDE:], len(results) - len(memory)
    law = workspace.arrays, found, weights, controls, outside
    uncovered = call_at(workspace.law, law, len(given) > 0)  # the last is any boolean
    counts[_QUERIES] += 1
    counts[_UNCOVERED] += uncovered

    inputs = len(controls) // workspace.steps
    for step in range(workspace.steps):
        call(workspace.after, (found[len(outside) :], controls[step * inputs :], results))
        for j in range(width):
            actions[step * width + j] = results[j]
    for i in range(len(memory)):  # it ends with the action, which is remembered as the environment gets it
        memory[i] = results[width + i] if i < len(memory) - width else actions[i - (len(memory) - width)]
    return CLAMPED if uncovered else OK


@jit
def _decide_rows(
    observations: Floats, weights: Floats, actions: np.ndarray, memory: Floats, statuses: Integers, address: int
) -> int:
    """Returns the first row that is refused, or -1."""
    for i in range(len(observations)):
        statuses[i] = decide(observations[i], weights[min(i, len(weights) - 1)], actions[i], memory[i], address)
        if statuses[i] == REFUSED:
            return i
    return -1
