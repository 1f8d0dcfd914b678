"""The Pareto sets of many nodes, in the compact form that a library keeps."""

from typing import NamedTuple

import numpy as np

from ...common.checks import Floats, Integers, Singles
from ...pareto.algorithm.node import Solutions
from ...pareto.algorithm.plan import slot_preferences
from ...pareto.status import Status
from ..recipe import Recipe


class Entries(NamedTuple):
    """One row for each node. A front with fewer points than slots repeats its last."""

    controls: Singles  # (nodes, slots, stored steps, inputs)
    ideals: Floats  # (nodes, objectives)
    excesses: Singles  # (nodes, slots, objectives): objectives less the ideal, which float32 resolves
    counts: np.ndarray
    statuses: np.ndarray
    violations: Singles

    def rows(self, nodes: Integers) -> "Entries":
        return Entries._make(array[nodes] for array in self)


def row_format(recipe: Recipe) -> dict[str, tuple[tuple[int, ...], np.dtype]]:
    """The shape and type of one node's row in each array."""
    objectives, inputs = len(recipe.problem.objective_names), len(recipe.problem.control_names)
    slots = len(slot_preferences(objectives, recipe.settings))
    return {
        "controls": ((slots, recipe.stored_steps, inputs), np.dtype("<f4")),
        "ideals": ((objectives,), np.dtype("<f8")),
        "excesses": ((slots, objectives), np.dtype("<f4")),
        "counts": ((), np.dtype("<u2")),
        "statuses": ((), np.dtype("u1")),
        "violations": ((), np.dtype("<f4")),
    }


def unsolved(recipe: Recipe, nodes: int) -> Entries:
    entries = Entries(**{name: np.zeros((nodes, *shape), dtype) for name, (shape, dtype) in row_format(recipe).items()})
    entries.statuses[:] = Status.UNUSED
    return entries


def compact(recipe: Recipe, solved: Solutions) -> Entries:
    nodes, slots, _ = solved.controls.shape
    controls = solved.controls.reshape(nodes, slots, recipe.problem.horizon, -1)[:, :, : recipe.stored_steps]
    ideals = solved.objectives.min(axis=1)
    with np.errstate(invalid="ignore", over="ignore"):  # a failed node's values are not finite
        excesses = solved.objectives - ideals[:, np.newaxis]
        arrays = (controls, ideals, excesses, solved.counts, solved.statuses, solved.violations)
        return Entries(*(a.astype(dtype) for a, (_, dtype) in zip(arrays, row_format(recipe).values(), strict=True)))
