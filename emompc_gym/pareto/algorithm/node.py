"""Algorithm 2 of the paper, for one node and for many."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...codegen.jit import helper, jit_threaded
from ...codegen.reference import by_reference
from ...codegen.vectors import copy, fill
from ...common.checks import Flags, Floats, Integers
from ..solvers.scalar import Compiled, find_gains, start_at
from ..status import Status
from .continuation import space_evenly
from .dominance import keep_undominated, remove_tails, replace_improper
from .first_plan import ShortHorizon, plan_ahead
from .minima import (
    find_feasible,
    find_minima,
    find_weighted_minima,
    normalise,
    rescale_minima,
    rescale_weighted_minima,
    revise_minima,
)
from .partial_front import FEASIBLE, PartialFront, Plan, move, normalised, point_at, trial_slot
from .reference_points import fill_gaps, sweep
from .scales import measure_scales

_SOLVED, _COLLAPSED, _UNDEFINED = int(Status.SOLVED), int(Status.COLLAPSED), int(Status.UNDEFINED)
_SHORT_REST = 0.25  # of an objective's range, once the tails are gone
_MOST_SWEEPS = 3  # of the targets, while the minima change; and as many again while the tails go


class Nodes(NamedTuple):
    states: Floats
    parameters: Floats
    starts: Floats  # the first of each node's starts
    feedback: Floats  # for that start, or empty
    defined: Flags  # within the problem's domain
    follows: Flags  # to be started from the node before


class Solutions(NamedTuple):
    """The fronts of many nodes. A front with fewer points than slots repeats its last."""

    controls: Floats  # (nodes, slots, steps * inputs)
    objectives: Floats  # (nodes, slots, objectives)
    counts: Integers
    statuses: Integers
    violations: Floats
    # Empty unless gains are asked for:
    feedback: Floats  # (nodes, slots, ...), as in `solvers.stages`
    slopes: Floats  # (nodes, slots, objectives)


def empty_solutions(nodes: int, plan: Plan, feedback_size: int = 0) -> Solutions:
    slots, objectives = plan.targets.shape
    return Solutions(
        np.empty((nodes, slots, plan.starts.shape[1])),
        np.empty((nodes, slots, objectives)),
        np.empty(nodes, dtype=np.int64),
        np.empty(nodes, dtype=np.int64),
        np.empty(nodes),
        np.zeros((nodes, slots, feedback_size)),
        np.zeros((nodes, slots, objectives if feedback_size else 0)),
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
        rescale_weighted_minima(backend, front, plan)
        count = trial_slot(front)
    else:
        find_minima(backend, front, plan, warm)
        rescale_minima(backend, front, plan)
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
    for _ in range(_MOST_SWEEPS):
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
    for attempt in range(_MOST_SWEEPS + 1):
        skew = front.span[1] / front.span[0] / aspect
        count = keep_undominated(front, trial_slot(front))
        count = remove_tails(front, count, plan.epsilon * skew, plan.epsilon / skew)
        if attempt == _MOST_SWEEPS or count < 2 or _share_left(front, count) > _SHORT_REST:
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


@helper
def _write_gains(backend: Any, front: PartialFront, out: Solutions, node: int) -> None:
    fill(front.goal.scales, 0.0)
    for slot in range(trial_slot(front)):
        source = min(slot, out.counts[node] - 1)
        if source == slot:
            copy(front.slopes[slot], front.goal.weights)
            find_gains(backend, front.goal, point_at(front, slot))
        copy(front.feedback[source], out.feedback[node, slot])
        copy(front.slopes[source], out.slopes[node, slot])


@helper
def solve_each(backend: Any, front: PartialFront, plan: Plan, window: Any, nodes: Nodes, out: Solutions) -> None:
    for node in range(len(nodes.defined)):
        if not nodes.defined[node]:
            for slot in range(trial_slot(front)):
                fill(out.controls[node, slot], 0.0)
                fill(out.objectives[node, slot], math.nan)
            out.counts[node], out.statuses[node], out.violations[node] = 1, _UNDEFINED, math.nan
            continue
        copy(nodes.starts[node], front.first_start)
        fill(front.first_feedback, 0.0)
        if nodes.feedback.shape[1]:
            copy(nodes.feedback[node], front.first_feedback)
        start_at(backend, nodes.states[node], nodes.parameters[node], 0)
        plan_ahead(backend, window, nodes.states[node], nodes.parameters[node], front)
        solve_node(backend, front, plan, out, node, nodes.follows[node])
        if out.feedback.shape[2] and out.statuses[node] <= FEASIBLE:
            _write_gains(backend, front, out, node)


@jit_threaded
def solve_natively(
    backend: Compiled, front: PartialFront, plan: Plan, window: ShortHorizon, nodes: Nodes, out: Solutions
) -> None:
    references = by_reference(backend), by_reference(front), by_reference(plan), by_reference(window)
    solve_each(*references, by_reference(nodes), by_reference(out))
