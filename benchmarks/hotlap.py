"""The hot lap's shipped libraries:  python benchmarks/hotlap.py laps|optimum|stint [--model] [TRACK ...]

laps: at rho = 0, 0.1, ..., 1, with rho redrawn every second, and with 0.8 of the grip. By default on 100 tracks.
The model car drives two laps, and its random tracks have a fifth of their size.
optimum: beside the best whole laps. stint: five laps on a budget of wear.
"""

import functools
import sys

import numpy as np
from emompc_gym.controllers import EMOMPC, ScheduleOptimiser
from table import UNSEEN, tabulate

from emompc_gym import rollout
from emompc_gym.hotlap import HotLapEnv, global_front

RHOS = np.linspace(0, 1, 11)


def make(vehicle, track, **options):
    is_shrunk = vehicle == "model" and str(track).startswith("random-")
    return HotLapEnv(track, vehicle=vehicle, scale=0.2 if is_shrunk else 1, **options)


def drive(env, rhos):
    agent = EMOMPC(env)
    return [rollout(env, agent) for agent.rho in rhos]


def laps(vehicle, track, rng):
    env, draws = make(vehicle, track, laps=1 + (vehicle == "model")), rng.uniform(size=10_000)
    runs = drive(env, [*RHOS, lambda time, observation: draws[int(time)]])
    slippery = drive(HotLapEnv(env.track, vehicle=vehicle, mismatch={"grip": 0.8}), RHOS[:9])
    rooms = [env.observation_names.index(name) for name in ("room_left", "room_right")]
    objectives = np.array([run.objectives for run in runs[:-1]])
    steps = np.diff(objectives, axis=0) / np.ptp(objectives, axis=0) * [1, -1]
    return env.track.name, [
        sum(run.finished for run in runs),
        min(run.observations[:, rooms].min() for run in runs) - env.vehicle.width / 2,
        sum(run.finished for run in slippery),
        objectives[0, 1] / objectives[-1, 1],
        objectives[-1, 0] / objectives[0, 0],
        steps.min(),
        steps.max(),
    ]


def optimum(vehicle, track, rng):
    env = make(vehicle, track)
    front, (wear, time) = global_front(env), np.array([run.objectives for run in drive(env, RHOS)]).T
    behind = 100 * (time / front.time_at(wear) - 1)
    return env.track.name, [
        front.times[-1],
        *behind[[0, 3, 5, 8, 9, 10]],
        behind.max(),
        100 * (time[-1] / front.times[-1] - 1),
    ]


def stint(vehicle, track, rng):
    """The budget is what the middle of the dial uses. Without a schedule, one drives flat out and then crawls home."""
    env = make(vehicle, track, laps=5)
    budget, steady = drive(env, [0.5])[0].objectives
    best, (early, late) = ScheduleOptimiser(env).best(wear=budget), (0.0, 5 * env.track.length)
    for _ in range(12):
        switch = (early + late) / 2
        wear, time = drive(env, [f"1,{switch}m:0"])[0].objectives
        early, late = (switch, late) if wear <= budget else (early, switch)
    return env.track.name, [
        budget / 1e3,
        best.objectives[1],
        *(100 * (each / best.objectives[1] - 1) for each in (steady, time)),
    ]


PARTS = {
    "laps": (laps, ("finished", "edge m", "slippery, of 9", "time 0 / 1", "wear 1 / 0", "least step", "largest step")),
    "optimum": (
        optimum,
        ("fastest s", "% at 0", "at 0.3", "at 0.5", "at 0.8", "at 0.9", "at 1", "worst", "1 / fastest %"),
    ),
    "stint": (stint, ("budget kJ", "optimised s", "constant +%", "flat out +%")),
}

if __name__ == "__main__":
    part, *tracks = [word for word in sys.argv[1:] if word != "--model"]
    measure, columns = PARTS[part]
    usual = {"laps": [f"random-{seed}" for seed in range(101, 201)], "optimum": UNSEEN, "stint": UNSEEN[:2]}[part]
    tabulate(columns, functools.partial(measure, "model" if "--model" in sys.argv else "road"), tracks or usual)
