"""A problem as plain data, for a library's file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..codegen import tape
from .arguments.bounds import as_bounds
from .formula import formula_of
from .functions import OF_STATE, OF_STEP
from .problem import Problem
from .symbols import named_symbols
from .symmetry.reduction import Reduction

_NAMES = ("state_names", "control_names", "parameter_names", "objective_names", "coordinates", "symmetry_names")
_SETTINGS = ("name", "values", "horizon", "h", "substeps")
_MAPS = ("reduce", "lift", "restore", "walls")


def to_record(problem: Problem) -> dict[str, Any]:
    record = {key: getattr(problem, key) for key in (*_NAMES, *_SETTINGS, "discrete")}
    record["control_bounds"] = problem.control_bounds.tolist()
    record["constraint_names"] = [constraint.name for constraint in problem.constraints if not constraint.soft]
    if problem.forecast.names:
        record["forecast"] = problem.forecast._asdict()
    if problem.integrator == "implicit":
        record["integrator"] = problem.integrator
    if problem.rate_bounds is not None:
        record["rate_bounds"] = plain_rate_bounds(problem)
    if not np.array_equal(problem.control_range, problem.control_bounds):
        record["control_range"] = problem.control_range.tolist()
    if problem.levels:
        record["levels"] = problem.levels
    return record | {"functions": {name: tape.record(function) for name, function in problem.functions.items()}}


def plain_rate_bounds(problem: Problem) -> list[Any] | None:
    """As JSON, which has no infinity."""
    if problem.rate_bounds is None:
        return None
    return [[each if np.isfinite(each) else None for each in side] for side in problem.rate_bounds.tolist()]


def least_format(problem: Problem) -> int:
    """Of a library's file. An older reader would pass over these parts of the record in silence."""
    if problem.levels:
        return 6
    has_tables = any(function.find_functions() for function in problem.functions.values())
    if has_tables or "invariants" in problem.functions or (problem.control_range != problem.control_bounds).any():
        return 5
    return 3 if problem.forecast.names or problem.remembered or problem.integrator == "implicit" else 1


def from_record(record: Mapping[str, Any]) -> Problem:
    """The problem again. Its symmetries live on in the maps that they gave, and its soft constraints in its costs."""
    states, controls, parameters, objectives, coordinates, symmetries = (tuple(map(str, record[k])) for k in _NAMES)
    functions = {name: tape.replay(name, recorded) for name, recorded in record["functions"].items()}
    x, u, p = map(named_symbols, (states, controls, parameters))
    values = {name: functions[name](x, u, p).elements() for name in OF_STEP}
    values |= {name: functions[name](x, p).elements() for name in OF_STATE}

    arguments: dict[str, Any] = {key: record[key] for key in (*_SETTINGS, "integrator", "levels") if key in record}
    own_states, own_parameters = states, parameters
    if "rate_bounds" in record:
        given = np.array(record["rate_bounds"], float)
        arguments["rate_bounds"] = np.where(np.isnan(given), [[-np.inf], [np.inf]], given)
        own_states = states[: -len(controls)]
    if forecast := record.get("forecast"):
        arguments |= {"forecast": list(map(str, forecast["names"])), "forecast_times": forecast["times"]}
        own_parameters = parameters[: -len(forecast["names"]) * len(forecast["times"])]
    values["next_state" if record["discrete"] else "dynamics"] = values.pop("dynamics")[: len(own_states)]

    names = list(record.get("constraint_names", ()))
    for key, entries in values.items():
        is_named = "equality" in key and "constraint_names" in record
        labels = [str(names.pop(0)) if is_named else f"{key}[{i}]" for i in range(len(entries))]
        if key == "equality" and "invariants" in functions:
            invariants = functions["invariants"](x, p).elements()
            entries, labels = [*entries, *invariants], [*labels, *(f"invariant {i}" for i in range(len(invariants)))]
        arguments[key] = formula_of(key, entries, labels)
    problem = Problem(
        state=own_states,
        control=controls,
        parameters=own_parameters,
        control_bounds=record["control_bounds"],
        objective_names=objectives,
        coordinates=Reduction(coordinates, {name: functions[name] for name in _MAPS}, symmetries),
        _passing_cost=functions.get("passing_cost"),
        **arguments,
    )
    # Even if it is the bounds: a network was scaled by it, so it must not be worked out anew.
    return problem.with_control_range(as_bounds(record.get("control_range", record["control_bounds"]), len(controls)))
