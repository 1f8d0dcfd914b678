"""The multiobjective optimal control problem (MOCP), stated once in CasADi."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..common.checks import Floats, choice, finite_array, positive, whole
from ..errors import InputError
from .forecast import Forecast, make_forecast, over_knots
from .integrators import INTEGRATORS
from .rates import WithLast, as_rate_bounds, last_names, of_last, remembering
from .symbols import column, holds_nan, names_of
from .symmetry.groups import Symmetry
from .symmetry.reduction import reduce_by


class Problem:
    """A multiobjective optimal control problem (MOCP). See docs/own-problem.md.

    It asks for the controls over `horizon` steps of length `h` that minimise two or more objectives. Each objective is
    the integral of its running cost, plus its terminal cost. The control is constant over a step. Expressions are
    CasADi's, SX or MX, one or a list of them. Units are yours to choose.

    Args:
        forecast: symbols of data that changes along the horizon, such as a price or a reference. A point holds each
            one's values at `forecast_times`, after the parameters.
        forecast_times: from now, in the unit of `h`; by default the start of each step. A forecast is linear between
            them, and constant before the first and after the last.
        dynamics: d(state)/dt, integrated by `substeps` Runge-Kutta steps of order four in each step. Running costs are
            integrated by the trapezoid rule on the same points.
        substeps: a number, or "auto" for as many as the ranges need, once an environment or a recipe gives those.
        integrator: "runge-kutta", or "implicit" for a stiff model.
        next_state: in place of `dynamics`, a discrete-time model. Running costs are then summed.
        running_cost, terminal_cost: one entry for each objective; one of the two may be left out.
        terminal_inequality, terminal_equality: the same, at the end of the horizon alone.
        soft_inequality, soft_price: inequalities that may be broken. Every objective's running cost gains the price
            times the square of the excess. The price is a number, one for each inequality, or for each inequality a
            list with one for each objective.
        terminal_soft_inequality, terminal_soft_price: the same, added to the terminal costs.
        control_bounds: (lower, upper), finite; numbers, or one for each input.
        rate_bounds: (lower, upper) for (control - the last control) / h; inf for no limit.
        control_rate: a symbol for that rate of each control, to use in running costs and constraints.
        domain: expressions in state and parameters that are positive where the problem makes sense. A start elsewhere
            gets the status UNDEFINED.
        symmetries: groups under which the Pareto set is invariant, applied in this order.
        coordinates: {name: variable}, to rename and order what the symmetries leave.
        objective_names: for tables and figures.
        name, values: a name and the constants behind the expressions. A library records them, so that an error can say
            which constant differs.
        horizon: how many steps a plan has.
        h: the length of a step, in the unit of time of `dynamics`.
        state, control, parameters: the symbols of each. Parameters are constant over the horizon. A plain optimisation
            has no state.
        inequality, equality: constraints along the plan. Write `a <= b` and `a == b`, or give expressions that must be
            at most zero, and zero.

    Attributes:
        state_names: with `rate_bounds` or `control_rate` they end with each control's last value: `last_force`, ...
        parameter_names: of the parameters, and then of the forecasts' values: `price[0]`, `price[1]`, ...
        forecast: the forecasts' `names` and `times`.
        coordinates: the names of what a library's axes must cover: the states and parameters that the symmetries leave.
        control_names, objective_names: tuples of strings.

    Example:
        >>> import casadi as ca
        >>> x, v, push = ca.SX.sym("x"), ca.SX.sym("v"), ca.SX.sym("push")
        >>> cart = Problem(
        ...     state=[x, v],
        ...     control=push,
        ...     dynamics=[v, push],
        ...     running_cost=[push**2 + 0.01 * x**2, x**2 + 0.01 * push**2],
        ...     control_bounds=(-1, 1),
        ...     horizon=10,
        ...     h=0.2,
        ... )
        >>> cart.coordinates
        ('x', 'v')
    """

    integrator = INTEGRATORS[0]
    rate_bounds: Floats | None = None  # None unless it remembers the last control
    automatic = unsettled = False  # whether `substeps` was "auto", and whether that is still to be worked out

    def __init__(
        self,
        *,
        control: Any,
        control_bounds: tuple[Any, Any],
        state: Any = None,
        parameters: Any = None,
        dynamics: Any = None,
        next_state: Any = None,
        running_cost: Any = None,
        terminal_cost: Any = None,
        inequality: Any = None,
        equality: Any = None,
        terminal_inequality: Any = None,
        terminal_equality: Any = None,
        horizon: int = 1,
        h: float = 1.0,
        substeps: int | str = 1,
        domain: Any = None,
        symmetries: Sequence[Symmetry] = (),
        coordinates: Mapping[str, Any] | Sequence[Any] | None = None,
        objective_names: Sequence[str] | None = None,
        name: str = "custom",
        values: Mapping[str, Any] | None = None,
        forecast: Any = None,
        forecast_times: Sequence[float] | None = None,
        soft_inequality: Any = None,
        soft_price: Any = None,
        terminal_soft_inequality: Any = None,
        terminal_soft_price: Any = None,
        integrator: str = "runge-kutta",
        rate_bounds: tuple[Any, Any] | None = None,
        control_rate: Any = None,
    ) -> None:
        self.name = str(name)
        self.values = _plain_values(values or {})
        self.horizon = whole("horizon", horizon)
        self.h = positive("h", h)
        self.automatic = self.unsettled = isinstance(substeps, str) and bool(choice("substeps", substeps, ["auto"]))
        self.substeps = 1 if self.automatic else whole("substeps", substeps, high=1000)
        self.integrator = choice("integrator", integrator, INTEGRATORS)
        self.discrete = dynamics is None
        self.state_names, self.control_names = names_of(state), names_of(control)
        if rate_bounds is not None or control_rate is not None:
            self.rate_bounds = as_rate_bounds(rate_bounds, len(self.control_names))
            self.state_names += last_names(self.control_names)
        self.forecast = make_forecast(names_of(forecast), forecast_times, self.horizon, self.h)
        self.parameter_names = (*names_of(parameters), *self.forecast.knots)
        self._check_names()
        self.control_bounds = as_bounds(control_bounds, len(self.control_names))
        if dynamics is not None and next_state is not None:
            raise InputError("give dynamics or next_state, not both")
        if self.discrete and (
            self.automatic or integrator == "implicit" or (next_state is not None and self.substeps > 1)
        ):
            raise InputError("substeps and integrator are for dynamics; next_state is a whole step already")

        kind = type(control[0] if isinstance(control, list | tuple) else control)
        x, u, p, ahead = (_column("symbols", symbols, kind) for symbols in (state, control, parameters, forecast))
        p, own_states = ca.vertcat(p, ahead), x.numel()
        if control_rate is not None and len(names_of(control_rate)) != u.numel():
            raise InputError(f"control_rate needs a symbol for each of the {u.numel()} controls")
        if self.remembered:
            x = ca.vertcat(
                x, _column("symbols", kind.sym("rate", u.numel()) if control_rate is None else control_rate, kind)
            )
        running, terminal = (
            _column("running_cost", running_cost, kind),
            _column("terminal_cost", terminal_cost, kind),
        )
        count = max(running.numel(), terminal.numel())
        if count < 2 or {running.numel(), terminal.numel()} - {0, count}:
            raise InputError(
                "running_cost and terminal_cost need one entry for each of at least two objectives, "
                f"not {running.numel()} and {terminal.numel()}"
            )
        self.objective_names = tuple(objective_names or (f"J{i + 1}" for i in range(count)))
        if len(self.objective_names) != count:
            raise InputError(f"objective_names needs {count} names, not {len(self.objective_names)}")
        definitions = {
            "dynamics": ([x, u, p], next_state if self.discrete else dynamics),
            "running_cost": ([x, u, p], running if running.numel() else [0] * count),
            "inequality": ([x, u, p], inequality),
            "equality": ([x, u, p], equality),
            "terminal_cost": ([x, p], terminal if terminal.numel() else [0] * count),
            "terminal_inequality": ([x, p], terminal_inequality),
            "terminal_equality": ([x, p], terminal_equality),
            "domain": ([x, p], domain),
        }
        self.functions = {
            name: _function(name, inputs, _column(name, entries, kind))
            for name, (inputs, entries) in definitions.items()
        }
        soft = {"": (soft_inequality, soft_price), "terminal_": (terminal_soft_inequality, terminal_soft_price)}
        for (prefix, (entries, price)), cost in zip(soft.items(), ("running_cost", "terminal_cost"), strict=True):
            limits = _function(f"{prefix}soft_inequality", definitions[cost][0], _column("soft limits", entries, kind))
            self.functions[cost] = _with_price(self.functions[cost], limits, f"{prefix}soft_price", price)
        if self.forecast.names:
            self.functions = {name: _of_knots(function, self.forecast) for name, function in self.functions.items()}
        if (given := self.functions["dynamics"].numel_out(0)) != own_states:
            raise InputError(f"dynamics (or next_state) needs {own_states} entries, one a state, not {given}")
        if self.remembered:
            self.functions = {name: of_last(each, u.numel(), self.h) for name, each in self.functions.items()}
            self.functions["dynamics"] = remembering(self.functions["dynamics"], self.discrete)

        groups = (symmetries,) if isinstance(symmetries, Symmetry) else symmetries
        self.symmetries = tuple(over_knots(group, self.forecast) for group in groups)
        if self.remembered:
            self.symmetries = tuple(
                WithLast(each, self.control_names) if isinstance(each, Symmetry) else each for each in self.symmetries
            )
        self.symmetry_names = tuple(map(repr, self.symmetries))
        if coordinates is not None and not isinstance(coordinates, Mapping):
            coordinates = {name: name for name in names_of(coordinates)}
        renamed: Any = coordinates and {name: "".join(names_of(each)) for name, each in coordinates.items()}
        if renamed and self.remembered:
            renamed |= {name: name for name in last_names(self.control_names) if name not in renamed.values()}
        self.coordinates, maps = reduce_by(
            self.symmetries, self.state_names, self.control_names, self.parameter_names, renamed
        )
        self.functions |= maps

    @property
    def remembered(self) -> int:
        """How many of the states, the last ones, hold the last control."""
        return 0 if self.rate_bounds is None else len(self.control_names)

    def _check_names(self) -> None:
        names = [*self.state_names, *self.control_names, *self.parameter_names, *self.forecast.names]
        if not self.control_names:
            raise InputError("a problem needs at least one control")
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise InputError(f"each symbol needs a name of its own; used twice: {', '.join(repeated)}")

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name!r}: {len(self.objective_names)} objectives, {self.horizon} steps of "
            f"{self.h:g}, coordinates ({', '.join(self.coordinates)})>"
        )


def check_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {problem!r:.80}")
    return problem


def _column(name: str, entries: Any, kind: Any) -> Any:
    try:
        return column(entries, kind)
    except (NotImplementedError, TypeError, RuntimeError):
        raise InputError(f"{name} must be CasADi expressions, all SX or all MX, not {entries!r:.80}") from None


def _function(name: str, inputs: list[Any], expression: Any) -> ca.Function:
    function = ca.Function(name, inputs, [expression], {"allow_free": True})
    if function.has_free():
        allowed = "state, control and parameters" if len(inputs) == 3 else "state and parameters"
        raise InputError(f"{name} may depend on {allowed} only, but uses {', '.join(function.get_free())}")
    try:
        function = function.expand()
    except RuntimeError:
        raise InputError(f"{name} uses an MX operation without a scalar form, such as solve; use SX symbols") from None
    symbols = function.sx_in()
    entries = [_as_constraint(name, entry) if "equality" in name else entry for entry in function(*symbols).elements()]
    function = ca.Function(name, symbols, [column(entries)])
    if holds_nan(function):
        raise InputError(f"{name} holds NaN. A function from `math` makes one of a symbol: use CasADi's, as in ca.sin")
    return function


def _with_price(cost: ca.Function, limits: ca.Function, name: str, price: Any) -> ca.Function:
    """The costs, with the price of breaking the soft inequalities `limits`."""
    shape = limits.numel_out(0), cost.numel_out(0)
    if (price is None) != (shape[0] == 0):
        raise InputError(f"{limits.name()} and {name} go together")
    if price is None:
        return cost
    prices, symbols = finite_array(name, price), cost.sx_in()
    if prices.shape not in ((), shape[:1], shape) or (prices < 0).any():
        raise InputError(
            f"{name} must be a number that is not negative, one for each of the {shape[0]} inequalities, "
            f"or for each of them a list of {shape[1]}, one for each objective; not {price!r:.80}"
        )
    excess = limits(*symbols)
    squares = ca.if_else(excess <= 0, 0, excess**2)  # not fmax, which would hide a NaN
    return ca.Function(cost.name(), symbols, [cost(*symbols) + ca.DM(np.broadcast_to(prices.T, shape[::-1])) @ squares])


def _of_knots(function: ca.Function, forecast: Forecast) -> ca.Function:
    """In place of the forecasts' symbols it takes all their knots, and reads the first of each."""
    *variables, known = function.sx_in()
    own = ca.SX.sym("p", known.numel() - len(forecast.names))
    knots = ca.SX.sym("knots", len(forecast.knots))
    result = function(*variables, column([own, forecast.at(knots, 0)]))
    return ca.Function(function.name(), [*variables, column([own, knots])], [result])


