"""Algorithm 2 of the paper, for one node and for many."""

from typing import Any, NamedTuple

import numpy as np

from ...codegen.jit import helper, jit_threaded
from ...codegen.reference import by_reference
from ...codegen.vectors import copy
from ...common.checks import Flags, Floats, Integers
from ..solvers.newton import Newton
from ..status import Status
from .continuation import space_evenly
from .dominance import keep_undominated, remove_tails, replace_improper
from .minima import find_feasible, find_minima, find_weighted_minima, normalise, revise_minima, sharpen_minima
from .partial_front import PartialFront, Plan, move, normalised, trial_slot
from .reference_points import fill_gaps, sweep
from .scales import measure_scales

_SOLVED, _COLLAPSED, _UNDEFINED = int(Status.SOLVED), int(Status.COLLAPSED), int(Status.UNDEFINED)
_SHORT_REST = 0.25  # of an objective's range, once the tails are gone


class Solutions(NamedTuple):
    """The fronts of many nodes. A front with fewer points than slots repeats its last."""

    controls: Floats  # (nodes, slots, steps * inputs)
    objectives: Floats  # (nodes, slots, objectives)
    counts: Integers
    statuses: Integers
    violations: Floats


def empty_solutions(nodes: int, plan: Plan) -> Solutions:
    slots, objectives = plan.targets.shape
    return Solutions(
        controls=np.zeros((nodes, slots, plan.starts.shape[1])),
        objectives=np.full((nodes, slots, objectives), np.nan),
        counts=np.ones(nodes, dtype=np.int64),
        statuses=np.full(nodes, _UNDEFINED, dtype=np.int64),
        violations=np.full(nodes, np.nan),
    )


@helper
def solve_node(backend: Any, front: PartialFront, plan: Plan, out: Solutions, node: int, follows: bool) -> None:
    """Write a node's front. If it `follows` the node before, that one's scalar minima are its starts."""
    warm = follows and out.statuses[node - 1] <= _COLLAPSED
    if warm:
        for objective in range(len(plan.minima)):
            copy(out.controls[node - 1, plan.minima[objective]], front.guesses[objective])
    measure_scales(backend, front)
    if not find_feasible(backend, front, plan):
        count = 1
    elif plan.weighted:
        find_weighted_minima(backend, front, plan, warm)
        count = trial_slot(front)
    else:
        find_minima(backend, front, plan, warm)
        sharpen_minima(backend, front, plan)
        revise_minima(backend, front, plan)
        count = _solve_front(backend, front, plan)
    status, violation = _SOLVED, 0.0
    for slot in range(trial_slot(front)):
        source = min(slot, count - 1)
        copy(front.controls[source], out.controls[node, slot])
        copy(front.objectives[source], out.objectives[node, slot])
        status, violation = max(status, front.statuses[source]), max(violation, front.violations[source])
    out.counts[node], out.violations[node] = count, violation
    out.statuses[node] = _COLLAPSED if count == 1 and status == _SOLVED else status


@helper
def _solve_front(backend: Any, front: PartialFront, plan: Plan) -> int:
    """From the scalar minima to the front, in the first slots. Returns how many points it has."""
    for _ in range(3):
        only = normalise(front, plan)
        if only >= 0:
            move(front, only, 0)
            return 1
        sweep(backend, front, plan)
        if not revise_minima(backend, front, plan):
            break
    if len(front.ideal) > 2:
        replace_improper(front, plan.epsilon)
        return trial_slot(front)
    count = fill_gaps(backend, front, _trim(backend, front, plan))
    return keep_undominated(front, space_evenly(backend, front, count)) if plan.even else count


@helper
def _trim(backend: Any, front: PartialFront, plan: Plan) -> int:
    """Keep the proper points. If the tails were most of the front, what is left gets all the targets."""
    aspect = front.span[1] / front.span[0]  # trade-offs stay those of the whole front
    for attempt in range(4):
        skew = front.span[1] / front.span[0] / aspect
        count = remove_tails(
            front, keep_undominated(front, trial_slot(front)), plan.epsilon * skew, plan.epsilon / skew
        )
        if attempt == 3 or count < 2 or _share_left(front, count) > _SHORT_REST:
            break
        move(front, count - 1, plan.minima[1])
        if normalise(front, plan) >= 0:
            break
        sweep(backend, front, plan)
    return count


@helper
def _share_left(front: PartialFront, count: int) -> float:
    """Of the objective whose range has shrunk most."""
    last = count - 1
    return min(
        normalised(front, last, 0) - normalised(front, 0, 0), normalised(front, 0, 1) - normalised(front, last, 1)
    )


@jit_threaded
def solve_nodes(
    newton: Newton,
    front: PartialFront,
    plan: Plan,
    states: Floats,
    parameters: Floats,
    starts: Floats,
    follows: Flags,
    out: Solutions,
) -> None:
    """Solve each node that `out.statuses` does not mark as undefined."""
    backend, draft, route, results = by_reference(newton), by_reference(front), by_reference(plan), by_reference(out)
    for node in range(len(states)):
        if results.statuses[node] != _UNDEFINED:
            copy(states[node], backend.shooting.states[0])
            copy(parameters[node], backend.shooting.parameters)
            copy(starts[node], draft.first_start)
            solve_node(backend, draft, route, results, node, follows[node])
