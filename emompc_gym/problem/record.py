"""A problem as plain data for a library file, and the comparison of two problems by their values."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..codegen import tape
from ..common.checks import Floats, choice
from .forecast import make_forecast
from .integrators import INTEGRATORS
from .problem import Problem
from .rates import as_rate_bounds
from .symbols import evaluate_rows

_NAMES = (
    "state_names",
    "control_names",
    "parameter_names",
    "objective_names",
    "coordinates",
    "symmetry_names",
)
_SETTINGS = ("name", "values", "horizon", "h", "substeps", "discrete")
_OF_STATE = ("terminal_cost", "terminal_inequality", "terminal_equality", "domain")
_OF_STATE_AND_CONTROL = ("dynamics", "running_cost", "inequality", "equality")
_MAPS = ("reduce", "lift", "restore", "walls")


def to_record(problem: Problem) -> dict[str, Any]:
    return {
        **{key: getattr(problem, key) for key in _NAMES + _SETTINGS},
        "control_bounds": problem.control_bounds.tolist(),
        **({"forecast": problem.forecast._asdict()} if problem.forecast.names else {}),
        **({"integrator": problem.integrator} if problem.integrator == "implicit" else {}),
        **({"rate_bounds": _rate_bounds(problem)} if problem.remembered else {}),
        "functions": {name: tape.record(function) for name, function in problem.functions.items()},
    }


def _rate_bounds(problem: Problem) -> list[Any] | None:
    """As JSON, which has no infinity."""
    if problem.rate_bounds is None:
        return None
    return [[each if np.isfinite(each) else None for each in side] for side in problem.rate_bounds.tolist()]


def least_format(problem: Problem) -> int:
    """Of a library's file. An older reader would pass over these parts of the record in silence."""
    return 3 if problem.forecast.names or problem.remembered or problem.integrator == "implicit" else 1


def from_record(record: Mapping[str, Any]) -> Problem:
    """The problem again. Its symmetries live on in the maps that they gave, not as objects."""
    problem = Problem.__new__(Problem)
    vars(problem).update({key: tuple(map(str, record[key])) for key in _NAMES}, symmetries=())
    vars(problem).update({key: record[key] for key in _SETTINGS})
    problem.control_bounds = np.array(record["control_bounds"], dtype=float)
    problem.integrator = choice("integrator", record.get("integrator", problem.integrator), INTEGRATORS)
    if "rate_bounds" in record:
        given = np.array(record["rate_bounds"], float)
        limits = np.where(np.isnan(given), [[-np.inf], [np.inf]], given)
        problem.rate_bounds = as_rate_bounds(limits, len(problem.control_names))
    ahead = record.get("forecast", {})
    problem.forecast = make_forecast(
        [*map(str, ahead.get("names", ()))], ahead.get("times"), problem.horizon, problem.h
    )
    names = _OF_STATE_AND_CONTROL + _OF_STATE + _MAPS + ("passing_cost",) * ("passing_cost" in record["functions"])
    problem.functions = {name: tape.replay(name, record["functions"][name]) for name in names}
    _check_sizes(problem)
    return problem


def _check_sizes(problem: Problem) -> None:
    """Kernels trust these sizes, and would write past their arrays otherwise."""
    x, u, p, k, c = (len(getattr(problem, key)) for key in _NAMES[:5])
    inputs: dict[str, tuple[int, ...]] = dict.fromkeys(_OF_STATE_AND_CONTROL, (x, u, p))
    inputs |= dict.fromkeys(_OF_STATE, (x, p))
    inputs |= {"reduce": (x, p), "lift": (c,), "restore": (x, p, u), "walls": (c,), "passing_cost": (x, x, p)}
    outputs: dict[str, tuple[int, ...]] = {"dynamics": (x,), "running_cost": (k,), "terminal_cost": (k,)}
    outputs |= {"reduce": (c,), "lift": (x, p), "restore": (u,), "passing_cost": (k,)}
    for name, function in problem.functions.items():
        takes = tuple(map(function.numel_in, range(function.n_in())))
        gives = tuple(map(function.numel_out, range(function.n_out())))
        if takes != inputs[name] or gives != outputs.get(name, gives[:1]):
            raise ValueError(f"the function {name} has the wrong size")
    if problem.control_bounds.shape != (2, u) or problem.remembered > x:
        raise ValueError("control_bounds has the wrong size")
    if problem.parameter_names[p - len(problem.forecast.knots) :] != problem.forecast.knots:
        raise ValueError("the forecast does not match the parameters")


