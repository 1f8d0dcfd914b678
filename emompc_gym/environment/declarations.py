"""What users declare as functions of symbols, such as sensors and endings, with the usual mistakes named."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..codegen.statements import Values
from ..codegen.tape import record
from ..common.checks import choice, number
from ..errors import InputError
from ..problem import transcription
from ..problem.analysis.singularities import regularised
from ..problem.problem import Problem
from ..problem.symbols import column, holds_nan, named_symbols

Seen = Mapping[str, ca.SX]  # the observation by name


class Sensor(NamedTuple):
    """An entry of a plant's observation.

    Args:
        value: its CasADi expression.
        low, high: its bounds, to which it is clipped.
        noise: its standard deviation at `sensor_noise=1`, in its own unit.
    """

    value: Any
    low: float
    high: float
    noise: float = 0.0


Sensors = Callable[[Any], Mapping[str, Sensor]]


class Named(dict[str, Any]):
    """`now["speed"]` or `now.speed`."""

    def __missing__(self, name: str) -> Any:
        return choice("name", name, self)

    def __getattribute__(self, name: str) -> Any:
        """A state may be called `values`, as a method of a dict is."""
        return self[name] if name in self or not hasattr(dict, name) else super().__getattribute__(name)


class Sensing:
    """The sensors on a problem's states and parameters.

    Attributes:
        bounds: (2, sensors).
        noise: each one's standard deviation.
    """

    def __init__(self, problem: Problem, sensors: Sensors) -> None:
        if not callable(sensors):
            example = "lambda now: {'level': Sensor(now.h, 0, 25, noise=0.1)}"
            raise InputError(f"sensors must be a function such as {example}, not {sensors!r:.80}")
        names = *transcription.own_state_names(problem), *transcription.own_parameter_names(problem)
        symbols = named_symbols([*names, *problem.forecast.names])
        found = declared(sensors, Named((each.name(), each) for each in symbols.elements()), "sensors")
        check_sensors(found)
        if not found:
            raise InputError("sensors gives no sensor")
        if taken := sorted(set(found) & {*problem.parameter_names, *problem.control_names, "time"}):
            raise InputError(f"the sensor {taken[0]!r} has the name of a parameter, a control or the time")
        self.names = tuple(map(str, found))
        self.bounds = np.array([(each.low, each.high) for each in found.values()], float).T
        self.noise = np.array([number(f"the noise of {name}", each.noise, low=0) for name, each in found.items()])
        values = column([each.value for each in found.values()])
        # By name, since a sensor may be written in the very symbols that the problem was.
        own = column(ca.symvar(values))
        known = Named((each.name(), each) for each in symbols.elements())
        values = ca.substitute(values, own, column([known[name] for name in map(ca.SX.name, own.elements())]))
        self._function = regularised(ca.Function("sensors", [symbols], [values]))

    def readings(self, problem: Problem, state: ca.SX, parameters: ca.SX) -> ca.SX:
        """Without noise, and not clipped."""
        known = transcription.known_at(problem, parameters, 0).elements()
        present = known[: len(known) - len(problem.forecast.names)]
        return self.of(column([*state.elements()[: len(transcription.own_state_names(problem))], *present]))

    def of(self, variables: ca.SX) -> ca.SX:
        """The same from the own states, the own parameters, and the forecasts' present values."""
        return self._function(variables)


def check_sensors(sensors: Mapping[str, Any]) -> None:
    for name, sensor in sensors.items():
        if not isinstance(sensor, Sensor) or not sensor.low < sensor.high:
            raise InputError(f"observation {name} must be a Sensor(value, low, high > low), not {sensor!r:.80}")


def declared(method: Callable[[Any], Values], now: Any, label: str = "") -> Values:
    """What one of a plant's methods gives, with the usual mistakes named."""
    label = label or method.__name__
    try:
        values = method(now)
    except RuntimeError as error:
        if "truth value" not in str(error):
            raise
        raise InputError(f"{label} uses if, and, or, min or max on a symbol; use casadi.if_else") from error
    except TypeError as error:
        if not re.search(r"operand type.* [|&~]: .*'SX'", str(error)):
            raise
        raise InputError(f"{label} uses |, & or ~ on a symbol; use casadi.logic_or, logic_and, logic_not") from error
    if not isinstance(values, Mapping):
        raise InputError(f"{label} must return a dict from names to values, not {values!r:.80}")
    entries = {name: column(value.value if isinstance(value, Sensor) else value) for name, value in values.items()}
    for name, entry in entries.items():
        if entry.numel() != 1:
            raise InputError(f"{label} gives {entry.numel()} values for {name!r}; each needs its own name")
    if _has_nan(column(list(entries.values()))):  # all at once, since they share most of their operations
        name = next(name for name, entry in entries.items() if _has_nan(entry))
        raise InputError(f"{label} gives NaN for {name!r}. On symbols use CasADi's functions, not math's")
    return values


def _has_nan(expression: ca.SX) -> bool:
    return holds_nan(record(ca.Function("entries", [column(ca.symvar(expression))], [expression])))


class Meter(NamedTuple):
    """How an agent tells what it has spent of an objective. Its functions are on expressions, in a score's units."""

    objective: int
    paid: Callable[[ca.SX], Any] | None = None  # a step's cost, from its vector reward
    predicted: Callable[[Seen, ca.SX, Seen], Any] | None = None  # or from the action and the observations around it
    stored: Callable[[Seen], Any] | None = None  # what has been spent and will come back, as kinetic energy does


def clock(h: float) -> Meter:
    """For a vehicle, whose second objective is time."""
    return Meter(1, predicted=lambda *_: h)


def beside_time(unit: float, h: float) -> Callable[[ca.SX], Any]:
    """`paid` for a vehicle's first objective. Its two rewards have the same bonus, and the second costs h."""
    return lambda rewards: unit * (rewards[1] - rewards[0] + h)
