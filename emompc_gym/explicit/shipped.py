"""The recipes and libraries that ship with the package, and the problems that packages have installed."""

import contextlib
import difflib
import os
from collections.abc import Hashable, Mapping
from importlib import metadata, resources
from inspect import signature
from pathlib import Path
from typing import Any

from ..common.checks import choice
from ..errors import InputError
from ..files.toml import as_spelt
from ..problem.builtin import shared
from ..problem.comparison import differences
from ..problem.problem import Problem
from .axes import Grid


def shipped(suffix: str) -> dict[str, Path]:
    folder = Path(str(resources.files("emompc_gym.libraries")))
    return {path.stem: path for path in sorted(folder.glob(f"*{suffix}"))}


def locate(source: Any, suffix: str, kind: str) -> Path:
    """The file that a shipped name or a path stands for."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a {kind} is given by its name or path, not by {source!r:.80}")
    known = shipped(suffix)
    if source in known:
        return known[str(source)]
    if not os.path.isfile(source):
        raise InputError(f"no {kind} {os.fspath(source)!r}: it is neither a file nor one of {', '.join(known)}")
    return Path(source)


def named_problem(table: Mapping[str, Any]) -> Problem:
    """A recipe is data: it can name an installed problem, but never a module to import."""
    installed = metadata.entry_points(group="emompc_gym.problems")
    values = {"name": "", **as_spelt(table, ["name"])}
    try:
        if not values["name"]:
            for key in difflib.get_close_matches("name", list(table), cutoff=0.7):
                choice("key in [problem]:", key, ["name"])
            raise InputError(f"[problem] needs a name: {', '.join(sorted(installed.names))}")
        (name,) = as_spelt({str(values.pop("name")): None}, installed.names)
        factory = installed[choice("problem", name, sorted(installed.names))].load()
    except InputError as error:
        raise InputError(f"{error}. For a problem of your own, pass problem= or --problem MODULE:NAME") from None
    known = signature(factory).parameters
    values = {choice("key in [problem]:", key, known): value for key, value in as_spelt(values, known).items()}
    if isinstance(values.get("vehicle"), dict):
        values["vehicle"] = as_spelt(values["vehicle"], {key.lower() for key in values["vehicle"]})
    is_plain = all(isinstance(value, Hashable) for value in values.values())
    return shared(factory, **values) if is_plain else factory(**values)


def as_installed(problem: Problem, grid: Grid) -> Problem:
    """For a problem from a library's file, the installed one that it was made as, with all that its class offers.

    The labels only suggest a candidate. Unless that is the same problem, the given one is returned.
    """
    if type(problem) is Problem and problem.values:
        with contextlib.suppress(InputError, TypeError):
            candidate = named_problem({"name": problem.name, **problem.values})
            if candidate.coordinates == problem.coordinates and not differences(problem, candidate, grid.bounds):
                return candidate
    return problem
