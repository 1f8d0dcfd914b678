"""`emompc inspect`: what a library holds."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from ..common.checks import Floats, choice
from ..errors import InputError
from .build import status_report
from .output import json_option, out_option, prepare_folder, show
from .plants import environment_for

if TYPE_CHECKING:
    from ..explicit import Library


@click.command()
@click.argument("source", metavar="LIBRARY")
@click.option(
    "--at", metavar="NAME=VALUE,...", default="", help="Draw the node nearest to this point.  [default: a central one]"
)
@click.option("--validate", is_flag=True, help="Measure its error against exact solutions, and draw it.")
@click.option("--samples", type=int, default=2000, help="States to measure at.")
@click.option("--track", help="Draw those states from laps of this track, not from the grid's range.")
@click.option("--route", help="Or from trips along this route.")
@out_option
@json_option
def inspect(
    source: str, at: str, validate: bool, samples: int, track: str | None, route: str | None, out: Path, as_json: bool
) -> None:
    """Describe LIBRARY, a file or a shipped library's name, and draw one node."""
    from ..explicit.cache import as_library
    from ..explicit.fitted.law import FittedLaw
    from ..explicit.inspection import symmetry_saving
    from ..explicit.library import nearest_node
    from ..explicit.validation.measures import describe

    if (track or route) and not validate:
        raise InputError("--track and --route go with --validate")
    library = as_library(source)
    problem, grid, saving = library.problem, library.grid, symmetry_saving(library)
    asked = _point(library, at)
    point = nearest_node(library, asked)[0]
    prepare_folder(out)
    library.plot(asked, out / "node.png")

    figures, drawn = library.validation, {"figure": str(out / "node.png")}
    if validate:
        from ..evaluation import validate as measure

        env = environment_for(library, track=track, route=route) if track or route else None
        validation = measure(library, env, samples=samples)
        validation.plot(out / "validation.png")
        figures, drawn["validation_figure"] = validation.as_dict(), str(out / "validation.png")

    counts, status_lines = status_report(library)
    front = library.front(asked)
    result: dict[str, Any] = {
        "recipe": library.recipe.as_dict(),
        "nodes": library.size,
        "statuses": counts,
        "symmetries": problem.symmetry_names,
        "saving": saving._asdict(),
        "node": {"point": dict(zip(grid, point.tolist(), strict=True)), "status": front.status.name.lower()},
        "validation": figures,
        "verification": library.verification,
        **drawn,
    }
    coordinates = ", ".join(f"{name}={value:g}" for name, value in zip(grid, point, strict=True))
    lines = {
        "Problem": f"{problem.name}: {' against '.join(problem.objective_names)}",
        "Grid": f"{grid.size:,} nodes" + (f", refined to {library.size:,}" if library.recipe.adaptive else ""),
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
        "Node": f"{coordinates}: {len(front)} points, {front.status.name.lower()}",
        "Figure": ", ".join(drawn.values()),
    }
    if isinstance(law := library.law, FittedLaw):
        images, width = law.network.last.shape[::2]
        noun = "images" if images > 1 else "image"
        network = f"{len(law.network.hidden) + 1} layers of {width}, at {images} mirror {noun}"
        ranges = {
            f"  {name}": f"{low:.3g} to {high:.3g}" for name, low, high in zip(grid, *law.network.box, strict=True)
        }
        result["saving"]["factor"], result["weights"] = None, law.weight_count
        lines = {
            "Problem": lines["Problem"],
            "Network": f"{network}; {law.weight_count:,} weights",
            "Dial": "weighted sums" if law.dial.weighted else "reference points",
            "Covers": "",
            **ranges,
            **{"Symmetries": lines["Symmetries"], "Point": lines["Node"], "Figure": lines["Figure"]},
        }
    show(as_json, result, lines)
    if not as_json:
        if library.verification:
            click.echo(f"\n{library.verification}")
        if figures:
            click.echo(f"\n{describe(figures)}")
        click.echo(f"\nRecipe\n\n{library.recipe.to_toml()}", nl=False)


def _point(library: "Library", at: str) -> Floats:
    """The values in `at`; for the others, those of the most central node that has a whole front."""
    grid = library.grid
    statuses = library.statuses.ravel()
    points = library.points[statuses == statuses.min()]
    shares = [np.interp(x, axis, np.linspace(0, 1, len(axis))) for x, axis in zip(points.T, grid.values(), strict=True)]
    # Just off the centre, where a symmetric problem often has nothing to trade.
    point = dict(zip(grid, points[np.linalg.norm(np.array(shares) - 0.58, axis=0).argmin()], strict=True))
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
