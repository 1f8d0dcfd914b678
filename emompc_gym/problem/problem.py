"""The multiobjective optimal control problem (MOCP), stated once in CasADi."""

import copy
import functools
import hashlib
import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import casadi as ca
import numpy as np

from ..codegen.tape import record
from ..common.checks import Floats, choice, finite_array, positive, whole
from ..errors import InputError
from .arguments.bounds import as_bounds, as_rate_bounds
from .arguments.levels import Levels, as_levels, chord
from .forecast import make_forecast, over_knots
from .formula import Formula, as_formula
from .functions import OF_STEP, Constraint, constraints_of, functions_of, tape_digest, without_invariants
from .integrators import INTEGRATORS
from .rates import WithLast, last_names
from .symbols import names_of
from .symmetry.groups import Symmetry
from .symmetry.reduction import Reduction, reduce_by

_LABELS = {"name", "values", "objective_names"}
_EXPRESSIONS = ("cost", "equality", "dynamics", "next_state", "domain")  # how the names of those arguments end


class ChosenSubsteps(NamedTuple):
    """For the argument `substeps`: the number that "auto" has come to."""

    substeps: int


class Problem:
    """A multiobjective optimal control problem (MOCP). See docs/own-problem.md.

    It asks for the controls over `horizon` steps of length `h` that minimise two or more objectives. Each objective is
    the integral of its running cost, plus its terminal cost. The control is constant over a step. Expressions are
    CasADi's, SX or MX, one or a list of them. Units are yours to choose.

    A problem is frozen from its first use, and `replace` makes a changed copy.

    A constraint on the state holds at the end of every step, and one on the control throughout. An inequality on both
    is imposed at both ends of every step, and such an equality at the end; with `next_state`, either is imposed at the
    start. Constraints may have these forms:

    - `opti.bounded(-2, x, 2)` or `(-2 <= x) <= 2` is two, whose names end in "(lower)" and "(upper)".
    - `logic_and`, `logic_or` and `logic_not` of inequalities mean what they say, and `x <= inf` is no constraint.
    - An equality that the dynamics keep, such as a quaternion's norm, is left out by the solver, since no control can
      change it. Random starts keep it, and `violation` counts it.
    - A comparison within arithmetic, such as `2 * (x <= 1)`, is refused: it is 0 or 1, which no solver can follow.

    The elements of `SX.sym("x", 2)` are named `x_0` and `x_1`.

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
        levels: for a control that takes only some values, such as an on/off heater, those values: `{"heater": [0, 1]}`.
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
            at most zero, and zero. A dict gives constraints of any kind their names: `{"rail": x <= 2}`.

    Attributes:
        state_names: with `rate_bounds` or `control_rate` they end with each control's last value: `last_force`, ...
        parameter_names: of the parameters, and then of the forecasts' values: `price[0]`, `price[1]`, ...
        forecast: the forecasts' `names` and `times`.
        coordinates: the names of what a library's axes must cover: the states and parameters that the symmetries leave.
        control_names, objective_names: tuples of strings.
        constraints: each one's `name`, and whether it is `soft`, an `equality`, or `terminal`. The problem of a library
            from a file has its soft constraints within its costs, and lists only the hard ones.
        identity: a digest of every expression, constant, table, bound and setting. Labels are no part of it: `name`,
            `values`, and the names of objectives, constraints and variables.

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
        >>> [each.name for each in cart.replace(inequality={"wall": x <= 2}).constraints]
        ['wall']
    """

    integrator = INTEGRATORS[0]
    rate_bounds: Floats | None = None  # None unless it remembers the last control
    levels: Levels = MappingProxyType({})
    automatic = unsettled = False  # whether `substeps` was "auto", and whether that is still to be worked out
    vetted = False  # whether it is one of the package's own, whose integration and minima have been measured
    closed_loop: str | None = None  # "module:function" that makes one for a recipe, if the model cannot stand in
    _arguments: Mapping[str, Any] = {}  # with names for symbols and formulas for expressions. Empty until it is made
    insensitive: tuple[str, ...] = ()  # coordinates that matter so little that a library may pin them
    _control_range: Floats | None = None
    _frozen = False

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
        levels: Mapping[str, Sequence[float]] | None = None,
        _passing_cost: ca.Function | None = None,  # (state, next state, parameters) -> a further cost of each step
    ) -> None:
        self._arguments = {}
        self.name, self.values = str(name), _plain_values(values or {})
        self.horizon, self.h, self.discrete = whole("horizon", horizon), positive("h", h), dynamics is None
        if dynamics is not None and next_state is not None:
            raise InputError("give dynamics or next_state, not both")
        self._set_integration(substeps, integrator, next_state is not None)

        symbols = {"state": state, "control": control, "parameters": parameters, "forecast": forecast}
        symbols["control_rate"] = control_rate
        names = {key: names_of(each, key) or None for key, each in symbols.items()}
        self._set_variables(names, forecast_times, rate_bounds)
        self.control_bounds = as_bounds(control_bounds, len(self.control_names))
        self._set_levels(levels)

        expressions = {
            "running_cost": running_cost,
            "terminal_cost": terminal_cost,
            "next_state" if self.discrete else "dynamics": next_state if self.discrete else dynamics,
            "inequality": inequality,
            "equality": equality,
            "terminal_inequality": terminal_inequality,
            "terminal_equality": terminal_equality,
            "domain": domain,
            "soft_inequality": soft_inequality,
            "terminal_soft_inequality": terminal_soft_inequality,
        }
        declared = _symbols_among(list(symbols.values()))
        known, formulas = (*self.parameter_names, *self.forecast.names), {}
        for key, each in expressions.items():
            if each is not None:
                formulas[key] = as_formula(key, each, known, declared)
        prices = {"soft_price": soft_price, "terminal_soft_price": terminal_soft_price}
        prices = {key: None if price is None else finite_array(key, price).tolist() for key, price in prices.items()}
        self._set_objectives(formulas, objective_names)
        constraints = constraints_of(formulas)

        groups = (symmetries,) if isinstance(symmetries, Symmetry) else tuple(symmetries)
        if not isinstance(coordinates, Reduction | None):
            coordinates = _renaming(coordinates)
        functions = functions_of(self, formulas, prices, names["control_rate"])
        for control_name, own in self.levels.items():
            functions |= {key: chord(functions[key], self.control_names.index(control_name), own) for key in OF_STEP}
        self._functions, constraints = without_invariants(functions, constraints, self.discrete, self.control_bounds)
        self.constraints: tuple[Constraint, ...] = constraints
        self._functions |= self._reduce(groups, coordinates)
        if _passing_cost is not None:
            self._functions["passing_cost"] = _passing_cost
        self._check_sizes()

        settings = {key: getattr(self, key) for key in ("name", "values", "horizon", "h", "integrator")}
        self._arguments = {
            **dict.fromkeys(("dynamics", "next_state", *expressions)),
            **names | formulas | prices | settings,
            "substeps": substeps,
            "control_bounds": self.control_bounds,
            "rate_bounds": None if rate_bounds is None else self.rate_bounds,
            "forecast_times": None if forecast_times is None else self.forecast.times,
            "objective_names": self.objective_names if objective_names else None,
            "levels": self.levels or None,
            "symmetries": groups,
            "coordinates": coordinates,
            "_passing_cost": _passing_cost,
        }

    def replace(self, **changes: Any) -> Self:
        """Make a copy with other arguments. It is checked as a new problem is.

        The vehicles' problems also take their own arguments, as in `RaceProblem().replace(speed=10)`. Before a
        problem's first use, assigning to an attribute has the same effect; afterwards it raises `AttributeError`.

        Args:
            changes: any of the arguments of `Problem`; None removes one. Expressions may be in any symbols that have
                the names of the problem's.

        Returns:
            The new problem. This one stays as it is.
        """
        arguments = dict(self._arguments)
        for key in changes:
            choice("argument", key, [each for each in arguments if not each.startswith("_")])
        if self.automatic and {"dynamics", "h", "integrator"} & set(changes):
            arguments["substeps"] = "auto"
        if "symmetries" in changes and isinstance(arguments["coordinates"], Reduction):
            arguments["coordinates"] = None
        kept = [each for key, each in arguments.items() if isinstance(each, Formula) and key not in changes]
        has_fixed_rate = any(name in each.variables for each in kept for name in last_names(self.control_names))
        if self.remembered and has_fixed_rate and not math.isclose(positive("h", changes.get("h", self.h)), self.h):
            raise InputError("h is part of this problem's control rate, as in one from a library; state it anew")

        known = names_of([changes.get(key, arguments[key]) for key in ("parameters", "forecast")], "parameters")
        for key, value in changes.items():
            is_expression = value is not None and key.endswith(_EXPRESSIONS)
            arguments[key] = as_formula(key, value, known) if is_expression else value
        changed = copy.copy(self)
        if {"control", "control_bounds"} & set(changes):
            changed._control_range = None
        Problem.__init__(changed, **arguments)
        changed.vetted = self.vetted and set(changes) <= _LABELS
        return changed

    @functools.cached_property
    def identity(self) -> str:
        """A digest of all that decides the solutions: each expression, constant, table, bound and setting.

        Labels are no part of it: `name`, `values`, and the names of objectives, constraints and variables.
        """
        self.freeze()
        digests = {name: tape_digest(record(function)) for name, function in sorted(self.functions.items())}
        bounds = [None if each is None else (each + 0.0).tolist() for each in (self.control_bounds, self.rate_bounds)]
        bounds += [[self.control_names.index(name), own] for name, own in self.levels.items()]
        integration = [self.discrete, self.integrator, "auto" if self.unsettled else self.substeps]
        forecast = [len(self.forecast.names), self.forecast.times]
        return hashlib.sha256(repr([digests, bounds, integration, forecast, self.horizon, self.h]).encode()).hexdigest()

    @property
    def functions(self) -> Mapping[str, ca.Function]:
        """Its expressions, and the maps that its symmetries give, as CasADi functions."""
        return MappingProxyType(self._functions)

    @property
    def remembered(self) -> int:
        """How many of the states, the last ones, hold the last control."""
        return 0 if self.rate_bounds is None else len(self.control_names)

    @property
    def control_range(self) -> Floats:
        """(2, inputs): the part of `control_bounds` that gives each control its scale. It limits nothing."""
        return self.control_bounds if self._control_range is None else self._control_range

    @property
    def has_control_range(self) -> bool:
        return self._control_range is not None

    def with_control_range(self, sides: Floats) -> Self:
        changed = copy.copy(self)
        changed._control_range = sides
        return changed

    def freeze(self) -> None:
        """From now on, solvers and libraries may rely on it as it is."""
        if self._frozen:
            return
        as_bounds(self.control_bounds, len(self.control_names))  # an entry may have been assigned
        self.control_bounds.flags.writeable = False
        if self.rate_bounds is not None:
            as_rate_bounds(self.rate_bounds, len(self.control_names))
            self.rate_bounds.flags.writeable = False
        self._frozen = True

    def __setattr__(self, name: str, value: Any) -> None:
        if self._frozen:
            raise AttributeError(f"a problem is frozen once it is used; make another with problem.replace({name}=...)")
        is_derived = name.endswith("_names") or name in ("discrete", "constraints")
        if self._takes(name):
            vars(self).update(vars(self.replace(**{name: value})))
        elif self._arguments and is_derived and name in vars(self):
            raise AttributeError(f"{name} follows from the problem's arguments; change those with problem.replace")
        else:
            super().__setattr__(name, value)

    def _takes(self, name: str) -> bool:
        """Whether assigning to that name changes an argument. A subclass may have `dynamics` of its own, say."""
        is_expression = type(self) is Problem and name.endswith(_EXPRESSIONS)
        return name in self._arguments and (name in vars(self) or is_expression)

    def __getstate__(self) -> dict[str, Any]:
        """A copy has not been used yet."""
        return {name: value for name, value in vars(self).items() if name not in ("_frozen", "identity")}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and (self is other or self._key() == other._key())

    def __hash__(self) -> int:
        return hash(self.identity)

    def _key(self) -> list[Any]:
        variables = [self.state_names, self.control_names, self.parameter_names, self.coordinates]
        labels = [self.name, self.values, self.objective_names, self.constraints]
        return [self.identity, self.control_range.tolist(), *labels, *variables]

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name!r}: {len(self.objective_names)} objectives, {self.horizon} steps of "
            f"{self.h:g}, coordinates ({', '.join(self.coordinates)})>"
        )

    def _set_integration(self, substeps: Any, integrator: str, has_next_state: bool) -> None:
        self.automatic, self.unsettled = isinstance(substeps, str | ChosenSubsteps), isinstance(substeps, str)
        if self.unsettled:
            choice("substeps", substeps, ["auto"])
            self.substeps = 1
        else:
            self.substeps = substeps.substeps if self.automatic else whole("substeps", substeps, high=1000)
        self.integrator = choice("integrator", integrator, INTEGRATORS)
        if self.discrete and (self.automatic or integrator == "implicit" or (has_next_state and self.substeps > 1)):
            raise InputError("substeps and integrator are for dynamics; next_state is a whole step already")

    def _set_variables(self, names: Mapping[str, Any], forecast_times: Any, rate_bounds: Any) -> None:
        state, control, parameters, forecast, rates = (each or () for each in names.values())
        if not control:
            raise InputError("a problem needs at least one control")
        if rates and len(rates) != len(control):
            raise InputError(f"control_rate needs a symbol for each of the {len(control)} controls")
        remembers = bool(rates) or rate_bounds is not None
        self.rate_bounds = as_rate_bounds(rate_bounds, len(control)) if remembers else None
        self.forecast = make_forecast(forecast, forecast_times, self.horizon, self.h)
        self.state_names: tuple[str, ...] = (*state, *last_names(control)) if remembers else state
        self.control_names: tuple[str, ...] = control
        self.parameter_names: tuple[str, ...] = (*parameters, *self.forecast.knots)
        used = [*self.state_names, *control, *self.parameter_names, *forecast, *rates]
        if repeated := sorted(name for name, count in Counter(used).items() if count > 1):
            raise InputError(f"each symbol needs a name of its own; used twice: {', '.join(repeated)}")

    def _set_levels(self, levels: Any) -> None:
        self.levels = {} if levels is None else as_levels(levels, self.control_names, self.control_bounds)
        if self.levels and self.rate_bounds is not None and np.isfinite(self.rate_bounds).any():
            raise InputError("levels and rate_bounds exclude each other, since a control jumps between its levels")
        for name, own in self.levels.items():
            self.control_bounds[:, self.control_names.index(name)] = own[0], own[-1]

    def _set_objectives(self, formulas: Mapping[str, Formula], names: Sequence[str] | None) -> None:
        sizes = [len(formulas[key].labels) if key in formulas else 0 for key in ("running_cost", "terminal_cost")]
        if (count := max(sizes)) < 2 or min(sizes) not in (0, count):
            raise InputError(
                "running_cost and terminal_cost need one entry for each of at least two objectives, "
                f"not {sizes[0]} and {sizes[1]}"
            )
        self.objective_names = tuple(names or (f"J{i + 1}" for i in range(count)))
        if len(self.objective_names) != count:
            raise InputError(f"objective_names needs {count} names, not {len(self.objective_names)}")

    def _reduce(self, groups: Sequence[Any], coordinates: Any) -> dict[str, ca.Function]:
        """`coordinates` renames what the groups leave, or is a finished `Reduction`."""
        self.symmetries = tuple(over_knots(group, self.forecast) for group in groups)
        if self.remembered:
            self.symmetries = tuple(
                WithLast(each, self.control_names) if isinstance(each, Symmetry) else each for each in self.symmetries
            )
        if isinstance(coordinates, Reduction):
            reduction = coordinates
        else:
            lasts = last_names(self.control_names[: self.remembered])
            renamed = coordinates and coordinates | {name: name for name in lasts if name not in coordinates.values()}
            reduction = reduce_by(self.symmetries, self.state_names, self.control_names, self.parameter_names, renamed)
        self.coordinates, self.symmetry_names = reduction.coordinates, reduction.symmetry_names
        return dict(reduction.maps)

    def _check_sizes(self) -> None:
        """Of the functions that came ready-made. Kernels trust these sizes, and would write past their arrays."""
        groups = self.state_names, self.control_names, self.parameter_names, self.objective_names, self.coordinates
        x, u, p, k, c = map(len, groups)
        sizes = {"reduce": ([x, p], [c]), "lift": ([c], [x, p]), "restore": ([x, p, u], [u])}
        sizes |= {"walls": ([c], [self.functions["walls"].numel_out(0)]), "passing_cost": ([x, x, p], [k])}
        for name, function in self.functions.items():
            takes = [function.numel_in(i) for i in range(function.n_in())]
            gives = [function.numel_out(i) for i in range(function.n_out())]
            if name in sizes and sizes[name] != (takes, gives):
                raise InputError(f"the problem's function {name} does not suit its variables")


def check_problem(problem: Any) -> Problem:
    """All that takes a user's problem calls this, so it is where the problem's use begins."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {problem!r:.80}")
    problem.freeze()
    return problem


def _symbols_among(entries: Any) -> list[Any]:
    if isinstance(entries, list | tuple):
        return [symbol for entry in entries for symbol in _symbols_among(entry)]
    return [entries] if isinstance(entries, ca.SX | ca.MX) else []


def _renaming(coordinates: Any) -> dict[str, str]:
    """For each coordinate, the name of its variable."""
    if isinstance(coordinates, Mapping):
        return {name: "".join(names_of(variable)) for name, variable in coordinates.items()}
    return {name: name for name in names_of(coordinates)}


def _plain_values(values: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return json.loads(json.dumps(dict(values), default=lambda array: array.tolist(), allow_nan=False))
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"values must map names to finite numbers, text or lists, not {values!r:.80}") from None
