"""The hot lap with 0.8 of the grip:  python benchmarks/grip.py [--model] [TRACK ...]

The agent is told nothing, is told the grip, or estimates it. A cell counts the laps that it finishes at six values of
rho, and the last is how much longer the estimate makes a flat-out lap with full grip and noisy sensors.
"""

import sys

import numpy as np
from emompc_gym.controllers import EMOMPC
from table import UNSEEN, tabulate

from emompc_gym import rollout
from emompc_gym.hotlap import HotLapEnv

OPTIONS = {"vehicle": "model", "scale": 0.2} if "--model" in sys.argv else {}


def measure(track, _):
    wet, dry = HotLapEnv(track, mismatch={"grip": 0.8}, **OPTIONS), HotLapEnv(track, sensor_noise=1, **OPTIONS)
    agents = EMOMPC(wet), EMOMPC(wet, grip=0.8), EMOMPC(wet, estimate=["grip"])
    finished = [sum(rollout(wet, agent).finished for agent.rho in np.linspace(0, 1, 6)) for agent in agents]
    plain, estimating = (rollout(dry, agents[i], seed=0).objectives[1] for i in (0, 2))
    return wet.track.name, [*finished, 100 * (estimating / plain - 1)]


if __name__ == "__main__":
    tracks = [each for each in sys.argv[1:] if each != "--model"] or UNSEEN
    tabulate(("untold", "told", "estimated", "dry: longer %"), measure, tracks)
