"""The hot lap's library for a heavier and longer road car:  python benchmarks/other_car.py

Begin with an empty cache. The library is derived from the shipped one, and then drives 20 unseen tracks.
"""

import time

import numpy as np
from emompc_gym.controllers import EMOMPC

from emompc_gym import rollout
from emompc_gym.hotlap import HotLapEnv

TRACKS, RHOS = [f"random-{seed}" for seed in range(3000, 3020)], np.linspace(0, 1, 11)
HEAVIER, WHEELBASE = 1.2, 2.8

if __name__ == "__main__":
    usual = HotLapEnv().vehicle
    longer = WHEELBASE / usual.wheelbase
    vehicle = {
        "mass": HEAVIER * usual.mass,
        "yaw_inertia": HEAVIER * longer**2 * usual.yaw_inertia,
        "front_length": longer * usual.front_length,
        "rear_length": longer * usual.rear_length,
    }
    began = time.perf_counter()
    library = EMOMPC(HotLapEnv(vehicle=vehicle), progress=False).library
    verdict = library.verification
    print(f"built in {time.perf_counter() - began:.0f} s; lost {verdict['lost']} of {verdict['runs']:,} runs")
    print(f"missed: {verdict['missed'] or 'nothing'}")
    finished = []
    for track in TRACKS:
        agent = EMOMPC(env := HotLapEnv(track, vehicle=vehicle), library=library.law)
        finished += [rollout(env, agent).finished for agent.rho in RHOS]
    print(f"finished {sum(finished)} of {len(finished)} laps")
