"""What the command line knows of the race car. See `cli.plants`."""

from typing import Any

import click

from ..environment.episode import Episode
from ..problem.problem import Problem
from .env import RaceTrackEnv

HELP = {"run": "Lap a race track.", "compare": "On race tracks."}
USUAL_COURSE = "parkland"
OPTIONS = [click.option("--speed", type=float, help="In m/s.  [default: 15]")]
RUN_OPTIONS = [
    click.option("--track", help="A name, random-SEED, or a CSV, GeoJSON, GPX or KML file.  [default: parkland]"),
    click.option("--laps", type=int, default=1),
    click.option("--h", type=float, default=0.05, help="Sample time in s."),
    click.option("--preset", default="default", help="'paper' for the paper's speed, track and library."),
]


def report(env: RaceTrackEnv, lap: Episode) -> tuple[dict[str, Any], dict[str, str], bool]:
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
    each_lap = f" (laps: {', '.join(f'{t:.2f}' for t in lap.info['lap_times'])})" if env.laps > 1 else ""
    lines = {
        "Track": f"{env.track.name}, {env.track.length:.0f} m, {shape}, at {env.speed:g} m/s",
        "Result": lap.info["ending"].replace("_", " ") + where,
        "Time": f"{time:.2f} s{each_lap}",
        "Integral of d^2": f"{deviation:.4g} m^2 s",
        "Largest offset": f"{offset:.2f} m",
        "Nearest edge": f"{margin:.2f} m",
    }
    return result, lines, lap.finished


def arguments_for(problem: Problem, track: str | None, h: float | None) -> dict[str, Any] | None:
    if not {"vehicle", "speed"} <= set(problem.values):
        return None
    car = {name: problem.values[name] for name in ("vehicle", "speed")}
    if problem.name == "race-preview":  # it is applied more often than its own steps
        return {"track": track or "paper-large", "h": h or min(0.05, problem.h), **car}
    return {"track": track or "paper-large", "h": problem.h, **car}
