"""What the command line knows of the hot lap. See `cli.plants`."""

from typing import Any

import click
import numpy as np

from ..environment.episode import Episode
from ..problem.problem import Problem
from .env import HotLapEnv

HELP = {"run": "Race a car that brakes, from rest.", "compare": "On race tracks with a car that brakes."}
USUAL_COURSE = "parkland"
OPTIONS = [click.option("--laps", type=int, default=1)]
RUN_OPTIONS = [
    click.option("--track", help="A name, random-SEED, or a CSV, GeoJSON, GPX or KML file.  [default: parkland]"),
    click.option("--h", type=float, help="Sample time in s.  [default: 0.05; for the model car 0.02]"),
]


def report(env: HotLapEnv, lap: Episode) -> tuple[dict[str, Any], dict[str, str], bool]:
    (wear, time), seen = lap.objectives.tolist(), dict(zip(env.observation_names, lap.observations.T, strict=True))
    margin = float(np.minimum(seen["room_left"], seen["room_right"]).min()) - env.vehicle.width / 2
    fastest = 3.6 * float(seen["v_x"].max())
    result = {
        "track": env.track.name,
        "length_m": env.track.length,
        "notes": env.track.notes,
        "time_s": time,
        "lap_times_s": lap.info["lap_times"],
        "sliding_energy_j": wear,
        "top_speed_kmh": fastest,
        "min_edge_distance_m": margin,
    }
    where = "" if lap.finished else f" at {seen['lap_share'][-1] * env.track.length:.0f} m; try a lower --rho"
    each_lap = f" (laps: {', '.join(f'{t:.2f}' for t in lap.info['lap_times'])})" if env.laps > 1 else ""
    lines = {
        "Track": f"{env.track.name}, {env.track.length:.0f} m, {'circuit' if env.track.closed else 'open'}",
        "Result": lap.info["ending"].replace("_", " ") + where,
        "Time": f"{time:.2f} s{each_lap}",
        "Sliding energy": f"{wear / 1e3:,.{1 if wear > 1e4 else 3}f} kJ",
        "Top speed": f"{fastest:.0f} km/h",
        "Nearest edge": f"{margin:.2f} m from the car's side",
    }
    return result, lines, lap.finished


def arguments_for(problem: Problem, track: str | None, h: float | None) -> dict[str, Any] | None:
    return {"track": track, "vehicle": problem.values["vehicle"], "h": h} if "vehicle" in problem.values else None
