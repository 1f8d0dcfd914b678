"""From a problem's formulas to the functions of (state, control, parameters) that all else computes with."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..codegen.tape import Tape, interpret
from ..errors import InputError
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
        values[name] = _priced(cost, value(f"{prefix}soft_inequality"), prefix, prices[f"{prefix}soft_price"])

    moved = value("next_state" if problem.discrete else "dynamics")
    if moved.numel() != own:
        raise InputError(f"dynamics (or next_state) needs {own} entries, one a state, not {moved.numel()}")
    # In continuous time the last controls are held, and replaced when the step ends.
    lasts = u if problem.discrete else 0 * u
    values["dynamics"] = column([moved, lasts]) if problem.remembered else moved
    return {name: ca.Function(name, [x, u, p] if name in OF_STEP else [x, p], [each]) for name, each in values.items()}


def _priced(cost: ca.SX, excess: ca.SX, prefix: str, price: Any) -> ca.SX:
    """The costs, with the price of breaking soft inequalities by that excess."""
    shape = excess.numel(), cost.numel()
    if (price is None) != (shape[0] == 0):
        raise InputError(f"{prefix}soft_inequality and {prefix}soft_price go together")
    if price is None:
        return cost
    prices = np.array(price)
    if prices.shape not in ((), shape[:1], shape) or (prices < 0).any():
        raise InputError(
            f"{prefix}soft_price must be a number that is not negative, one for each of the {shape[0]} inequalities, "
            f"or for each of them a list of {shape[1]}, one for each objective; not {price!r:.80}"
        )
    squares = ca.if_else(excess <= 0, 0, excess**2)  # not fmax, which would hide a NaN
    return cost + ca.DM(np.broadcast_to(prices.T, shape[::-1])) @ squares


def tape_digest(tape: Tape) -> str:
    """A Merkle hash, so it does not matter in which order the instructions stand, or which of them are shared."""

    def digest(*parts: Any) -> str:
        return hashlib.blake2b(repr(parts).encode(), digest_size=16).hexdigest()

    return digest(tape["inputs"], interpret(tape, digest, lambda constant: digest(constant + 0.0), digest))