def _as_constraint(name: str, entry: ca.SX) -> ca.SX:
    """`a <= b` or `a == b` as a - b. Its own value is a truth value, which would constrain the opposite."""
    wanted = (ca.OP_LE, ca.OP_LT) if "inequality" in name else (ca.OP_EQ,)
    if entry.op() in wanted:
        return entry.dep(0) - entry.dep(1)
    if entry.op() in (ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT):
        raise InputError(f"{name} takes {'a <= b' if 'inequality' in name else 'a == b'} or an expression, not {entry}")
    return entry


def as_bounds(bounds: Any, inputs: int) -> np.ndarray:
    """(2, inputs): lower, then upper."""
    try:
        lower, upper = (np.broadcast_to(side, inputs) for side in bounds)
    except (TypeError, ValueError):
        raise InputError(f"control_bounds must be (lower, upper) for {inputs} inputs, not {bounds!r}") from None
    array = finite_array("control_bounds", [lower, upper])
    if (array[0] >= array[1]).any():
        raise InputError(f"control_bounds must have lower < upper, not {array[0]} and {array[1]}")
    in_pairs = isinstance(bounds, list) and all(isinstance(side, tuple) and len(side) == 2 for side in bounds)
    if in_pairs and (array[:, 0] < array[:, 1]).all() and array[0, 1] != array[1, 0]:
        raise InputError(
            f"control_bounds is (lower, upper), and {bounds!r} may be meant as a pair for each input. "
            f"For that write {tuple(array.T.tolist())}, and otherwise {tuple(array.tolist())}"
        )
    return array


def _plain_values(values: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return json.loads(json.dumps(dict(values), default=lambda array: array.tolist(), allow_nan=False))
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"values must map names to finite numbers, text or lists, not {values!r:.80}") from None
