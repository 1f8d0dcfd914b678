"""The options that say how a track or a route is read, and what is said about it before driving."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError, TrackWarning
from .output import with_options

if TYPE_CHECKING:
    from ..explicit import Library

track_options = with_options(
    click.option("--scale", type=float, help="A factor on the track's points and widths."),
    click.option("--width", type=float, help="From edge to edge in m, in place of the file's.  [without any: 10]"),
    click.option("--reverse", is_flag=True, default=None, help="Drive the other way round."),
    click.option("--closed/--open", default=None, help="Whether it is a circuit.  [default: if its ends meet]"),
    click.option("--tolerance", type=float, help="How far smoothing may leave the points, in m.  [default: by noise]"),
    click.option("--circuit", help="Which of a file's circuits, by name or number."),
    click.option("--force", is_flag=True, help="Drive even if the track seems too tight."),
)
route_options = with_options(
    click.option("--limit-kmh", "--limit", type=float, help="The speed limit where the route has none or a higher."),
    click.option("--ride", help="Which of a file's rides, by name or number."),
)


def take_options(arguments: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """Move those of `names` that were given out of `arguments`."""
    return {name: value for name in names if (value := arguments.pop(name)) is not None}


def announced(course: Any) -> Any:
    for note in course.notes:
        click.echo(f"Note on {course.name}: {note}.", err=True)
    return course


@contextlib.contextmanager
def refusing_tight_tracks(force: bool) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always" if force else "error", TrackWarning)
        warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
        try:
            yield
        except TrackWarning as warning:
            raise InputError(f"{warning}. To drive all the same, add --force") from None


def environment_for(
    library: "Library", track: str | None = None, route: str | None = None, h: float | None = None
) -> Any:
    """The plant that a race or cruise library is for; None for any other."""
    problem = library.problem
    if (track and problem.name != "race") or (route and problem.name != "cruise"):
        raise InputError(f"--{'track' if track else 'route'} does not suit a library for {problem.name!r}")
    if h is not None and problem.name != "cruise" and h != problem.h:
        raise InputError(f"--h is for a cruise library; this one is for a sample time of {problem.h:g} s")
    if problem.name == "cruise" and "vehicle" in problem.values:
        from ..cruise import EVCruiseEnv

        return EVCruiseEnv(route, vehicle=problem.values["vehicle"], h=0.1 if h is None else h)
    if problem.name == "race" and {"vehicle", "speed"} <= set(problem.values):
        from ..race import RaceTrackEnv

        with warnings.catch_warnings():
            warnings.simplefilter("default" if track else "ignore", TrackWarning)
            car = {name: problem.values[name] for name in ("vehicle", "speed")}
            return RaceTrackEnv(track or "paper-large", h=problem.h, **car)
    return None
