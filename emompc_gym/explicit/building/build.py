"""The offline phase (Algorithm 1): solve every node of a grid, or fit a network."""

import contextlib
import hashlib
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ...common.checks import whole
from ...common.interrupts import interruptible
from ...common.storage import locked, try_writing
from ...common.version import __version__
from ...errors import InputError
from ...pareto.invariance.black_box import BlackBox
from ...pareto.solve import thread_count
from ...pareto.status import Status
from ...problem.accuracy import warn_if_inaccurate
from ...problem.analysis.defects import warn_if_undefined
from ...problem.problem import Problem
from ...problem.symmetry.checker import check_symmetry
from ..exact import workers
from ..exact.checkpoint import Checkpoint
from ..exact.entries import Entries, unsolved
from ..exact.journal import Journal
from ..exact.search import scaled_to_solutions, searching
from ..fitted.settings import FitSettings
from ..grid.laws import GridLaw
from ..library import Library, warn_if_missed
from ..loop.base import ClosedLoop
from ..loop.kept_verdicts import with_verdict
from ..loop.model import own_loop
from ..methods import MOST_GRIDDED, AdaptiveGrid
from ..recipe import Recipe
from ..shipped import as_installed
from ..validation.measures import validate_at
from . import estimate
from .choosing import first_that_verifies
from .chunks import Chunks
from .estimate import announce, node_bar
from .fitting import build_fitted
from .refinement import build_adaptively


@interruptible
def build_library(
    problem: Problem | Recipe | Library | gym.Env | str | os.PathLike[str],
    grid: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    client: Any = None,
    validate: bool = False,
    progress: bool = True,
    **options: Any,
) -> Library:
    """Build a library from a problem and a grid, from an environment, or from a recipe, its file or its name.

    With `kind="fitted"` it is a network. That is verified in closed loop, as is any library for an environment of ours,
    and a `LibraryWarning` says if it missed.

    Given an environment with bare ranges, it chooses the kind by those verdicts.

    Given a library or its file, and a `tolerance` or `max_nodes`, it returns a grid with more nodes.
    The result does not depend on `threads`, `client` or interruptions.

    Args:
        problem: a `Problem`; an environment; a `Recipe`, its file or its shipped name; or a library to extend.
        grid, options: as for `Recipe`. With a recipe they override its own.
        out: the file to save to. The build then keeps a checkpoint beside it, and resumes from one.
        threads: how many to use; by default one for each core.
        client: a `distributed.Client`, to build on a Dask cluster instead.
        validate: whether to measure its error over the grid's range, and keep the figures in it.
        progress: whether to report the estimate, the progress and the statuses on standard error.

    Returns:
        The `Library`.

    Example:
        >>> from emompc_gym.race import RaceProblem
        >>> grid = {"v_y": 0, "r": 0, "xi": [-0.1, 0, 0.1], "d": [0, 1, 2], "kappa": [-0.02, 0, 0.02]}
        >>> build_library(RaceProblem(), grid, progress=False).size
        27
    """
    if isinstance(problem, BlackBox):
        raise InputError("a library needs a Problem, whose model it solves; a BlackBox is for identify_invariances")
    if not isinstance(problem, Problem | Recipe | Library | gym.Env | str | os.PathLike):
        kinds = "a Problem, an environment, a Recipe, a Library, or the name or path of one"
        raise InputError(f"problem must be {kinds}; not {problem!r:.80}")
    if isinstance(problem, str | os.PathLike) and Path(problem).suffix.lower() == ".npz":
        problem = Library.load(problem)
    start = problem.law if isinstance(problem, Library) and not problem.recipe.fit else None
    if not (start is None or isinstance(start, GridLaw)):
        raise InputError(f"only a grid can be extended, and {type(start).__name__} is none; build from library.recipe")
    arguments, where = options | ({} if grid is None else {"grid": grid}), {"threads": threads, "client": client}
    if isinstance(problem, gym.Env):
        library = _build_for(problem, arguments, out, progress, validate=validate, **where)
    else:
        recipe = _as_recipe(problem, arguments)
        if start is None:
            warn_if_undefined(recipe.problem, recipe.grid.bounds, stacklevel=3)
            warn_if_inaccurate(recipe.problem, recipe.grid.sample(32), stacklevel=3)
        library = build(recipe, out, progress, start=start, validate=validate, **where)
    warn_if_missed(library, stacklevel=3)
    return library


