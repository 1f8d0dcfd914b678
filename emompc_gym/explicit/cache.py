"""The library of a recipe without asking for a build: shipped, cached, or built once."""

import contextlib
import functools
import hashlib
import json
import os
import sys
from pathlib import Path

import numpy as np

from ..common.cache import cache_folder
from ..common.storage import locked
from ..errors import LibraryError
from ..problem.comparison import differences
from .building.build import build
from .fitted.dial import Dial
from .fitted.law import FittedLaw
from .law import ControlLaw
from .library import Library
from .loop.base import ClosedLoop
from .recipe import Recipe
from .shipped import shipped

LibraryLike = Library | ControlLaw | str | os.PathLike[str]
_FITTING = "polished"  # changed with the build, so that a better library takes a cached one's place


def as_library(source: LibraryLike, progress: bool = True) -> Library:
    """A library, a law, a file, a shipped library, or that of a shipped recipe."""
    if isinstance(source, Library | ControlLaw):
        return source if isinstance(source, Library) else Library(source)
    return library_for(Recipe.load(source), progress) if is_built_on_demand(source) else Library.load(source)


def is_built_on_demand(source: object) -> bool:
    """Whether `source` names a shipped recipe whose library is not shipped."""
    return isinstance(source, str) and source in shipped(".toml") and source not in shipped(".npz")


def shipped_library(recipe: Recipe) -> Library | None:
    return next((library for library in map(_load_shipped, _shipped_like(recipe)) if _made_by(library, recipe)), None)


def dial_of(recipe: Recipe, library: Library | None) -> Dial | None:
    """What rho means to a fitted library: to that one, or else as far as a shipped one of the same problem tells.

    The shipped dial is moved as the recipe's greatest weight is. None for a grid, and if nothing is known.
    """
    if library := library or (shipped_library(recipe) if recipe.fit else None):
        return library.law.dial if isinstance(library.law, FittedLaw) else None
    paths = _shipped_like(recipe) if recipe.fit and recipe.problem.vetted else []
    usual = _load_shipped(paths[0]).law if paths else None
    if not isinstance(usual, FittedLaw) or not (recipe.settings.weights and usual.recipe.settings.weights):
        return None
    own, theirs = (
        np.log(each[-1] / (1 - each[-1])) for each in (recipe.settings.weights, usual.recipe.settings.weights)
    )
    return usual.dial._replace(tables=usual.dial.tables + np.array([[0], [own - theirs]]))


def library_for(recipe: Recipe, progress: bool, loop: ClosedLoop | None = None) -> Library:
    """A fitted one is trained in that loop; by default in the recipe's own."""
    if found := shipped_library(recipe):
        return found
    if (folder := cache_folder("libraries")) is None:
        return build(recipe, None, progress, loop=loop)
    of_loop = "" if loop is None else loop.identity if loop.nominal else loop.library_key
    key = recipe.identity + of_loop + (_FITTING if recipe.fit else "")
    path = folder / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.npz"
    with locked(path):  # of several processes, one builds and the others wait
        with contextlib.suppress(LibraryError):  # a damaged cache is built again
            if path.exists() and _made_by(library := Library.load(path), recipe):
                # The same problem, but perhaps under other labels.
                library.recipe.problem = recipe.problem.with_control_range(library.problem.control_range)
                return library
        if progress:
            kind = f"fitted to its {len(recipe.grid)} coordinates" if recipe.fit else "built"
            print(f"No shipped library fits. This one is {kind} once, and kept as {path}", file=sys.stderr)
        return build(recipe, path, progress, loop=loop)


def _shipped_like(recipe: Recipe) -> list[Path]:
    """Those with its coordinates, the usual one of a problem before its variants."""
    paths = [path for _, path in sorted(shipped(".npz").items())]
    return [path for path in paths if _coordinates_of(path) == recipe.problem.coordinates]


@functools.cache
def _coordinates_of(path: Path) -> tuple[str, ...]:
    with np.load(path) as archive:
        return tuple(json.loads(archive["header"].tobytes())["problem"]["coordinates"])


@functools.cache
def _load_shipped(path: Path) -> Library:
    return Library.load(path)


def _made_by(library: Library, recipe: Recipe) -> bool:
    theirs, ours = library.recipe.as_dict(), recipe.as_dict()
    ours["problem"] = theirs["problem"]  # which are labels
    # Its build may have searched harder.
    ours["solver"]["starts"] = max(recipe.settings.starts, library.recipe.settings.starts)
    return theirs == ours and not differences(library.problem, recipe.problem, recipe.grid.bounds)