def value_differences(theirs: Mapping[str, Any], ours: Mapping[str, Any], prefix: str = "") -> list[str]:
    """A phrase for each constant that a library (`theirs`) and an environment both name, with other values."""
    found = []
    for key in (key for key in ours if key in theirs):
        a, b = theirs[key], ours[key]
        if isinstance(a, Mapping) and isinstance(b, Mapping):
            found += value_differences(a, b, f"{prefix}{key}.")
        elif not _close(a, b):
            found.append(f"{prefix}{key} is {json.dumps(a)} in the library and {json.dumps(b)} here")
    return found


def _close(a: Any, b: Any) -> bool:
    first, second = np.asarray(a, dtype=object), np.asarray(b, dtype=object)
    try:
        return first.shape == second.shape and np.allclose(first.astype(float), second.astype(float), 1e-9, 0, True)
    except (TypeError, ValueError):
        return json.dumps(a) == json.dumps(b)


def differences(theirs: Problem, ours: Problem, points: Floats) -> list[str]:
    """How a library's problem differs from ours, judged at `points` of its coordinates. Empty if in nothing."""
    enough = {"substeps": theirs.substeps} if ours.automatic and theirs.substeps > ours.substeps else {}
    found = value_differences(_outline(theirs), _outline(ours) | enough)
    if found:
        return list(dict.fromkeys(value_differences(theirs.values, ours.values) + found))
    expected, given = probe(theirs, points), probe(ours, points)
    found = [
        f"{name} gives other values"
        for name, values in expected.items()
        if values.shape != given[name].shape or not np.allclose(values, given[name], 1e-8, 1e-11, equal_nan=True)
    ]
    return found and (value_differences(theirs.values, ours.values) or found)


def _outline(problem: Problem) -> dict[str, Any]:
    return {
        "the number of states": len(problem.state_names),
        "the number of parameters": len(problem.parameter_names),
        "the number of coordinates": len(problem.coordinates),
        "the number of objectives": len(problem.objective_names),
        "control_bounds": problem.control_bounds.tolist(),
        "forecast_times": problem.forecast.times,
        **{key: getattr(problem, key) for key in ("horizon", "h", "substeps", "discrete", "integrator")},
        "rate_bounds": _rate_bounds(problem),
    }


def probe(problem: Problem, points: Floats) -> dict[str, Floats]:
    """What each of the problem's expressions gives at and around `points`. How it is written plays no part."""
    rng = np.random.default_rng(0)
    lifted = evaluate_rows(problem.functions["lift"], points)
    # Every other point moves off the symmetries' slice, as a predicted state does.
    moved = np.arange(len(points))[:, np.newaxis] % 2
    x, p = (part + moved * 0.1 * (np.abs(part).max(initial=0) + 1) * rng.normal(size=part.shape) for part in lifted)
    u = rng.uniform(problem.control_bounds[0], problem.control_bounds[1], (len(points), len(problem.control_names)))
    values = {name: evaluate_rows(problem.functions[name], x, u, p)[0] for name in _OF_STATE_AND_CONTROL}
    values |= {name: evaluate_rows(problem.functions[name], x, p)[0] for name in _OF_STATE}
    maps = [*lifted, *evaluate_rows(problem.functions["reduce"], x, p)]
    return values | {"the symmetry": np.hstack([*maps, *evaluate_rows(problem.functions["restore"], x, p, u)])}
