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

_LOOSE = 30.0  # times as far as a control is of any use, a bound is too far to give the scale
_LOOSE_FOR_LIBRARIES, _MARGIN = 10.0, 1.5  # the same for what solutions use; and the room that they are left
_UNUSED = 1e-6  # of the range
_RATIO, _SIZES = 8.0, 28  # of the probes: from one size to the next, and how many there are
_POINTS, _STEPS = 12, 6


def with_usual_range(problem: Problem, points: Floats) -> Problem:
    """With the range that is of use around these points of its coordinates, unless it has been given one."""
    if problem.vetted or problem.has_control_range:
        return problem
    sizes, reach = (
        _useful_sizes(problem, points[:: -(-len(points) // _POINTS)]),
        _reach(problem, problem.control_bounds),
    )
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
    return np.abs(controls - transcription.resting_control(problem)).max(axis=0, initial=0)


def _within(problem: Problem, sizes: Floats) -> Problem:
    """With a range of these sizes to both sides of rest, so that a mirror maps it onto itself."""
    rest, bounds = transcription.resting_control(problem), problem.control_bounds
    sides = np.where(sizes < _reach(problem, bounds), np.clip([rest - sizes, rest + sizes], *bounds), bounds)
    return problem if np.array_equal(sides, problem.control_range) else problem.with_control_range(sides)


@np.errstate(all="ignore")
def _useful_sizes(problem: Problem, points: Floats) -> Floats:
    """For each control, a size beyond which it is of no use at any point; 0 if none is of use.

    No Pareto plan has a step that costs more, in every objective that it changes, than the whole horizon does at rest.
    """
    x, u, p = transcription.symbols(problem)
    steps = np.unique(np.linspace(0, problem.horizon - 1, _STEPS).astype(int)).tolist()
    knowns = ca.Function("knowns", [p], [column([transcription.known_at(problem, p, k) for k in steps])])
    states, parameters = evaluate_rows(problem.functions["lift"], points)
    known = evaluate_rows(knowns, parameters)[0].reshape(len(points), len(steps), -1)
    rest, sizes = transcription.resting_control(problem), np.zeros(u.numel())
    states[:, x.numel() - problem.remembered :] = rest[: problem.remembered]

    def pulses(controls: Floats, step: int) -> list[Floats]:
        """Each of the shape (controls, points, ...)."""
        rows = np.tile(states, (len(controls), 1)), controls.repeat(len(points), axis=0)
        found = evaluate_rows(_pulse(problem), *rows, np.tile(known[:, step], (len(controls), 1)))
        return [each.reshape(len(controls), len(points), -1) for each in found]

    at_rest = [pulses(rest[np.newaxis], step) for step in range(len(steps))]
    budgets = problem.horizon * np.max([np.abs(costs) for costs, _ in at_rest], axis=0)
    resting_costs, resting_limits = at_rest[0]
    for i, reach in enumerate(_reach(problem, problem.control_bounds)):
        probes = _RATIO ** (np.floor(np.log(reach) / np.log(_RATIO)) - np.arange(_SIZES))
        controls = np.tile(rest, (2 * _SIZES, 1))
        controls[:, i] += np.concatenate([probes, -probes])
        costs, limits = pulses(controls, 0)
        rises = costs - resting_costs
        pays = ((np.abs(rises) > 1e-9 * budgets) & (rises <= budgets) & (budgets > 0)).any(axis=2)
        breaks = ((limits > 2 * np.abs(resting_limits)) & (resting_limits != 0)).any(axis=2)
        allowed = (controls == controls.clip(*problem.control_bounds)).all(axis=1)
        allowed &= np.tile(probes, 2) > 1e-12 * abs(rest[i])
        useful = allowed & (pays & ~breaks).any(axis=1)
        sizes[i] = _RATIO * np.tile(probes, 2)[useful].max(initial=0)
    return sizes


@functools.lru_cache(maxsize=4)
def _pulse(problem: Problem) -> ca.Function:
    """A step under the control, one at rest, and the end -> the costs and each violation; and the inequalities.

    The control counts as having been held before, since a plan can reach in many steps what it cannot in one.
    """
    x, u, known = transcription.stage_symbols(problem)
    rest, stage = ca.DM(transcription.resting_control(problem)), transcription.stage(problem)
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