def _build_for(env: gym.Env, arguments: dict[str, Any], out: Any, progress: bool, **options: Any) -> Library:
    """For the environment's first task. It is trained and verified in that environment, if it is compiled."""
    plant = env.get_wrapper_attr("plant") if env.has_wrapper_attr("training_loop") else None
    if plant is None or not (tasks := list(plant.tasks().values())):
        name = type(env.unwrapped).__name__
        raise InputError(f"{name} has no problem to build a library for; attach one with ProblemWrapper")
    task, is_compiled = tasks[0], env.get_wrapper_attr("is_compiled")
    recipes = task.recipes(**arguments)

    def provide(recipe: Recipe) -> Library:
        is_robust = recipe.fit and recipe.fit.robust
        loop = env.get_wrapper_attr("training_loop")(task, recipe) if is_compiled or is_robust else None
        library = build(recipe, out, progress, loop=loop, **options)
        if task.needs_check and is_compiled:
            return with_verdict(library, env.get_wrapper_attr("closed_loop")(task, library.recipe), progress)
        if len(recipes) > 1 and not recipe.fit:  # someone else's environment may be hardware, so its model stands in
            return with_verdict(library, own_loop(task.recipe_with(**arguments, kind="fitted")), progress)
        return library

    library = first_that_verifies(recipes, provide)
    if out is not None and library.verification:
        library.save(out)
    return library


@interruptible
def build(
    recipe: Recipe,
    out: str | os.PathLike[str] | None,
    progress: bool,
    *,
    loop: ClosedLoop | None = None,
    start: GridLaw | None = None,
    threads: int | None = None,
    client: Any = None,
    validate: bool = False,
) -> Library:
    """A fitted library is trained and verified in that loop; by default in the recipe's own."""
    threads = thread_count(threads, recipe.solver)
    path = None if out is None else _writable_path(Path(out))
    if recipe.kind == "grid":
        estimate.refuse_if_too_large(recipe, path)
    _refuse_false_symmetries(recipe)
    recipe = scaled_to_solutions(recipe) if start is None else recipe
    if start is None and (harder := searching(recipe)) is not recipe:
        if progress:
            print(f"Probes find several minima, so this build tries {harder.settings.starts} starts.", file=sys.stderr)
        recipe = harder
    with _checkpoint(path, recipe, start, loop) as checkpoint:
        match recipe.method:
            case FitSettings() as fit:
                journal, loop = Journal(checkpoint), loop or own_loop(recipe)
                law, figures = build_fitted(recipe, fit, loop, journal, threads, client, progress)
                library = Library(law)
                library.verification = figures
            case AdaptiveGrid():
                library = Library(build_adaptively(recipe, start, checkpoint, threads, client, progress))
            case _:
                library = Library(GridLaw(recipe, _solve(recipe, checkpoint, threads, client, progress)))
        report = str(library.verification) if library.verification else _node_report(library)
        if validate:
            library.validation = validate_at(library.law, threads=threads).as_dict()
        if path is not None:
            library.save(path)
    if progress:
        print(report, file=sys.stderr)
    return library


def _node_report(library: Library) -> str:
    counts = library.status_counts()
    if not any(status.feasible for status in counts):
        commonest = max(counts, key=lambda status: (status != Status.UNUSED, counts[status]))
        raise InputError(f"no node of the grid has a feasible control; most are {commonest.name}: {commonest.message}")
    return "Nodes: " + ", ".join(f"{count:,} {status.name.lower()}" for status, count in counts.items())


