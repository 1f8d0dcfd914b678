"""The learned policies on courses they have not seen:  python benchmarks/learned.py [TRACK.csv | ROUTE.vdri ...]"""

import sys

import gymnasium as gym
import numpy as np
from emompc_gym.controllers import Learned

RHOS = [0, 0.25, 0.5, 0.75, 1]
UNSEEN = [f"random-{seed}" for seed in range(100)]


def completed(plant, argument, courses, **options):
    rows = len(courses) * len(RHOS)
    envs = gym.make_vec(f"emompc_gym/{plant}-v0", rows, autoreset_mode="disabled", **{argument: courses}, **options)
    agent, (observations, _) = Learned(envs, rho=np.repeat(RHOS, len(courses))), envs.reset(seed=0)
    ended = np.zeros(rows, bool)
    while not ended.all():
        observations, _, terminated, truncated, info = envs.step(agent(observations))
        ended = terminated | truncated
    clean = info["finished"] & (info.get("stops_run", 0) == 0) & (info.get("max_speeding", 0) < 0.5 / 3.6)
    print(f"{plant}, {len(courses)} courses {options or ''}: {clean.sum()} of {rows} runs completed", flush=True)


if __name__ == "__main__":
    for plant, argument, suffix in (
        ("RaceTrack", "track", (".csv", ".geojson", ".gpx")),
        ("EVCruise", "route", ".vdri"),
    ):
        for courses in filter(None, (UNSEEN, [path for path in sys.argv[1:] if path.endswith(suffix)])):
            completed(plant, argument, courses)
    for speed in (10, 20, 25):
        completed("RaceTrack", "track", UNSEEN, speed=speed)
