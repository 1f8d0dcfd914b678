"""The part of its bounds that a control is used in. All that needs a control's scale takes it from there.

A bound of 1e6 often stands for none. As a scale it would drown every solution in the solver's tolerance.
"""

import functools

import casadi as ca
import numpy as np

from ...common.checks import Floats
from .. import transcription
from ..problem import Problem
from ..symbols import column, evaluate_rows
from ..transcription import resting_control

_LOOSE = 30.0  # times as far as a control is of any use, a bound is too far to give the scale
_LOOSE_FOR_LIBRARIES, _MARGIN = 10.0, 1.5  # the same for what solutions use; and the room that they are left
_UNUSED = 1e-6  # of the range
_RATIO, _FINE_RATIO, _SPAN = 8.0, 2**0.5, 1e25  # of probes: from one size to the next, and from the first to the last
_POINTS, _STEPS = 12, 6


def with_usual_range(problem: Problem, points: Floats) -> Problem:
    """With the range that is of use around these points of its coordinates, unless it has been given one."""
    if problem.vetted or problem.has_control_range:
        return problem
    situations = evaluate_rows(problem.functions["lift"], points[:: -(-len(points) // _POINTS)])
    situations[0][:, len(problem.state_names) - problem.remembered :] = resting_control(problem)[: problem.remembered]
    sizes, reach = _useful_sizes(problem, *situations), _reach(problem, problem.control_bounds)
    if problem.functions["inequality"].numel_out(0):
        allowed = _allowed_sizes(problem, *situations)
        sizes = np.where((allowed > 0) & ((allowed < sizes) | (sizes == 0)), allowed, sizes)
    return _within(problem, np.where((sizes > 0) & (_LOOSE * sizes < reach), sizes, reach))


def with_range_of_solutions(problem: Problem, controls: Floats) -> Problem:
    """`controls` are rows of solutions from all over its ranges."""
    used, reach = _reach(problem, controls), _reach(problem, problem.control_bounds)
    sizes = np.where(_LOOSE_FOR_LIBRARIES * used < reach, _MARGIN * used, reach)
    usual = _reach(problem, problem.control_range)
    return _within(problem, np.where(used > _UNUSED * usual, sizes, usual))


def with_range_of(model: Problem, problem: Problem) -> Problem:
    """The second has the same controls, and perhaps other bounds."""
    is_narrowed = (model.control_range != model.control_bounds).any(axis=0)
    return _within(problem, np.where(is_narrowed, _reach(model, model.control_range), np.inf))


def uses_its_bounds(problem: Problem, controls: Floats) -> bool:
    """Whether these rows go so far that more solutions could not change the range."""
    return bool((_LOOSE_FOR_LIBRARIES * _reach(problem, controls) >= _reach(problem, problem.control_bounds)).all())


def _reach(problem: Problem, controls: Floats) -> Floats:
    return np.abs(controls - resting_control(problem)).max(axis=0, initial=0)


def _within(problem: Problem, sizes: Floats) -> Problem:
    """With a range of these sizes to both sides of rest, so that a mirror maps it onto itself."""
    rest, bounds = resting_control(problem), problem.control_bounds
    sides = np.where(sizes < _reach(problem, bounds), np.clip([rest - sizes, rest + sizes], *bounds), bounds)
    return problem if np.array_equal(sides, problem.control_range) else problem.with_control_range(sides)


def _probes(problem: Problem, i: int, ratio: float) -> tuple[Floats, Floats]:
    """Sizes that are powers of `ratio`, and the controls at rest with control i moved by each. All keep the bounds."""
    rest, reach = resting_control(problem), _reach(problem, problem.control_bounds)[i]
    largest, count = np.floor(np.log(reach) / np.log(ratio)), np.log(_SPAN) / np.log(ratio)
    moves = np.outer([1, -1], ratio ** (largest - np.arange(count))).ravel()
    controls = rest + np.outer(moves, np.arange(len(rest)) == i)
    kept = (controls == controls.clip(*problem.control_bounds)).all(axis=1) & (np.abs(moves) > 1e-9 * abs(rest[i]))
    return np.abs(moves[kept]), controls[kept]


def _at_each(function: ca.Function, states: Floats, controls: Floats, known: Floats) -> list[Floats]:
    """For each control at each point. The results have the shape (controls, points, entries)."""
    rows = np.tile(states, (len(controls), 1)), controls.repeat(len(states), axis=0), np.tile(known, (len(controls), 1))
    return [each.reshape(len(controls), len(states), each.shape[1]) for each in evaluate_rows(function, *rows)]


def _allowed_sizes(problem: Problem, states: Floats, parameters: Floats) -> Floats:
    """For each control, the size beyond which it breaks an inequality that holds at rest; 0 if any does."""
    x, u, known = transcription.stage_symbols(problem)
    limits = problem.functions["inequality"](x, u, transcription.parameters_within(problem, known, 0))
    function, knowns = ca.Function("limits", [x, u, known], [limits]), _knowns(problem, parameters)[0]
    (at_rest,), sizes = _at_each(function, states, resting_control(problem)[np.newaxis], knowns), []
    for i in range(u.numel()):
        probes, controls = _probes(problem, i, _FINE_RATIO)
        breaks = (_at_each(function, states, controls, knowns)[0] > 0) & (at_rest <= 0)
        sizes.append(_FINE_RATIO * probes[~np.all(breaks.any(axis=2), axis=1)].max(initial=0))
    return np.array(sizes)


@np.errstate(all="ignore")
def _useful_sizes(problem: Problem, states: Floats, parameters: Floats) -> Floats:
    """For each control, a size beyond which it is of no use at any point; 0 if none is of use.

    No Pareto plan has a step that costs more, in every objective that it changes, than the whole horizon does at rest.
    """
    pulse, knowns, rest = _pulse(problem), _knowns(problem, parameters), resting_control(problem)[np.newaxis]
    at_rest = [_at_each(pulse, states, rest, known) for known in knowns]
    budgets = problem.horizon * np.max([np.abs(costs) for costs, _ in at_rest], axis=0)
    (resting_costs, resting_limits), sizes = at_rest[0], []
    for i in range(len(problem.control_names)):
        probes, controls = _probes(problem, i, _RATIO)
        costs, limits = _at_each(pulse, states, controls, knowns[0])
        rises = costs - resting_costs
        pays = ((np.abs(rises) > 1e-9 * budgets) & (rises <= budgets) & (budgets > 0)).any(axis=2)
        breaks = ((limits > 2 * np.abs(resting_limits)) & (resting_limits != 0)).any(axis=2)
        sizes.append(_RATIO * probes[(pays & ~breaks).any(axis=1)].max(initial=0))
    return np.array(sizes)


def _knowns(problem: Problem, parameters: Floats) -> list[Floats]:
    """What some steps along the horizon know, from the first on. They differ only in their forecasts."""
    p = transcription.symbols(problem)[2]
    steps = np.unique(np.linspace(0, problem.horizon - 1, _STEPS if problem.forecast.names else 1).astype(int))
    knowns = [transcription.known_at(problem, p, step) for step in steps.tolist()]
    return evaluate_rows(ca.Function("knowns", [p], knowns), parameters)


@functools.lru_cache(maxsize=4)
def _pulse(problem: Problem) -> ca.Function:
    """A step under the control, one at rest, and the end -> the costs and each violation; and the inequalities.

    The control counts as having been held before, since a plan can reach in many steps what it cannot in one.
    """
    x, u, known = transcription.stage_symbols(problem)
    rest, stage = ca.DM(resting_control(problem)), transcription.stage(problem)
    middle, first_costs, limits = stage(transcription.with_last(problem, x, u), u, known)
    end, costs, _ = stage(transcription.with_last(problem, middle, rest), rest, known)
    last_costs, last_limits = transcription.terminal(problem)(end, known)
    of_step = transcription.excesses(problem, limits, "equality")
    violations = [
        ca.fmax(each, 0) for each in (*of_step, *transcription.excesses(problem, last_limits, "terminal_equality"))
    ]
    inequalities = of_step[: len(of_step) - problem.functions["equality"].numel_out(0)]
    return ca.Function(
        "pulse", [x, u, known], [column([first_costs + costs + last_costs, *violations]), column(inequalities)]
    )
