"""`emompc compare`: agents side by side."""

from typing import Any

import click

from ..errors import InputError
from .output import prepare_folder, with_options
from .plants import COURSE_OPTIONS, PlantGroup, announced, file_name, own_environment, refusing_tight_tracks
from .suite import join, output_options, report, suite
from .vehicles import vehicle_option

_sweep_options = with_options(
    click.option(
        "--agent",
        "agents",
        multiple=True,
        help="An installed controller or MODULE:OBJECT; repeatable.  [default: the MPCs and their rivals]",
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
        help="The plant's mass, tyres, grip or battery against the model's, as in mass=1.2; repeatable.",
    ),
    click.option("--max-violation", type=float, help="By how much a run that counts may break a constraint."),
    click.option("--safety-filter/--no-safety-filter", default=True, help="Whether agents use their task's."),
    output_options,
)


def _command(name: str, commands: Any, kind: Any) -> Any:
    on_track = kind.noun == "track"
    course_help = f"A name, random-SEED or a file; repeat it for several.  [default: {commands.USUAL_COURSE}]"
    seeds_help = "Several start laps at random places." if on_track else "Draws of the noise and the gusts."

    @click.option(f"--{kind.noun}", "courses", multiple=True, help=course_help)
    @click.option("--seeds", type=click.IntRange(min=1), default=1, help=seeds_help)
    @click.option("--optimum", is_flag=True, help="Also measure against the true front, where that can be found.")
    @with_options(*commands.OPTIONS, vehicle_option, *COURSE_OPTIONS[kind.noun], _sweep_options)
    def command(courses: tuple[str, ...], seeds: int, force: bool = False, **arguments: Any) -> None:
        reading = {option: arguments.pop(option) for option in kind.options}
        found = list(map(announced, kind.all_of(courses or commands.USUAL_COURSE, reading)))
        with refusing_tight_tracks(force):
            arguments |= {"mismatch": _factors(arguments["mismatch"]), "random_start": seeds > 1 if on_track else None}
            _compare(name, name, courses=found, seeds=range(seeds), **arguments)

    return command


def _own_command(reference: str) -> Any:
    @click.option("--seeds", type=click.IntRange(min=1), default=1, help="How many episodes at each rho.")
    @click.option("--max-reach", type=float, help="How many times its ranges a run may end at.  [default: 2]")
    @_sweep_options
    def command(seeds: int, **arguments: Any) -> None:
        from ..environment.problems.foreign import described
        from ..environment.single import name_of

        varied = {name: arguments.pop(name) for name in ("sensor_noise", "action_delay", "wind", "gusts")}
        varied["mismatch"] = _factors(arguments.pop("mismatch"))
        env = described(own_environment(reference, **{name: each for name, each in varied.items() if each is not None}))
        _compare(env, file_name(name_of(env)), seeds=range(seeds), **arguments)

    return command


class _Group(PlantGroup):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Wherever --suite or --join stands, it takes the place of the command."""
        for command in (suite, join):
            if command.name in args:
                others = [each for each in args if each != command.name]
                ctx.exit(command.main(others, f"{ctx.command_path} {command.name}", standalone_mode=False) or 0)
        return super().parse_args(ctx, args)


compare = _Group(
    "compare",
    _command,
    _own_command,
    "Rank agents by their closed-loop fronts. Writes JSON, CSV and a figure.\n\n"
    "With --suite it runs the fixed benchmark, and with --join it joins saved results. Each has its own --help.",
)


def _factors(texts: tuple[str, ...]) -> dict[str, float] | None:
    try:
        return {part: float(factor) for part, factor in (text.split("=") for text in texts)} or None
    except ValueError:
        raise InputError(f"--mismatch takes PART=FACTOR, such as mass=1.2; not {' '.join(texts)!r}") from None


def _compare(plant: Any, name: str, agents: tuple[str, ...], rhos: tuple[float, ...], **arguments: Any) -> None:
    from ..evaluation import compare as sweep

    output = {key: arguments.pop(key) for key in ("table", "out", "as_json")}
    prepare_folder(output["out"])
    given = {key: value for key, value in arguments.items() if value is not None}
    report(sweep(plant, agents or None, rhos=rhos or None, **given), f"compare-{name}", **output)
