"""The library of a recipe without asking for a build: shipped, cached, or built once."""

import contextlib
import functools
import hashlib
import json
import os
import sys
from pathlib import Path

import numpy as np
from filelock import FileLock

from ..common.storage import cache_folder
from ..errors import LibraryError
from ..problem.record import differences, probe
from .building.build import build_library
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


def library_for(recipe: Recipe, progress: bool) -> Library:
    for name, path in shipped(".npz").items():
        if name == recipe.problem.name and _made_by(library := _load_shipped(path), recipe):
            return library
    folder = cache_folder("libraries")
    if folder is None:
        return build_library(recipe, progress=progress)
    path = folder / f"{_fingerprint(recipe)}.npz"
    with FileLock(f"{path}.lock"):  # of several processes, one builds and the others wait
        with contextlib.suppress(LibraryError):  # a damaged cache is built again
            if path.exists() and _made_by(library := Library.load(path), recipe):
                return library
        if progress:
            print(f"No shipped library fits. This one is built once, and kept as {path}", file=sys.stderr)
        return build_library(recipe, out=path, progress=progress)


@functools.cache
def _load_shipped(path: Path) -> Library:
    return Library.load(path)


def _settings(recipe: Recipe) -> str:
    return json.dumps({name: table for name, table in recipe.as_dict().items() if name != "problem"})


def _made_by(library: Library, recipe: Recipe) -> bool:
    same_settings = _settings(library.recipe) == _settings(recipe)
    return same_settings and not differences(library.problem, recipe.problem, recipe.grid.sample(64))


def _fingerprint(recipe: Recipe) -> str:
    """From what the problem computes, so that rewriting it keeps its library and changing it does not."""
    problem = recipe.problem
    digest = hashlib.sha256(f"{_settings(recipe)} {problem.horizon} {problem.h} {problem.substeps}".encode())
    digest.update(np.array(problem.forecast.times).tobytes())
    with np.errstate(over="ignore"):
        for values in (problem.control_bounds, *probe(problem, recipe.grid.sample(64)).values()):
            digest.update((values.astype(np.float32) + 0).tobytes())
    return digest.hexdigest()[:24]
