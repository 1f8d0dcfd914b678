"""`emompc inspect`: what a library holds."""

from pathlib import Path
from typing import TYPE_CHECKING

import click
import numpy as np

from .._checks import Floats, choice
from ..errors import InputError
from .build import status_report
from .output import json_option, out_option, prepare_folder, show

if TYPE_CHECKING:
    from ..explicit import Library


@click.command()
@click.argument("source", metavar="LIBRARY")
@click.option(
    "--at", metavar="NAME=VALUE,...", default="", help="Draw the node nearest to this point.  [default: a central one]"
)
@out_option
@json_option
def inspect(source: str, at: str, out: Path, as_json: bool) -> None:
    """Describe LIBRARY, a file or a shipped library's name, and draw one node."""
    from ..explicit import Library
    from ..explicit.inspection import symmetry_saving

    library = Library.load(source)
    problem, grid, saving = library.problem, library.grid, symmetry_saving(library)
    asked = _point(library, at)
    point = grid.points(np.array([library._nearest(asked)]))[0]
    prepare_folder(out)
    library.plot(asked, out / "node.png")

    counts, status_lines = status_report(library)
    front = library.front(asked)
    result = {
        "recipe": library.recipe._tables(),
        "nodes": grid.size,
        "statuses": counts,
        "symmetries": problem.symmetry_names,
        "saving": saving._asdict(),
        "node": {"point": dict(zip(grid, point.tolist(), strict=True)), "status": front.status.name.lower()},
        "figure": str(out / "node.png"),
    }
    place = ", ".join(f"{name}={value:g}" for name, value in zip(grid, point, strict=True))
    lines = {
        "Problem": f"{problem.name}: {' against '.join(problem.objective_names)}",
        "Grid": f"{grid.size:,} nodes",
        **{
            f"  {name}": f"{len(axis)} from {axis[0]:g} to {axis[-1]:g}" if len(axis) > 1 else f"pinned at {axis[0]:g}"
            for name, axis in grid.items()
        },
        "Statuses": "",
        **status_lines,
        "Symmetries": "; ".join(problem.symmetry_names) or "none",
        "Saving": f"{saving.variables} variables to {saving.coordinates} coordinates, folded {saving.folds} to 1: "
        f"about {float(f'{saving.factor:.2g}'):,g} times fewer nodes"
        if problem.symmetry_names
        else "none",
        "Node": f"{place}: {len(front)} points, {front.status.name.lower()}",
        "Figure": str(out / "node.png"),
    }
    show(as_json, result, lines)
    if not as_json:
        click.echo(f"\nRecipe\n\n{library.recipe.to_toml()}", nl=False)


def _point(library: "Library", at: str) -> Floats:
    """The values in `at`; for the others, those of the most central node that has a whole front."""
    grid = library.grid
    statuses = library.statuses
    places = np.argwhere(statuses == statuses.min())
    # Just off the centre, where a symmetric problem often has nothing to trade.
    central = places[np.linalg.norm(places / np.maximum(np.array(grid.shape) - 1, 1) - 0.58, axis=1).argmin()]
    point = {name: axis[place] for (name, axis), place in zip(grid.items(), central, strict=True)}
    for part in filter(str.strip, at.split(",")):
        name, _, value = part.partition("=")
        name = choice("coordinate in --at:", name.strip(), grid)
        try:
            point[name] = float(value)
        except ValueError:
            point[name] = np.nan
        if not np.isfinite(point[name]):
            raise InputError(f"--at takes NAME=NUMBER, separated by commas, not {part!r}")
    return np.array(list(point.values()))
