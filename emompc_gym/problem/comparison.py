"""Whether a stored library's problem is ours, and if not, in what it differs.

Equal identities settle that. But the same problem may be written in another way, or its constants rounded otherwise on
another machine, and a library must go on fitting it. So problems of different identity are compared by their values.
"""

import functools
import itertools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..codegen.tape import record
from ..common.checks import Floats
from .functions import OF_STATE, OF_STEP, tape_digest
from .problem import Problem
from .record import plain_rate_bounds
from .symbols import evaluate_rows

_MAPS = ("lift", "reduce", "restore")
_PROBES = 4096


def differences(theirs: Problem, ours: Problem, points: Floats) -> list[str]:
    """A phrase for each, judged over the box that holds those points of the coordinates. Empty if there is none."""
    if theirs.identity == ours.identity:
        return []
    enough = {"substeps": theirs.substeps} if ours.automatic and theirs.substeps > ours.substeps else {}
    constants = value_differences(theirs.values, ours.values)
    if settings := value_differences(_outline(theirs), _outline(ours) | enough):
        return list(dict.fromkeys(constants + settings))
    unequal = _unequal_functions(theirs, ours, tuple(points.min(axis=0)), tuple(points.max(axis=0)))
    return (constants or [f"{name} gives other values" for name in unequal]) if unequal else []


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


def _outline(problem: Problem) -> dict[str, Any]:
    return {
        "the number of states": len(problem.state_names),
        "the number of parameters": len(problem.parameter_names),
        "the number of coordinates": len(problem.coordinates),
        "the number of objectives": len(problem.objective_names),
        "control_bounds": problem.control_bounds.tolist(),
        "forecast_times": problem.forecast.times,
        **{key: getattr(problem, key) for key in ("horizon", "h", "substeps", "discrete", "integrator")},
        "rate_bounds": plain_rate_bounds(problem),
    }


@functools.lru_cache(maxsize=16)
def _unequal_functions(theirs: Problem, ours: Problem, low: tuple[float, ...], high: tuple[float, ...]) -> list[str]:
    rng = np.random.default_rng(0)
    pairs = (
        (name, [record(problem.functions[name]) for problem in (theirs, ours)]) for name in OF_STEP + OF_STATE + _MAPS
    )
    tapes = {name: pair for name, pair in pairs if tape_digest(pair[0]) != tape_digest(pair[1])}
    instructions = [each for pair in tapes.values() for tape in pair for each in tape["instructions"]]
    tables = [table for pair in tapes.values() for tape in pair for table in tape.get("tables", ())]
    constants = np.unique([*(each[1] for each in instructions if each[0] == "const"), *itertools.chain(*tables)])
    points, u = _probes(np.array([low, high]), constants, rng), _probes(theirs.control_range, constants, rng)
    lifted = evaluate_rows(ours.functions["lift"], points)
    # Every other point moves off the symmetries' slice, as a predicted state does.
    moved = np.arange(len(points))[:, np.newaxis] % 2
    x, p = (part + moved * 0.1 * (np.abs(part).max(initial=0) + 1) * rng.normal(size=part.shape) for part in lifted)
    arguments = {**dict.fromkeys(OF_STEP, (x, u, p)), "lift": (points,), "restore": (x, p, u)}

    def agree(name: str) -> bool:
        rows = arguments.get(name, (x, p))
        a, b = (np.hstack(evaluate_rows(problem.functions[name], *rows)) for problem in (theirs, ours))
        rounding = 1e-11 * (1 + np.median(np.abs(np.nan_to_num(a, posinf=0, neginf=0)), axis=0))
        return a.shape == b.shape and np.allclose(a, b, 1e-8, rounding, equal_nan=True)

    return list(dict.fromkeys("the symmetry" if name in _MAPS else name for name in tapes if not agree(name)))


def _probes(box: Floats, constants: Floats, rng: np.random.Generator) -> Floats:
    """Points of that box. Half of the values lie just beside a constant, and so at the knots of any table."""
    points = rng.uniform(box[0], box[1], (_PROBES, box.shape[1]))
    for values, (least, most) in zip(points.T, box.T, strict=True):
        if len(knots := constants[(least <= constants) & (constants <= most)]):
            beside = rng.choice(knots, _PROBES) + 1e-7 * (most - least) * rng.normal(size=_PROBES)
            np.copyto(values, beside, where=rng.random(_PROBES) < 0.5)
    return points
