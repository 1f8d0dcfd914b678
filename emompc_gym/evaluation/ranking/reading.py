"""Reading comparisons from their JSON, and joining several."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...common.checks import Floats, finite_array, number, whole
from ...errors import InputError
from ...files.text import decode, parse_json, read_bytes
from .runs import Run

FORMAT = 1
_MOST_BYTES = 500_000_000


class Results(NamedTuple):
    """What a comparison is made from. The last three are by course, and leave out what is not fixed or not known."""

    runs: Sequence[Run]
    objective_names: tuple[str, ...]
    options: Mapping[str, Any]
    references: Mapping[str, Floats]
    ideals: Mapping[str, Floats]
    optima: Mapping[str, Floats]


def read_results(path: str | os.PathLike[str]) -> Results:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a comparison is loaded from the path of its JSON file, not from {path!r:.80}")
    try:
        return _results(parse_json(decode(read_bytes(Path(path), _MOST_BYTES)), whole_numbers=True))
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{os.fspath(path)} is no comparison's JSON: {cause}") from None


def _results(data: Mapping[str, Any]) -> Results:
    if (version := whole("its format", data["format"])) > FORMAT:
        raise InputError(f"it has format {version}, so it needs a newer emompc_gym")
    names = tuple(map(str, data["objective_names"]))
    if not (runs := [run_from(each, len(names)) for each in data["runs"]]):
        raise InputError("it holds no runs")

    def points(key: str) -> dict[str, Floats]:
        given = data.get(key, {}).items()
        return {course: finite_array(key, each, (len(names),)) for course, each in given if each is not None}

    optima = {course: finite_array("optima", each) for course, each in data.get("optima", {}).items()}
    if any(each.ndim != 2 or each.shape[1] != len(names) for each in optima.values()):
        raise InputError(f"each point of its optima needs {len(names)} objectives")
    references, ideals = points("references"), points("ideals")
    if not data.get("fixed", True):
        references, ideals = {}, {}
    elif "fixed" not in data:  # as first released: it does not say whether the reference points were given
        ideals = _least(runs)
    return Results(runs, names, dict(data["options"]), references, ideals, optima)


def run_from(given: Mapping[str, Any], objectives: int) -> Run:
    times = given["decision_us"]
    return Run(
        agent=str(given["agent"]),
        course=str(given["course"]),
        rho=None if given["rho"] is None else finite_array("rho", given["rho"]).tolist(),
        seed=whole("a seed", given["seed"], low=0, high=2**63),
        ending=str(given["ending"]),
        objectives=None
        if given["objectives"] is None
        else finite_array("objectives", given["objectives"], (objectives,)),
        violations={name: float(each) for name, each in given["violations"].items()},
        effort=None if given["effort"] is None else float(given["effort"]),
        error=given["error"] and str(given["error"]),
        left_out=given.get("left_out") and str(given["left_out"]),
        _timing=times and {key: number("a decision's time", times[key], low=0) for key in ("median", "p99", "worst")},
    )


def _least(runs: Sequence[Run]) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    for run in runs:
        if run.objectives is not None:
            found[run.course] = run.objectives.clip(max=found.get(run.course, run.objectives))
    return found


def joined(first: Results, second: Results) -> Results:
    """An agent that is in both counts once if its results are the same. Otherwise the second gets a number."""
    for what in ("objective_names", "options"):
        if getattr(first, what) != getattr(second, what):
            raise InputError(f"these results cannot be joined, since their {what} differ")
    for what in ("references", "ideals"):
        own, other = getattr(first, what), getattr(second, what)
        if any((own[course] != other[course]).any() for course in own.keys() & other.keys()):
            raise InputError(f"these results cannot be joined, since their fixed {what} differ")

    runs, known = list(first.runs), _by_case(first.runs)
    for agent in dict.fromkeys(run.agent for run in second.runs):
        its_runs = [run for run in second.runs if run.agent == agent]
        if all(known.get(case, outcomes) == outcomes for case, outcomes in _by_case(its_runs).items()):
            runs += [run for run in its_runs if (agent, run.course, run.seed) not in known]
        else:
            taken = {run.agent for run in (*runs, *second.runs)}
            name = next(name for i in range(2, len(taken) + 2) if (name := f"{agent} ({i})") not in taken)
            runs += [dataclasses.replace(run, agent=name) for run in its_runs]
    by_course = ({**getattr(second, what), **getattr(first, what)} for what in ("references", "ideals", "optima"))
    return Results(runs, first.objective_names, first.options, *by_course)


def _by_case(runs: Sequence[Run]) -> dict[tuple[str, str, int], list[Any]]:
    found: dict[tuple[str, str, int], list[Any]] = {}
    for run in runs:
        found.setdefault((run.agent, run.course, run.seed), []).append(run.as_dict() | {"decision_us": None})
    return found


def check_complete(runs: Sequence[Run]) -> None:
    """Only agents that have met the same episodes can be ranked."""
    known = {(run.agent, run.course, run.seed) for run in runs}
    for agent in dict.fromkeys(run.agent for run in runs):
        for course, seed in dict.fromkeys((run.course, run.seed) for run in runs):
            if (agent, course, seed) not in known:
                raise InputError(f"{agent!r} has no run on {course!r} from seed {seed}, and another agent has")
