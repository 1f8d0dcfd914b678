"""What the command line knows of the race car. See `cli.plants`."""

from typing import Any

import click

from ..environment.episode import Episode
from ..problem.problem import Problem
from .env import RaceTrackEnv

HELP = {"run": "Lap a race track.", "compare": "On race tracks.", "verify": "On a race track."}
USUAL_COURSE = "parkland"
OPTIONS = [click.option("--speed", type=float, help="In m/s.  [default: 15]")]
TRACK_OPTION = click.option(
    "--track", help="A name, random-SEED, or a CSV, GeoJSON, GPX or KML file.  [default: parkland]"
)
RUN_OPTIONS = [
    TRACK_OPTION,
    click.option("--laps", type=int, default=1),
    click.option("--h", type=float, default=0.05, help="Sample time in s."),
    click.option("--preset", default="default", help="'paper' for the paper's speed, track and library."),
]


def report_laps(env: Any, lap: Episode, remedy: str, **setting: float) -> tuple[dict[str, Any], dict[str, str]]:
    """What the reports of all cars on a track begin with. `remedy` names the flags to lower if it did not finish."""
    track, time, lap_times = env.track, float(lap.objectives[1]), lap.info["lap_times"]
    result = {"track": track.name, "length_m": track.length, "notes": track.notes, **setting}
    reached = lap.observations[-1, env.observation_names.index("lap_share")] * track.length
    where = "" if lap.finished else f" at {reached:.0f} m; try a lower {remedy}"
    each_lap = f" (laps: {', '.join(f'{t:.2f}' for t in lap_times)})" if env.laps > 1 else ""
    return result | {"time_s": time, "lap_times_s": lap_times}, {
        "Track": f"{track.name}, {track.length:.0f} m, {'circuit' if track.closed else 'open'}",
        "Result": lap.info["ending"].replace("_", " ") + where,
        "Time": f"{time:.2f} s{each_lap}",
    }


def report(env: RaceTrackEnv, lap: Episode) -> tuple[dict[str, Any], dict[str, str], bool]:
    deviation, offset = float(lap.objectives[0]), lap.info["max_offset"]
    margin = float(lap.observations[:, 5:7].min())
    result, lines = report_laps(env, lap, "--speed or --rho", speed_mps=env.speed)
    result |= {"deviation_m2s": deviation, "max_offset_m": offset, "min_edge_distance_m": margin}
    lines["Track"] += f", at {env.speed:g} m/s"
    lines["Integral of d^2"] = f"{deviation:.4g} m^2 s"
    lines["Largest offset"] = f"{offset:.2f} m"
    lines["Nearest edge"] = f"{margin:.2f} m"
    return result, lines, lap.finished


def arguments_for(problem: Problem, track: str | None, h: float | None) -> dict[str, Any] | None:
    if not {"vehicle", "speed"} <= set(problem.values):
        return None
    car = {name: problem.values[name] for name in ("vehicle", "speed")}
    if problem.name == "race-preview":  # it is applied more often than its own steps
        return {"track": track or "paper-large", "h": h or min(0.05, problem.h), **car}
    return {"track": track or "paper-large", "h": problem.h, **car}
