"""From a problem's formulas to the functions of (state, control, parameters) that all else computes with."""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..codegen.tape import Table, Tape, interpret
from ..common.checks import Floats, as_vector
from ..errors import InputError
from .analysis.invariants import Invariance
from .formula import Formula
from .symbols import column, named_symbols

OF_STEP = ("dynamics", "running_cost", "inequality", "equality")  # these take state, control and parameters
OF_STATE = ("terminal_cost", "terminal_inequality", "terminal_equality", "domain")


class Constraint(NamedTuple):
    name: str
    soft: bool  # whether it may be broken, at a price
    equality: bool
    terminal: bool  # whether it holds at the end of the horizon alone


def constraints_of(formulas: Mapping[str, Formula]) -> tuple[Constraint, ...]:
    found = tuple(
        Constraint(name, "soft" in argument, "inequality" not in argument, "terminal" in argument)
        for argument, formula in formulas.items()
        for name in formula.labels
        if "equality" in argument
    )
    names = [constraint.name for constraint in found]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"each constraint needs a name of its own; used twice: {', '.join(repeated)}")
    return found


def functions_of(
    problem: Any, formulas: Mapping[str, Formula], prices: Mapping[str, Any], rates: Sequence[str] | None
) -> dict[str, ca.Function]:
    """`problem` has its names and settings. `rates` name the controls' rates. The costs include the soft prices."""
    x, u, p = map(named_symbols, (problem.state_names, problem.control_names, problem.parameter_names))
    own, forecast = x.numel() - problem.remembered, problem.forecast
    knots = column(p.elements()[p.numel() - len(forecast.knots) :])
    of_state = {symbol.name(): symbol for symbol in column([x, p]).elements()}
    of_state |= zip(forecast.names, forecast.at(knots, 0).elements(), strict=True)
    of_step = of_state | dict(zip(problem.control_names, u.elements(), strict=True))
    of_step |= {name: (u[i] - x[own + i]) / problem.h for i, name in enumerate(rates or ())}

    def value(argument: str) -> ca.SX:
        known = of_state if argument.startswith("terminal") or argument == "domain" else of_step
        return formulas[argument].at(known) if argument in formulas else column([])

    values = {name: value(name) for name in OF_STEP + OF_STATE}
    for name, prefix in (("running_cost", ""), ("terminal_cost", "terminal_")):
        cost = values[name] if values[name].numel() else ca.SX.zeros(len(problem.objective_names))
        soft = f"{prefix}soft_inequality"
        counts = formulas[soft].counts if soft in formulas else ()
        values[name] = _priced(cost, value(soft), counts, prefix, prices[f"{prefix}soft_price"])

    moved = value(argument := "next_state" if problem.discrete else "dynamics")
    if moved.numel() != own:
        named = argument if argument in formulas else "dynamics (or next_state)"
        raise InputError(f"{named} needs {own} entries, one a state, not {moved.numel()}")
    # In continuous time the last controls are held, and replaced when the step ends.
    lasts = u if problem.discrete else 0 * u
    values["dynamics"] = column([moved, lasts]) if problem.remembered else moved
    return {name: ca.Function(name, [x, u, p] if name in OF_STEP else [x, p], [each]) for name, each in values.items()}


def _priced(cost: ca.SX, excess: ca.SX, counts: Sequence[int], prefix: str, price: Any) -> ca.SX:
    """The costs, with the price of breaking soft inequalities by that excess. `counts` are their formula's."""
    shape = len(counts), cost.numel()
    if (price is None) != (shape[0] == 0):
        raise InputError(f"{prefix}soft_inequality and {prefix}soft_price go together")
    if price is None:
        return cost
    prices = np.array(price) if np.shape(price) == shape else as_vector(np.array(price)).squeeze()
    if prices.shape not in ((), shape[:1], shape) or (prices < 0).any():
        raise InputError(
            f"{prefix}soft_price must be a number that is not negative, one for each of the {shape[0]} inequalities, "
            f"or for each of them a list of {shape[1]}, one for each objective; not {price!r:.80}"
        )
    squares = ca.if_else(excess <= 0, 0, excess**2)  # not fmax, which would hide a NaN
    each_side = np.broadcast_to(prices.T, shape[::-1]).repeat(counts, axis=1)
    return cost + ca.DM(each_side) @ squares if excess.numel() else cost


def without_invariants(
    functions: Mapping[str, ca.Function], constraints: Sequence[Constraint], discrete: bool, control_bounds: Floats
) -> tuple[dict[str, ca.Function], tuple[Constraint, ...]]:
    """The equalities that the dynamics keep by themselves go into a function of their own, "invariants"."""
    equalities = sorted((each for each in constraints if each.equality), key=lambda each: each.terminal)
    if not equalities:
        return dict(functions), tuple(constraints)
    test = Invariance(functions, discrete, control_bounds)
    x, u, p = test.x, test.u, test.p
    values = column([functions["equality"](x, u, p), functions["terminal_equality"](x, p)]).elements()
    if not (kept := test.kept(values)):
        return dict(functions), tuple(constraints)
    left = {each: values[i] for i, each in enumerate(equalities) if i not in kept}
    changed = {
        "equality": ([x, u, p], [value for each, value in left.items() if not each.terminal]),
        "terminal_equality": ([x, p], [value for each, value in left.items() if each.terminal]),
        "invariants": ([x, p], [values[i] for i in kept]),
    }
    found = {name: ca.Function(name, arguments, [column(rows)]) for name, (arguments, rows) in changed.items()}
    return {**functions, **found}, tuple(each for each in constraints if not each.equality or each in left)


def tape_digest(tape: Tape) -> str:
    """A Merkle hash, so it does not matter in which order the instructions stand, or which of them are shared."""

    def digest(*parts: Any) -> str:
        return hashlib.blake2b(repr(parts).encode(), digest_size=16).hexdigest()

    of_table = functools.cache(digest)

    def look_up(table: Table, index: str) -> str:
        return digest(of_table(table), index)

    return digest(tape["inputs"], interpret(tape, digest, lambda constant: digest(constant + 0.0), digest, look_up))
