"""`emompc build`: the offline phase."""

import contextlib
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..common.plugins import import_object
from ..errors import InputError, LibraryWarning
from .output import json_option, show

if TYPE_CHECKING:
    from ..explicit import Library
    from ..problem import Problem


@click.command()
@click.argument("recipe")
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The library's file (.npz).")
@click.option("--problem", metavar="MODULE:NAME", help="Your own Problem, or a function that returns it.")
@click.option("--kind", type=click.Choice(["grid", "fitted"]), help="[default: the recipe's]")
@click.option(
    "--tolerance",
    type=float,
    help="For a grid, the error of 99% of states as a share of the control's range; if fitted, the excess cost.",
)
@click.option("--budget", type=int, help="Fit to at most this many exact solutions.")
@click.option("--polish/--no-polish", default=None, help="Whether a fitted library is polished.  [default: yes]")
@click.option("--max-nodes", type=int, help="Refine, up to this many nodes.")
@click.option("--validate", is_flag=True, help="Measure the library's error, and keep the figures in it.")
@click.option("--threads", type=int, help="[default: one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Build on the Dask cluster with this scheduler.")
@json_option
def build(recipe: str, out: Path, problem: str | None, scheduler: str | None, as_json: bool, **options: Any) -> int:
    """Build the library of RECIPE, a TOML file or a shipped recipe's name; or extend a library's .npz file.

    An interrupted build resumes when the same command is run again. The exit code is 1 if a fitted library misses
    its tolerance; its file is written all the same.
    """
    from ..explicit import Library, Recipe, build_library

    extending = recipe.lower().endswith(".npz")
    if extending and problem:
        raise InputError("a library holds its problem; leave out --problem")
    own = _import_problem(problem) if problem else None
    source = Library.load(recipe) if extending else Recipe.load(recipe, own)
    given = {name: value for name, value in options.items() if value is not None}
    with _connect(scheduler) if scheduler else contextlib.nullcontext() as client, warnings.catch_warnings():
        warnings.simplefilter("ignore", LibraryWarning)  # the report says it
        library = build_library(source, out=out, client=client, **given)
    counts, lines = status_report(library)
    size = out.stat().st_size
    result = {"file": str(out), "bytes": size, "nodes": library.size, "statuses": counts}
    if figures := library.verification:
        summary = f"{out}, fitted to {figures['samples']:,} solutions, {size / 1e3:.0f} kB"
        show(
            as_json,
            result | {"verification": figures},
            {"Library": summary, "Verified": f"no: {figures['missed']}" if figures["missed"] else "yes"},
        )
        return int(bool(figures["missed"]))
    show(as_json, result, {"Library": f"{out}, {library.size:,} nodes, {size / 1e6:.1f} MB"} | lines)
    return 0


def status_report(library: "Library") -> tuple[dict[str, int], dict[str, str]]:
    """The count of each status, and a printed line for each."""
    counts = library.status_counts()
    lines = {
        f"  {status.name.lower()}": f"{count:,} ({count / library.size:.1%}): {status.message}"
        for status, count in counts.items()
    }
    return {status.name.lower(): count for status, count in counts.items()}, lines


def _import_problem(reference: str) -> "Problem":
    from ..problem.problem import check_problem

    return import_object(reference, lambda found: check_problem(found() if callable(found) else found))


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; install emompc_gym with its extra [dask]") from None
    try:
        return Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
