"""A problem in discrete time: the step, one stage of the horizon, and the whole horizon."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from ..common.checks import Flags, Floats
from .analysis.singularities import regularised
from .functions import OF_STATE, OF_STEP
from .integrators import rosenbrock, runge_kutta
from .problem import Problem
from .symbols import column, named_symbols


def symbols(problem: Problem) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Fresh symbols for state, control and parameters. They have the problem's names, as `replace` needs."""
    x, u, p = map(named_symbols, (problem.state_names, problem.control_names, problem.parameter_names))
    return x, u, p


def unreduced(problem: Problem) -> Problem:
    """The problem over all its states and parameters. A warm start would not survive a change of representative."""
    return problem.replace(symmetries=(), coordinates=None)


def with_fixed_parameters(problem: Problem, parameters: ca.SX) -> ca.SX:
    """`parameters`, with a number for each that the symmetries fix. Expressions in them are shorter."""
    _, lifted = problem.functions["lift"](ca.SX.sym("coordinates", len(problem.coordinates)))
    pairs = zip(lifted.elements(), parameters.elements(), strict=True)
    return column([value if value.is_constant() else symbol for value, symbol in pairs])


def stage_symbols(problem: Problem) -> tuple[ca.SX, ca.SX, ca.SX]:
    """For state, control, and what a step knows: the problem's own parameters, the forecasts at its start and end."""
    x, u, _ = symbols(problem)
    return x, u, ca.SX.sym("known", own_parameters(problem) + 2 * len(problem.forecast.names))


def own_parameters(problem: Problem) -> int:
    """How many of the parameters are not values of a forecast."""
    return len(problem.parameter_names) - len(problem.forecast.knots)


def own_parameter_names(problem: Problem) -> tuple[str, ...]:
    return problem.parameter_names[: own_parameters(problem)]


def own_state_names(problem: Problem) -> tuple[str, ...]:
    """Without those that hold the last control."""
    return problem.state_names[: len(problem.state_names) - problem.remembered]


@functools.lru_cache(maxsize=16)
def differentiable(problem: Problem) -> Mapping[str, ca.Function]:
    """Its functions, with the model's `regularised`. The package's own models keep clear of singular points."""
    names = () if problem.vetted else (*OF_STEP, *OF_STATE)
    return {**problem.functions, **{name: regularised(problem.functions[name]) for name in names}}


