"""The 1:10 car in an independent simulator:  python benchmarks/other_simulator.py [TRACK ...]

A cell is the time of the second lap in s, or NaN if the car touched an edge. By default on 20 unseen tracks.
"""

import sys
from pathlib import Path

import numpy as np
from emompc_gym.controllers import EMOMPC
from table import tabulate

from emompc_gym.hotlap import HotLapEnv

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from single_track import drive

TRACKS, RHOS = [f"random-{seed}" for seed in range(3000, 3020)], (0.5, 0.7, 1.0)


def measure(track, _):
    options = {"vehicle": "model"} | ({"scale": 0.2} if track in TRACKS else {})
    env, limited = HotLapEnv(track, **options), HotLapEnv(track, speed_limit=8, **options)
    runs = [drive(env, EMOMPC(env, rho, delay=1)) for rho in RHOS] + [drive(limited, EMOMPC(limited, 1, delay=1))]
    return env.track.name, [*(times[1] if len(times) == 2 else np.nan for times, _ in runs), runs[-1][1]]


if __name__ == "__main__":
    tabulate((*(f"rho = {rho}" for rho in RHOS), "1, limited", "its top speed"), measure, sys.argv[1:] or TRACKS)
