"""`emompc run`: one episode, its figures and its picture."""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError
from .courses import announced, refusing_tight_tracks, route_options, take_options, track_options
from .output import json_option, out_option, prepare_folder, show, with_options

if TYPE_CHECKING:
    from ..environment.base import CompiledEnv
    from ..evaluation import Rollout

_driving_options = with_options(
    click.option(
        "--rho",
        default="0.5",
        help="0 (safe or frugal) to 1 (fast), 'heuristic', or switches: '0.2,30s:0.9', '0.2,500m:0.9'.",
    ),
    click.option(
        "--within", type=float, metavar="SECONDS", help="In place of --rho: the best schedule that is as fast."
    ),
    click.option("--agent", default="emompc", help="An installed controller, or MODULE:OBJECT."),
    click.option("--library", help="A library's file or name.  [default: one that fits]"),
    click.option("--control-horizon", type=int, help="Samples for which a plan is followed.  [default: 1]"),
    click.option("--video", is_flag=True, help="Also film the run, as a GIF of at most 20 s."),
    out_option,
    json_option,
)


@click.group()
def run() -> None:
    """Drive a course once, print the figures and draw the run."""


@run.command()
@click.option("--track", help="A built-in name, random-SEED, or a CSV, GeoJSON, GPX or KML file.  [default: parkland]")
@click.option("--speed", type=float, help="In m/s.  [default: 15]")
@click.option("--laps", type=int, default=1)
@click.option("--h", type=float, default=0.05, help="Sample time in s.")
@click.option("--preset", default="default", help="'paper' for the paper's speed, track and library.")
@track_options
@_driving_options
def race(
    track: str | None, speed: float | None, laps: int, h: float, preset: str, force: bool, as_json: bool, **driving: Any
) -> int:
    """Lap a race track."""
    from ..race import RaceTrackEnv

    reading = take_options(driving, RaceTrackEnv._course_options)
    with refusing_tight_tracks(force):
        env = RaceTrackEnv(track, speed=speed, laps=laps, h=h, preset=preset, **reading)
    announced(env.track)
    lap, common, common_lines = _drive(env, "race.png", **driving)
    deviation, time = lap.objectives.tolist()
    offset = lap.info["max_offset"]
    margin = float(lap.observations[:, 5:7].min())
    result = {
        "track": env.track.name,
        "length_m": env.track.length,
        "notes": env.track.notes,
        "speed_mps": env.speed,
        "time_s": time,
        "lap_times_s": lap.info["lap_times"],
        "deviation_m2s": deviation,
        "max_offset_m": offset,
        "min_edge_distance_m": margin,
    }
    where = (
        "" if lap.finished else f" at {lap.observations[-1, -1] * env.track.length:.0f} m; try a lower --speed or --rho"
    )
    shape = "circuit" if env.track.closed else "open"
    each_lap = f" (laps: {', '.join(f'{t:.2f}' for t in lap.info['lap_times'])})" if laps > 1 else ""
    lines = {
        "Track": f"{env.track.name}, {env.track.length:.0f} m, {shape}, at {env.speed:g} m/s",
        "Result": lap.info["ending"].replace("_", " ") + where,
        "Time": f"{time:.2f} s{each_lap}",
        "Integral of d^2": f"{deviation:.4g} m^2 s",
        "Largest offset": f"{offset:.2f} m",
        "Nearest edge": f"{margin:.2f} m",
    }
    show(as_json, result | common, lines | common_lines)
    return 0 if lap.finished else 1


@run.command()
@click.option("--route", default="paper", help="A built-in name, random-SEED, or a .vdri, CSV or GPX file.")
@click.option("--charge", type=float, default=0.8, help="State of charge at the start.")
@click.option("--h", type=float, default=0.1, help="Sample time in s.")
@route_options
@_driving_options
def cruise(route: str, charge: float, h: float, as_json: bool, **driving: Any) -> int:
    """Drive an electric car along a route."""
    from ..cruise import EVCruiseEnv

    env = EVCruiseEnv(route, charge=charge, h=h, **take_options(driving, EVCruiseEnv._course_options))
    announced(env.route)
    trip, common, common_lines = _drive(env, "cruise.png", **driving)
    time, energy, (_, left, _, _, distance) = trip.objectives[1], trip.info["energy_kwh"], trip.states[-1].tolist()
    consumption = 1e6 * energy / min(distance, env.route.length) if distance > 0 else None
    result = {
        "route": env.route.name,
        "length_m": env.route.length,
        "notes": env.route.notes,
        "time_s": time,
        "energy_kwh": energy,
        "wh_per_km": consumption,
        "final_charge": left,
        "max_speeding_kmh": 3.6 * trip.info["max_speeding"],
        "stops_run": trip.info["stops_run"],
    }
    lines = {
        "Route": f"{env.route.name}, {env.route.length:.0f} m",
        "Result": trip.info["ending"].replace("_", " ") + ("" if trip.finished else f" at {distance:.0f} m"),
        "Time": f"{time:.1f} s",
        "Energy": f"{energy:.3f} kWh" + ("" if consumption is None else f", {consumption:.1f} Wh/km"),
        "Charge": f"{charge:.1%} to {left:.1%}",
        "Over the limit": f"at most {result['max_speeding_kmh']:.1f} km/h",
        "Stops run": f"{trip.info['stops_run']} of {len(env.route.stop_positions)}",
    }
    show(as_json, result | common, lines | common_lines)
    return 0 if trip.finished and not trip.info["stops_run"] else 1


def _drive(
    env: "CompiledEnv",
    figure_name: str,
    rho: str,
    within: float | None,
    agent: str,
    out: Path,
    video: bool,
    **agent_options: Any,
) -> tuple["Rollout", dict[str, Any], dict[str, str]]:
    """The episode, with the part of the result and of the printed lines that every plant has."""
    from ..evaluation.agents import Adapted, find_agent, is_factory
    from ..evaluation.rollout import rollout

    try:
        preference: float | str = float(rho)
    except ValueError:
        preference = rho
    found, given = find_agent(agent), {key: value for key, value in agent_options.items() if value is not None}
    if unknown := [key for key in given if not is_factory(found) or key not in inspect.signature(found).parameters]:
        raise InputError(f"the agent {agent} takes no --{unknown[0].replace('_', '-')}")
    controller = found(env, **given) if is_factory(found) else found
    adapted = Adapted(controller, env)
    prepare_folder(out)
    if within is None:
        adapted.rho = preference
    elif agent == "emompc":
        adapted.rho = find_agent("optimised")._within(env, within, controller.library)
        preference = rho = f"optimised for {within:g} s"
    else:
        raise InputError(f"--within optimises a schedule for emompc, not for {agent}")
    episode = rollout(env, adapted, seed=0)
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
        pace = film(env, adapted, len(episode.actions), path)
        result["video"], lines["Video"] = str(path), f"{path}, at {pace:.3g} times real speed"
    return episode, result, lines | {"Figure": str(out / figure_name)}