def unscaled(sides: Floats, scaled: Any) -> Any:
    """The controls of one or more steps, from symbols that are -1 and 1 at those two sides."""
    lower, upper = np.tile(sides, scaled.numel() // sides.shape[1])
    return ca.DM((lower + upper) / 2) + ca.DM((upper - lower) / 2) * scaled


def scaled_bounds(problem: Problem) -> Floats:
    """The control's bounds, where its range runs from -1 to 1."""
    beyond = problem.control_bounds - problem.control_range
    return np.array([[-1.0], [1.0]]) + 2 * beyond / np.ptp(problem.control_range, axis=0)


def resting_control(problem: Problem) -> np.ndarray:
    """The last control where none is known: zero, or the bound nearest to it."""
    return np.clip(0, *problem.control_bounds)


def known_at(problem: Problem, parameters: ca.SX, k: int, h: float | None = None) -> ca.SX:
    """What step k knows, if steps are `h` long. The end of the horizon knows what its last step does."""
    own, knots = ca.vertsplit(parameters, [0, own_parameters(problem), parameters.numel()])
    return column([own, *(problem.forecast.at(knots, (h or problem.h) * each) for each in (k, k + 1))])


def parameters_after(problem: Problem, parameters: ca.SX, time: float) -> ca.SX:
    """As they will be that much later, if the forecasts come true."""
    forecast = problem.forecast
    own, knots = ca.vertsplit(parameters, [0, own_parameters(problem), parameters.numel()])
    return column([own, *(forecast.at(knots, time + t)[i] for i in range(len(forecast.names)) for t in forecast.times)])


def parameters_within(problem: Problem, known: ca.SX, share: float) -> ca.SX:
    """The parameters of the problem's functions, at that share of a step."""
    first, count = own_parameters(problem), len(problem.forecast.names)
    own, start, end = ca.vertsplit(known, [0, first, first + count, first + 2 * count])
    return column([own, problem.forecast.held((1 - share) * start + share * end)])


@functools.lru_cache(maxsize=8)
def step(problem: Problem) -> ca.Function:
    """(state, control, known) -> the state one sample later, and each objective's cost on the way."""
    x, u, known = stage_symbols(problem)
    functions, count = differentiable(problem), problem.substeps

    def at(done: float, share: float = 0) -> ca.SX:
        return parameters_within(problem, known, (done + share) / count)

    if problem.discrete:
        return ca.Function(
            "step", [x, u, known], [functions[name](x, u, at(0)) for name in ("dynamics", "running_cost")]
        )
    end, cost = x, 0
    for i in range(count):
        end, part = substep(functions, problem.integrator, end, u, functools.partial(at, i), problem.h / count)
        cost += part
    if "passing_cost" in functions:
        cost += functions["passing_cost"](x, end, at(0))
    return ca.Function("step", [x, u, known], [with_last(problem, end, u), cost], {"cse": True})


def substep(
    functions: Mapping[str, ca.Function], integrator: str, x: ca.SX, u: ca.SX, at: Callable[[float], ca.SX], dt: Any
) -> tuple[ca.SX, ca.SX]:
    """The state `dt` later, and the costs on the way. `at` gives the parameters at a share of that time."""
    f, running = functions["dynamics"], functions["running_cost"]
    if integrator == "implicit":  # Radau's rule leaves out the start, where a fast transient would weigh too much
        third = rosenbrock(lambda state: f(state, u, at(1 / 6)), x, dt / 3)
        end = rosenbrock(lambda state: f(state, u, at(2 / 3)), third, 2 * dt / 3)
        return end, dt / 4 * (3 * running(third, u, at(1 / 3)) + running(end, u, at(1)))
    shares = iter((0, 0.5, 0.5, 1))
    end = runge_kutta(lambda state: f(state, u, at(next(shares))), x, dt)
    return end, dt / 2 * (running(x, u, at(0)) + running(end, u, at(1)))


def with_last(problem: Problem, state: ca.SX, control: ca.SX) -> ca.SX:
    """The state, with that as its last control if the problem remembers one."""
    return column([*state.elements()[: -problem.remembered], control]) if problem.remembered else state


def last_control(problem: Problem, state: ca.SX) -> ca.SX:
    return column(state.elements()[state.numel() - problem.remembered :])


def admissible(problem: Problem, state: ca.SX, control: ca.SX) -> ca.SX:
    """The nearest control that keeps the bounds on its rate and, before all, its own."""
    if problem.rate_bounds is not None:
        least, most = (last_control(problem, state) + problem.h * side for side in problem.rate_bounds)
        control = ca.fmin(ca.fmax(control, least), most)
    return ca.fmin(ca.fmax(control, problem.control_bounds[0]), problem.control_bounds[1])


def rate_limits(problem: Problem, state: ca.SX, control: ca.SX) -> list[ca.SX]:
    if problem.rate_bounds is None:
        return []
    rates = ((control - last_control(problem, state)) / problem.h).elements()
    pairs = zip((-1, 1), problem.rate_bounds.tolist(), strict=True)
    return [sign * (rates[i] - most) for sign, side in pairs for i, most in enumerate(side) if math.isfinite(most)]


@functools.lru_cache(maxsize=8)
def stage(problem: Problem) -> ca.Function:
    """(state, control, known) -> next state, costs, constraints with the equalities last."""
    x, u, known = stage_symbols(problem)
    end, cost = step(problem)(x, u, known)
    constraints = step_constraints(problem, x, u, end, known)
    return ca.Function("stage", [x, u, known], [end, cost, constraints], {"cse": True})


def step_constraints(problem: Problem, x: ca.SX, u: ca.SX, end: ca.SX, known: ca.SX) -> ca.SX:
    first, last = (parameters_within(problem, known, share) for share in (0, 1))
    constraints, before_replacing = [], with_last(problem, end, last_control(problem, x))
    for name in ("inequality", "equality"):
        function = differentiable(problem)[name]
        values = function(x, u, first), function(before_replacing, u, last)
        constraints += [values[side][i] for i, side in _imposed(problem, name)]
        constraints += rate_limits(problem, x, u) if name == "inequality" else []
    return column(constraints)


def worst_violation(problem: Problem, of_step: ca.SX) -> ca.SX:
    """Among the constraints of a stage; at least 0."""
    return ca.mmax(column([0, *excesses(problem, of_step, "equality")]))


def step_inequalities(problem: Problem) -> list[int]:
    """A stage's constraints begin with these of the problem's inequalities."""
    return [i for i, _ in _imposed(problem, "inequality")]


def violations(problem: Problem, of_step: Any = None, of_end: Any = None) -> dict[str, ca.SX]:
    """The worst violation of each hard constraint by its name, and of each control's rate."""
    step_names = [constraint_names(problem, "inequality")[i] for i in step_inequalities(problem)]
    for side in () if problem.rate_bounds is None else problem.rate_bounds:
        step_names += [
            rate_name(name) for name, most in zip(problem.control_names, side, strict=True) if abs(most) < np.inf
        ]
    step_names += constraint_names(problem, "equality")
    end_names = constraint_names(problem, "terminal_inequality") + constraint_names(problem, "terminal_equality")
    worst = dict.fromkeys(step_names + end_names, ca.SX(0))
    for names, rows, equalities in ((step_names, of_step, "equality"), (end_names, of_end, "terminal_equality")):
        for name, excess in zip(names, excesses(problem, rows, equalities), strict=False):
            worst[name] = ca.fmax(worst[name], excess)
    return worst


def constraint_names(problem: Problem, function: str) -> list[str]:
    """Of that function's entries."""
    kind = False, "inequality" not in function, "terminal" in function
    return [each.name for each in problem.constraints if (each.soft, each.equality, each.terminal) == kind]


def rate_name(control: str) -> str:
    return f"the rate of {control}"


def excesses(problem: Problem, constraints: Any, equalities: str) -> list[ca.SX]:
    """By how much each is broken. They end with those of the function of that name."""
    entries = column(constraints).elements()
    first_equality = max(0, len(entries) - problem.functions[equalities].numel_out(0))
    return [*entries[:first_equality], *map(ca.fabs, entries[first_equality:])]


def _imposed(problem: Problem, name: str) -> list[tuple[int, int]]:
    """For each row of a stage: which of these constraints it is, and whether at the step's start (0) or end (1)."""
    x, u, p = symbols(problem)
    rows, own = [], column(x.elements()[: x.numel() - problem.remembered])
    for i, value in enumerate(problem.functions[name](x, u, p).elements()):
        # No control can change a constraint on the state alone at the start of the horizon.
        mixed = ca.depends_on(value, own) and ca.depends_on(value, u)
        if (mixed and problem.discrete) or not ca.depends_on(value, own):
            rows.append((i, 0))
        else:
            rows += [(i, 0), (i, 1)] if mixed and name == "inequality" else [(i, 1)]
    return rows


def terminal(problem: Problem) -> ca.Function:
    """(state, what the last step knows) -> terminal costs, terminal constraints with the equalities last."""
    x, _, known = stage_symbols(problem)
    p = parameters_within(problem, known, 1)
    functions = differentiable(problem)
    cost, *constraints = (functions[f"terminal_{part}"](x, p) for part in ("cost", "inequality", "equality"))
    return ca.Function("terminal", [x, known], [cost, column(constraints)])


def constraint_rows(problem: Problem, steps: int | None = None) -> tuple[np.ndarray, Flags]:
    """For each constraint over the horizon: which expression it comes from, and whether it is an equality."""
    each, last = stage(problem).numel_out(2), terminal(problem).numel_out(1)
    kinds = np.concatenate([np.tile(np.arange(each), steps or problem.horizon), each + np.arange(last)])
    is_equality = np.zeros(each + last, dtype=bool)
    is_equality[each - problem.functions["equality"].numel_out(0) : each] = True
    is_equality[each + last - problem.functions["terminal_equality"].numel_out(0) :] = True
    return kinds, is_equality[kinds]


def horizon(problem: Problem) -> ca.Function:
    """(state, controls, parameters) -> objectives, constraints, states. Controls and states go step by step."""
    x, u, p = symbols(problem)
    controls = ca.SX.sym("controls", u.numel(), problem.horizon)
    advance = stage(problem)
    states, objectives, constraints = [x], 0, []
    for k in range(problem.horizon):
        end, cost, constraint = advance(states[-1], controls[:, k], known_at(problem, p, k))
        states.append(end)
        objectives += cost
        constraints.append(constraint)
    cost, constraint = terminal(problem)(states[-1], known_at(problem, p, problem.horizon - 1))
    results = [objectives + cost, column([*constraints, constraint]), column(states)]
    return ca.Function("horizon", [x, ca.vec(controls), p], results, {"cse": True})