def _as_recipe(source: Any, arguments: dict[str, Any]) -> Recipe:
    if isinstance(source, Library):
        if set(arguments) - {"tolerance", "max_nodes"} or all(value is None for value in arguments.values()):
            raise InputError("to extend a library, give a tolerance or max_nodes and nothing else")
        if source.recipe.fit:
            return _grid_in_place_of(source.recipe, arguments)
        if arguments.get("max_nodes") is not None and whole("max_nodes", arguments["max_nodes"]) <= source.size:
            raise InputError(
                f"max_nodes is {arguments['max_nodes']}, but the library has {source.size:,} nodes already"
            )
        return source.recipe.replace(**{"tolerance": None, "max_nodes": None, **arguments})
    if isinstance(source, Problem):
        return Recipe(source, **{"grid": {}, **arguments})
    recipe = source if isinstance(source, Recipe) else Recipe.load(source)
    if (installed := as_installed(recipe.problem, recipe.grid)) is not recipe.problem:
        arguments = {"problem": installed, **arguments}
    return recipe.replace(**arguments) if arguments else recipe


def _grid_in_place_of(fitted: Recipe, arguments: dict[str, Any]) -> Recipe:
    """A build may have chosen that kind where its user expected a grid, and now wants more nodes."""
    if sum(len(axis) > 1 for axis in fitted.grid.values()) > MOST_GRIDDED:
        raise InputError("only a grid can be extended, and this library is fitted; build from library.recipe")
    return fitted.replace(kind="grid", stored_steps=None, **arguments)


def _refuse_false_symmetries(recipe: Recipe) -> None:
    if recipe.problem.symmetries and (failures := check_symmetry(recipe.problem, region=recipe.grid).failures):
        raise InputError(
            f"a declared symmetry is false. {failures[0].symmetry}, {failures[0]}. "
            "Correct or remove it; check_symmetry(problem, region=grid) gives the whole report"
        )


def _writable_path(path: Path) -> Path:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name the library's file, such as {path / 'library.npz'}")
    if path.suffix.lower() != ".npz" and path.is_file() and path.stat().st_size and not _is_library(path):
        raise InputError(f"{path} would be overwritten; name the library's file, such as {path.with_suffix('.npz')}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try_writing(path.parent)
    except OSError as error:
        raise InputError(f"cannot write to {path.parent}: {error.strerror}") from None
    return path


def _is_library(path: Path) -> bool:
    try:
        Library.load(path)
    except InputError:
        return False
    return True


@contextlib.contextmanager
def _checkpoint(
    out: Path | None, recipe: Recipe, start: GridLaw | None, loop: ClosedLoop | None = None
) -> Iterator[Checkpoint | None]:
    """The checkpoint of this recipe for this file. It is removed once the build has succeeded."""
    if out is None:
        yield None
        return
    identity = __version__ + recipe.identity + (loop.identity if loop else "")
    identity += hashlib.sha256(start.entries.controls.data).hexdigest() if start else ""
    path = out.with_name(f"{out.name}.{hashlib.sha256(identity.encode()).hexdigest()[:12]}.checkpoint")
    with locked(path, wait=False) as is_ours:
        if not is_ours:
            raise InputError(f"another process is building this recipe into {out}; wait for it, or stop it")
        with contextlib.closing(Checkpoint(path)) as checkpoint:
            yield checkpoint
        path.unlink(missing_ok=True)


def _solve(recipe: Recipe, checkpoint: Checkpoint | None, threads: int, client: Any, progress: bool) -> Entries:
    chunks = Chunks(recipe.problem, recipe.grid, recipe.warm_start)
    entries = unsolved(recipe, recipe.grid.size)
    sizes = np.array([len(chunks.numbers(chunk)) for chunk in range(len(chunks))])
    pending = sizes > 0

    def store(chunk: int, solved: Entries) -> None:
        numbers, pending[chunk] = chunks.numbers(chunk), False
        for name in Entries._fields:
            getattr(entries, name)[numbers] = getattr(solved, name)

    for chunk, arrays in checkpoint.finished() if checkpoint else ():
        store(chunk, Entries(**arrays))
    total, left = int(sizes.sum()), int(sizes[pending].sum())
    if progress:
        announce(recipe, f"{total:,}", f"{total - left:,}" if left < total else "", left, threads, client)

    work = ((chunk, chunks.nodes(chunks.numbers(chunk))) for chunk in np.flatnonzero(pending).tolist())
    results = workers.solve(recipe, work, threads, client)
    with node_bar(total, progress, total - left) as bar, contextlib.closing(results):
        for chunk, solved in results:
            if checkpoint:
                checkpoint.add(chunk, solved)
            store(chunk, solved)
            bar.update(len(solved.counts))
    return entries
