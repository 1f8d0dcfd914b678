"""`emompc verify`: the verdict on an agent in an environment, and the picture of its lost starts."""

import inspect
import json
from pathlib import Path
from typing import Any

import click
import gymnasium as gym

from ..errors import InputError
from ..registration import PLANTS
from .output import json_option, out_option, prepare_folder, with_options
from .plants import COURSE_OPTIONS, PlantGroup, announced, file_name, own_environment, refusing_tight_tracks
from .vehicles import vehicle_option

_VERIFYING = ("agent", "library", "runs", "seed", "out", "as_json")
_verifying_options = with_options(
    click.option("--agent", default="emompc", help="An installed controller, or MODULE:OBJECT."),
    click.option("--library", help="A library's file or name.  [default: one that fits]"),
    click.option("--runs", type=click.IntRange(min=1), default=20_000, help="How many episodes."),
    click.option("--seed", type=click.IntRange(min=0), default=0, help="Of the starts and the disturbances."),
    out_option,
    json_option,
)


def _command(name: str, commands: Any, kind: Any) -> Any:
    @with_options(
        *commands.RUN_OPTIONS,
        *commands.OPTIONS,
        vehicle_option,
        *COURSE_OPTIONS[kind.noun],
        click.option("--random-start", is_flag=True, help="Begin anywhere on the course, so that the runs differ."),
        _verifying_options,
    )
    def command(force: bool = False, **arguments: Any) -> int:
        verifying = {key: arguments.pop(key) for key in _VERIFYING}
        with refusing_tight_tracks(force):
            env: Any = gym.make(PLANTS[name].identifier, **arguments).unwrapped
        announced(env.course)
        return _verify(env, **verifying)

    return command


def _own_command(reference: str) -> Any:
    @_verifying_options
    def command(**verifying: Any) -> int:
        return _verify(own_environment(reference), **verifying)

    return command


verify = PlantGroup(
    "verify", _command, _own_command, "Drive an agent beside the online solver. It exits with 1 if the agent misses."
)


def _verify(env: gym.Env, agent: str, library: str | None, runs: int, seed: int, out: Path, as_json: bool) -> int:
    from ..environment.single import name_of
    from ..evaluation import verify as take
    from ..evaluation.agents import find_agent, is_factory
    from ..explicit.cache import as_library

    found = find_agent(agent)
    if library and not (is_factory(found) and "library" in inspect.signature(found).parameters):
        raise InputError(f"the agent {agent} takes no --library")
    prepare_folder(out)
    verdict = take(found(env, library=as_library(library).law) if library else found, env, runs, seed=seed)
    verdict.plot(figure := out / f"{file_name(name_of(env))}-verdict.png")
    click.echo(json.dumps(verdict | {"figure": str(figure)}, indent=2) if as_json else f"{verdict}\nFigure: {figure}")
    return 1 if verdict["missed"] else 0
