"""The controllers side by side, on courses that none was tuned on:  python benchmarks/baselines.py

Each drives at seven values of rho. Hypervolume is of the closed-loop objectives, scaled to the range of all finished
runs on the course and measured from 1.1, as a share of NMPC's.
"""

import time

import moocore
import numpy as np
from emompc_gym.controllers import EMOMPC, LQR, NMPC, PICruise, PreviewMPC, PurePursuit

from emompc_gym import rollout
from emompc_gym.cruise import EVCruiseEnv
from emompc_gym.race import RaceTrackEnv

PLANTS = {
    RaceTrackEnv: (["random-8", "random-3"], [EMOMPC, NMPC, PreviewMPC, PurePursuit, LQR]),
    EVCruiseEnv: (["random-0"], [EMOMPC, NMPC, PreviewMPC, PICruise]),
}


def decision_time(agent, observations):
    """The median, in µs, along a run."""
    agent.reset()
    times = []
    for observation in observations:
        start = time.perf_counter()
        agent(observation)
        times.append(time.perf_counter() - start)
    return 1e6 * np.median(times)


def compare(env, controllers):
    fronts, times = {}, {}
    for controller in controllers:
        agent = controller(env)
        runs = [rollout(env, agent) for agent.rho in np.linspace(0, 1, 7)]
        fronts[controller] = np.array(
            [run.objectives for run in runs if run.finished and not run.info.get("stops_run")]
        )
        agent.rho = 0.5
        times[controller] = decision_time(agent, runs[3].observations[:600])
    everything = np.vstack(list(fronts.values()))
    low, span = everything.min(axis=0), np.ptp(everything, axis=0)
    volumes = {
        controller: moocore.hypervolume((front - low) / span, ref=[1.1, 1.1]) for controller, front in fronts.items()
    }
    for controller, front in fronts.items():
        share = volumes[controller] / volumes[NMPC]
        print(
            f"  {controller.__name__:<14}{len(front)} of 7 finished{share:8.1%}{times[controller]:10.1f} us", flush=True
        )
    observations = rollout(env, EMOMPC(env, 0.5)).observations[:300]
    print(f"  NMPC on IPOPT{decision_time(NMPC(env, 0.5, solver='ipopt'), observations):34.1f} us")


if __name__ == "__main__":
    for plant, (courses, controllers) in PLANTS.items():
        for course in courses:
            print(plant.__name__, course)
            compare(plant(course), controllers)
