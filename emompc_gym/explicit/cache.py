"""The library of a recipe without asking for a build: shipped, cached, or built once."""

import contextlib
import functools
import hashlib
import json
import os
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..common.cache import cache_folder
from ..common.storage import locked
from ..errors import LibraryError
from ..problem.record import differences, probe
from .building.build import build
from .fitted.dial import Dial
from .fitted.law import FittedLaw
from .law import ControlLaw
from .library import Library
from .recipe import Recipe
from .shipped import shipped

LibraryLike = Library | ControlLaw | str | os.PathLike[str]


def as_library(source: LibraryLike, progress: bool = True) -> Library:
    """A library, a law, a file, a shipped library, or that of a shipped recipe."""
    if isinstance(source, Library | ControlLaw):
        return source if isinstance(source, Library) else Library(source)
    return library_for(Recipe.load(source), progress) if is_built_on_demand(source) else Library.load(source)


def is_built_on_demand(source: object) -> bool:
    """Whether `source` names a shipped recipe whose library is not shipped."""
    return isinstance(source, str) and source in shipped(".toml") and source not in shipped(".npz")


def shipped_library(recipe: Recipe) -> Library | None:
    paths = (path for name, path in shipped(".npz").items() if recipe.problem.name in (name, name.split("-")[0]))
    return next(
        (library for library in map(_load_shipped, sorted(paths, reverse=True)) if _made_by(library, recipe)), None
    )


def dial_of(recipe: Recipe, library: Library | None) -> Dial | None:
    """What rho means to a fitted library: to that one, or else as far as a shipped one of the same problem tells.

    The shipped dial is moved as the recipe's greatest weight is. None for a grid, and if nothing is known.
    """
    if library := library or (shipped_library(recipe) if recipe.fit else None):
        return library.law.dial if isinstance(library.law, FittedLaw) else None
    path = shipped(".npz").get(recipe.problem.name)
    usual = _load_shipped(path).law if path and recipe.fit and recipe.settings.weights else None
    if not isinstance(usual, FittedLaw) or not (recipe.settings.weights and usual.recipe.settings.weights):
        return None
    own, theirs = (
        np.log(each[-1] / (1 - each[-1])) for each in (recipe.settings.weights, usual.recipe.settings.weights)
    )
    return usual.dial._replace(tables=usual.dial.tables + np.array([[0], [own - theirs]]))


def library_for(recipe: Recipe, progress: bool, check: Callable[[Library], bool] = lambda _: False) -> Library:
    """`check` may add to the verification of one that is not shipped, and says whether it has."""
    if library := shipped_library(recipe):
        return library
    if (folder := cache_folder("libraries")) is None:
        check(library := build(recipe, None, progress))
        return library
    path = folder / f"{_fingerprint(recipe)}.npz"
    with locked(path):  # of several processes, one builds and the others wait
        with contextlib.suppress(LibraryError):  # a damaged cache is built again
            library = Library.load(path) if path.exists() else None
        if library is None or not _made_by(library, recipe):
            if progress:
                kind = f"fitted to its {len(recipe.grid)} coordinates" if recipe.fit else "built"
                print(f"No shipped library fits. This one is {kind} once, and kept as {path}", file=sys.stderr)
            library = build(recipe, path, progress)
        if check(library):
            with contextlib.suppress(OSError):  # an old cache may be read-only
                library.save(path)
        return library


@functools.cache
def _load_shipped(path: Path) -> Library:
    return Library.load(path)


def _settings(recipe: Recipe, starts: int) -> str:
    tables = {name: table for name, table in recipe.as_dict().items() if name != "problem"}
    return json.dumps(tables | {"solver": tables["solver"] | {"starts": starts}})


def _made_by(library: Library, recipe: Recipe) -> bool:
    starts = max(recipe.settings.starts, library.recipe.settings.starts)  # its build may have searched harder
    same_settings = _settings(library.recipe, library.recipe.settings.starts) == _settings(recipe, starts)
    return same_settings and not differences(library.problem, recipe.problem, recipe.grid.sample(64))


def _fingerprint(recipe: Recipe) -> str:
    """From what the problem computes, so that rewriting it keeps its library and changing it does not."""
    problem = recipe.problem
    digest = hashlib.sha256(_settings(recipe, recipe.settings.starts).encode())
    digest.update(np.array(problem.forecast.times).tobytes())
    digest.update(
        f"{problem.horizon} {problem.h} {problem.substeps} {problem.integrator} {problem.rate_bounds}".encode()
    )
    with np.errstate(over="ignore"):
        for values in (problem.control_bounds, *probe(problem, recipe.grid.sample(64)).values()):
            digest.update((values.astype(np.float32) + 0).tobytes())
    return digest.hexdigest()[:24]
