"""A command for each registered plant, and what is said about its course before driving.

A plant's module `commands` gives:

    HELP, USUAL_COURSE                 for the help text
    OPTIONS, RUN_OPTIONS               its arguments as flags: for both commands, and for `run` alone
    report(env, episode)               the result as data, as printed lines, and whether the run succeeded
    arguments_for(problem, course, h)  of the environment that a library of that problem is for, or None
"""

import contextlib
import importlib
import re
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import click
import gymnasium as gym

from ..common.plugins import import_object
from ..errors import InputError, TrackWarning
from ..registration import PLANTS

if TYPE_CHECKING:
    from ..explicit import Library

_columns_option = click.option(
    "--columns", metavar="NAME,...", help="The names of a table's columns, in order, with - to skip one."
)
COURSE_OPTIONS = {
    "track": [
        click.option("--scale", type=float, help="A factor on the track's points and widths."),
        click.option("--width", type=float, help="From edge to edge in m, in place of the file's.  [without any: 10]"),
        click.option("--reverse", is_flag=True, default=None, help="Drive the other way round."),
        click.option("--closed/--open", default=None, help="Whether it is a circuit.  [default: if its ends meet]"),
        click.option(
            "--tolerance", type=float, help="How far smoothing may leave the points, in m.  [default: by noise]"
        ),
        click.option("--circuit", help="Which of a file's circuits, by name or number."),
        _columns_option,
        click.option("--force", is_flag=True, help="Drive even if the track seems too tight."),
    ],
    "route": [
        click.option(
            "--limit-kmh", "--limit", type=float, help="The speed limit where the route has none or a higher."
        ),
        click.option("--ride", help="Which of a file's rides, by name or number."),
        _columns_option,
    ],
}


class PlantGroup(click.Group):
    """`make(name, its commands, its kind of course)` gives a plant's command. A plant is imported only for that.

    `make_own(reference)` gives the command for a user's MODULE:ENV.
    """

    def __init__(
        self, name: str, make: Callable[[str, Any, Any], Any], make_own: Callable[[str], Any], help: str
    ) -> None:
        own = "In place of a command, MODULE:ENV names an environment of your own, or a function that makes it."
        super().__init__(name, help=f"{help}\n\n{own}")
        self._make, self._make_own = make, make_own

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(name for name, plant in PLANTS.items() if plant.commands)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if ":" in cmd_name:
            return click.command(cmd_name, help=self.help)(self._make_own(cmd_name))
        if cmd_name not in self.list_commands(ctx):
            return None
        commands, kind = _about(cmd_name)
        return click.command(cmd_name, help=commands.HELP[self.name])(self._make(cmd_name, commands, kind))


def _about(name: str) -> tuple[Any, Any]:
    return importlib.import_module(str(PLANTS[name].commands)), PLANTS[name].course_kind


def own_environment(reference: str, **options: Any) -> Any:
    """The one that MODULE:ENV stands for. `options` are for a function that makes it."""

    def made(found: Any) -> gym.Env:
        if isinstance(found, gym.Env) and options:
            raise InputError(
                f"it is made already, so set {next(iter(options))} there, or name a function that makes it"
            )
        if not isinstance(env := found(**options) if callable(found) else found, gym.Env):
            raise InputError(f"expected a Gymnasium environment, or a function that makes one; not {env!r:.80}")
        return env

    return import_object(reference, made)


def file_name(name: str) -> str:
    """From a user's name for a problem or a plant."""
    return re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "own"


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


def environment_for(library: "Library", h: float | None = None, **courses: str | None) -> Any:
    """The environment that a library of one of our plants is for; None for any other. `courses` are by their noun."""
    from ..explicit.shipped import as_installed

    problem, env = as_installed(library.problem, library.grid), None
    name = problem.name.removesuffix("-preview")
    commands, kind = _about(name) if problem.vetted and name in PLANTS else (None, None)
    course = courses.pop(kind.noun, None) if kind else None
    if others := [noun for noun, given in courses.items() if given]:
        raise InputError(f"--{others[0]} does not suit a library for {problem.name!r}")
    if commands and (arguments := commands.arguments_for(problem, course, h)):
        with warnings.catch_warnings():
            warnings.simplefilter("default" if course else "ignore", TrackWarning)
            env = gym.make(PLANTS[name].identifier, **arguments)
    if h not in (None, env.unwrapped.h if env else problem.h):  # type: ignore[attr-defined]
        raise InputError(f"--h is for a cruise or a hot-lap library; this one is for a sample time of {problem.h:g} s")
    return env
