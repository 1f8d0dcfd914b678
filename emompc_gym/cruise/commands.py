"""What the command line knows of the electric car. See `cli.plants`."""

from typing import Any

import click

from ..environment.episode import Episode
from ..problem.problem import Problem
from .env import EVCruiseEnv

HELP = {
    "run": "Drive an electric car along a route.",
    "compare": "On routes, beside the global optimum.",
    "verify": "On a route.",
}
USUAL_COURSE = "paper"
OPTIONS = [click.option("--charge", type=float, default=0.8, help="State of charge at the start.")]
RUN_OPTIONS = [
    click.option("--route", default=USUAL_COURSE, help="A built-in name, random-SEED, or a .vdri, CSV or GPX file."),
    click.option("--h", type=float, default=0.1, help="Sample time in s."),
]


def report(env: EVCruiseEnv, trip: Episode) -> tuple[dict[str, Any], dict[str, str], bool]:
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
        "Charge": f"{env.charge:.1%} to {left:.1%}",
        "Over the limit": f"at most {result['max_speeding_kmh']:.1f} km/h",
        "Stops run": f"{trip.info['stops_run']} of {len(env.route.stop_positions)}",
    }
    return result, lines, trip.finished and not trip.info["stops_run"]


def arguments_for(problem: Problem, route: str | None, h: float | None) -> dict[str, Any] | None:
    if "vehicle" not in problem.values:
        return None
    return {"route": route, "vehicle": problem.values["vehicle"], "h": 0.1 if h is None else h}
