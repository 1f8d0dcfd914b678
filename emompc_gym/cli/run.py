"""`emompc run`: one episode, its figures and its picture."""

import contextlib
import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import gymnasium as gym

from ..errors import InputError
from ..registration import PLANTS
from .output import json_option, out_option, prepare_folder, show, with_options
from .plants import COURSE_OPTIONS, PlantGroup, announced, file_name, own_environment, refusing_tight_tracks
from .vehicles import vehicle_option

if TYPE_CHECKING:
    from ..environment.single import PlantEnv
    from ..evaluation import Rollout

_DRIVING = ("rho", "within", "budget", "agent", "library", "control_horizon", "video", "out")
_driving_options = with_options(
    click.option(
        "--rho",
        default="0.5",
        help="0 (safe or frugal) to 1 (fast), 'heuristic', or switches: '0.2,30s:0.9', '0.2,500m:0.9'.",
    ),
    click.option(
        "--within", type=float, metavar="SECONDS", help="In place of --rho: the best schedule that is as fast."
    ),
    click.option("--budget", metavar="NAME=VALUE", help="In place of --rho: a limit to keep, such as time=420."),
    click.option("--agent", default="emompc", help="An installed controller, or MODULE:OBJECT."),
    click.option("--library", help="A library's file or name.  [default: one that fits]"),
    click.option("--control-horizon", type=int, help="Samples for which a plan is followed.  [default: 1]"),
    click.option("--video", is_flag=True, help="Also film the run, as a GIF of at most 20 s."),
    out_option,
    json_option,
)


def _command(name: str, commands: Any, kind: Any) -> Any:
    @with_options(
        *commands.RUN_OPTIONS, *commands.OPTIONS, vehicle_option, *COURSE_OPTIONS[kind.noun], _driving_options
    )
    def command(as_json: bool, force: bool = False, **arguments: Any) -> int:
        driving = {key: arguments.pop(key) for key in _DRIVING}
        with refusing_tight_tracks(force):
            env: Any = gym.make(PLANTS[name].identifier, render_mode="rgb_array", **arguments).unwrapped
        announced(env.course)
        episode, common, common_lines = _drive(env, f"{name}.png", **driving)
        result, lines, succeeded = commands.report(env, episode)
        show(as_json, result | common, lines | common_lines)
        return 0 if succeeded else 1

    return command


def _own_command(reference: str) -> Any:
    @with_options(
        click.option("--seed", type=click.IntRange(min=0), default=0, help="Of the episode."), _driving_options
    )
    def command(as_json: bool, seed: int, **driving: Any) -> int:
        from ..environment.problems.foreign import described
        from ..environment.single import name_of, simulator_of

        env = described(own_environment(reference))
        if driving["video"] and env.render_mode != "rgb_array":
            raise InputError("--video needs an environment that renders, made with render_mode='rgb_array'")
        episode, result, lines = _drive(env, f"{file_name(name_of(env))}.png", seed=seed, **driving)
        plant = simulator_of(env).plant
        score = plant.score(episode)
        figures = dict(zip(plant.score_names, score.objectives, strict=True)) | score.violations
        ending = {"Ending": f"{episode.info['ending']}, after {len(episode.actions):,} steps"}
        lines = ending | {str(name): f"{value:.6g}" for name, value in figures.items()} | lines
        show(as_json, result | {"violations": score.violations}, lines)
        return 0 if episode.finished else 1

    return command


run = PlantGroup("run", _command, _own_command, "Drive a course once, print the figures and draw the run.")


def _limit(budget: str) -> dict[str, float]:
    name, _, value = budget.rpartition("=")
    with contextlib.suppress(ValueError):
        if name:
            return {name.strip(): float(value)}
    raise InputError(f"--budget takes a name and a number, as in time=420; not {budget!r}")


def _drive(
    env: "PlantEnv",
    figure_name: str,
    rho: str,
    within: float | None,
    budget: str | None,
    agent: str,
    out: Path,
    video: bool,
    seed: int = 0,
    **agent_options: Any,
) -> tuple["Rollout", dict[str, Any], dict[str, str]]:
    """The episode, with the part of the result and of the printed lines that every plant has."""
    from ..environment.single import objective_count, unwrap
    from ..evaluation.agents import Adapted, find_agent, is_factory
    from ..evaluation.rollout import rollout

    try:
        preference: Any = float(rho) if "," not in rho else [float(weight) for weight in rho.split(",")]
    except ValueError:
        preference = rho
    found, given = find_agent(agent), {key: value for key, value in agent_options.items() if value is not None}
    if unknown := [key for key in given if not is_factory(found) or key not in inspect.signature(found).parameters]:
        raise InputError(f"the agent {agent} takes no --{unknown[0].replace('_', '-')}")
    controller = found(env, **given) if is_factory(found) else found
    adapted = Adapted(controller, unwrap(env))
    prepare_folder(out)
    if preference == 0.5 and (count := objective_count(env)) > 2:  # the default: they weigh the same
        preference = [1 / count] * count
    if budget is not None:
        if within is not None or not hasattr(controller, "spending"):
            raise InputError("--budget needs one of our controllers, and does not go with --within")
        adapted.rho = find_agent("emompc_gym.controllers:Budget")(**_limit(budget))
        preference = rho = f"turned to keep {budget}"
    elif within is None:
        adapted.rho = preference
    elif agent == "emompc":
        adapted.rho = find_agent("optimised").schedule_within(env, within, controller.library)
        preference = rho = f"optimised for {within:g} s"
    else:
        raise InputError(f"--within optimises a schedule for emompc, not for {agent}")
    episode = rollout(env, adapted, seed=seed)
    episode.plot(out / figure_name)

    result = {
        "agent": agent,
        "rho": preference,
        "finished": episode.finished,
        "ending": episode.info["ending"],
        "objectives": episode.objectives.tolist(),
        "figure": str(out / figure_name),
    }
    lines = {"Agent": f"{agent}, rho = {rho}"}
    if hasattr(controller, "clamped"):
        result |= {"queries": controller.queries, "clamped": controller.clamped}
        lines["Outside the grid"] = f"{controller.clamped:,} of {controller.queries:,} lookups"
    if video:
        from ..evaluation.video import film

        path = (out / figure_name).with_suffix(".gif")
        pace = film(env, adapted, len(episode.actions), path, seed)
        result["video"], lines["Video"] = str(path), f"{path}, at {pace:.3g} times real speed"
    return episode, result, lines | {"Figure": str(out / figure_name)}
