"""What the command line knows of the hot lap. See `cli.plants`."""

from typing import Any

import click
import numpy as np

from ..environment.episode import Episode
from ..problem.problem import Problem
from ..race.commands import TRACK_OPTION, report_laps
from .env import HotLapEnv

HELP = {
    "run": "Race a car that brakes, from rest.",
    "compare": "On race tracks with a car that brakes.",
    "verify": "On a race track with a car that brakes.",
}
USUAL_COURSE = "parkland"
OPTIONS = [click.option("--laps", type=int, default=1)]
RUN_OPTIONS = [
    TRACK_OPTION,
    click.option("--h", type=float, help="Sample time in s.  [default: 0.05; for the model car 0.02]"),
]


def report(env: HotLapEnv, lap: Episode) -> tuple[dict[str, Any], dict[str, str], bool]:
    wear, seen = float(lap.objectives[0]), dict(zip(env.observation_names, lap.observations.T, strict=True))
    margin = float(np.minimum(seen["room_left"], seen["room_right"]).min()) - env.vehicle.width / 2
    fastest = 3.6 * float(seen["v_x"].max())
    result, lines = report_laps(env, lap, "--rho")
    result |= {"sliding_energy_j": wear, "top_speed_kmh": fastest, "min_edge_distance_m": margin}
    lines["Sliding energy"] = f"{wear / 1e3:,.{1 if wear > 1e4 else 3}f} kJ"
    lines["Top speed"] = f"{fastest:.0f} km/h"
    lines["Nearest edge"] = f"{margin:.2f} m from the car's side"
    return result, lines, lap.finished


def arguments_for(problem: Problem, track: str | None, h: float | None) -> dict[str, Any] | None:
    return {"track": track, "vehicle": problem.values["vehicle"], "h": h} if "vehicle" in problem.values else None
