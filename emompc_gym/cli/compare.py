"""`emompc compare`: agents side by side."""

import json
from pathlib import Path
from typing import Any

import click

from ..errors import InputError
from .courses import announced, refusing_tight_tracks, route_options, take_options, track_options
from .output import json_option, out_option, prepare_folder, with_options

_sweep_options = with_options(
    click.option(
        "--agent",
        "agents",
        multiple=True,
        help="An installed controller or MODULE:OBJECT; repeatable.  [default: emompc, nmpc, lqr or pi, learned]",
    ),
    click.option("--rho", "rhos", type=float, multiple=True, help="Repeat it for several.  [default: 0, 0.2, ..., 1]"),
    click.option("--noise", "sensor_noise", type=float, help="Sensor noise, as a multiple of the usual."),
    click.option("--delay", "action_delay", type=int, help="Steps by which actions are late."),
    click.option("--wind", type=float, help="In m/s: towards the car's left on a track, head-on on a route."),
    click.option("--gusts", type=float, help="The wind's standard deviation in m/s."),
    click.option(
        "--mismatch",
        multiple=True,
        metavar="PART=FACTOR",
        help="The plant's mass, tyres or battery against the model's, as in mass=1.2; repeatable.",
    ),
    out_option,
    json_option,
)


@click.group()
def compare() -> None:
    """Rank agents by their closed-loop fronts. Writes JSON, CSV and a figure."""


@compare.command()
@click.option(
    "--track",
    "courses",
    multiple=True,
    help="A name, random-SEED or a file; repeat it for several.  [default: parkland]",
)
@click.option("--speed", type=float, help="In m/s.  [default: 15]")
@click.option("--seeds", type=click.IntRange(min=1), default=1, help="More than one starts each lap at a random place.")
@track_options
@_sweep_options
def race(courses: tuple[str, ...], seeds: int, force: bool, **arguments: Any) -> None:
    """On race tracks."""
    from ..courses.track.track import OPTIONS, as_track

    reading = take_options(arguments, OPTIONS)
    tracks = [announced(as_track(course, **reading)) for course in courses or ["parkland"]]
    with refusing_tight_tracks(force):
        _compare("race", courses=tracks, seeds=range(seeds), random_start=seeds > 1, **arguments)


@compare.command()
@click.option(
    "--route", "courses", multiple=True, help="A name, random-SEED or a file; repeat it for several.  [default: paper]"
)
@click.option("--charge", type=float, default=0.8, help="State of charge at the start.")
@click.option("--seeds", type=click.IntRange(min=1), default=1, help="How many draws of the noise and the gusts.")
@route_options
@_sweep_options
def cruise(courses: tuple[str, ...], seeds: int, **arguments: Any) -> None:
    """On routes, beside the global optimum."""
    from ..courses.route.route import OPTIONS, as_route

    reading = take_options(arguments, OPTIONS)
    routes = [announced(as_route(course, **reading)) for course in courses or ["paper"]]
    _compare("cruise", courses=routes, seeds=range(seeds), **arguments)


def _factors(texts: tuple[str, ...]) -> dict[str, float] | None:
    try:
        return {part: float(factor) for part, factor in (text.split("=") for text in texts)} or None
    except ValueError:
        raise InputError(f"--mismatch takes PART=FACTOR, such as mass=1.2; not {' '.join(texts)!r}") from None


def _compare(
    plant: str, agents: tuple[str, ...], rhos: tuple[float, ...], out: Path, as_json: bool, **arguments: Any
) -> None:
    from ..evaluation import compare as sweep

    arguments["mismatch"] = _factors(arguments["mismatch"])
    prepare_folder(out)
    given = {name: value for name, value in arguments.items() if value is not None}
    comparison = sweep(plant, agents or None, rhos=rhos or None, **given)
    files = [str(path) for path in comparison.save(out, f"compare-{plant}")]
    text = (
        json.dumps(comparison.as_dict() | {"files": files}, indent=2)
        if as_json
        else f"{comparison}\nWritten: {', '.join(files)}"
    )
    click.echo(text)
