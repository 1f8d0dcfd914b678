"""Optimised schedules against constant rho and the heuristics:  python benchmarks/schedules.py [TRACK | ROUTE.vdri ...]

Each rival's run sets a time, and the optimiser is asked for its best within that; on a course of over 9 km its front
is interpolated instead. Gains are in the first objective, as a share of the range that constant rho covers.
"""

import sys
import time

import gymnasium as gym
import numpy as np
from emompc_gym.controllers import EMOMPC, CurvatureHeuristic, ScheduleOptimiser, SpeedHeuristic

from emompc_gym import rollout
from emompc_gym.cruise import global_front

RIVALS = {
    "constant": [0.0, 0.2, 0.4, 0.6, 0.8, 1.0],
    "RaceTrack": [CurvatureHeuristic()],
    "EVCruise": [SpeedHeuristic(pace) for pace in (12, 16, 20, 26)],
}


def measure(plant, argument, course):
    env = gym.make(f"emompc_gym/{plant}-v0", **{argument: course})

    def objectives(rho):
        run = rollout(env, EMOMPC(env, rho))
        return env.unwrapped.plant.score(run).objectives

    start = time.perf_counter()
    optimiser = ScheduleOptimiser(env)
    front = np.array([schedule.objectives for schedule in optimiser.front()])
    line = f"{env.unwrapped.course.name:<18}{time.perf_counter() - start:5.1f} s"
    constants = np.array(list(map(objectives, RIVALS["constant"])))
    for name, rivals in (("constant", constants), ("heuristic", np.array(list(map(objectives, RIVALS[plant]))))):
        ours = np.interp(rivals[:, 1], front[::-1, 1], front[::-1, 0])
        if env.unwrapped.course.length < 9000:
            ours = np.array([optimiser.best(time=seconds).objectives[0] for seconds in rivals[:, 1]])
        gains = (rivals[:, 0] - ours) / np.ptp(constants[:, 0])
        line += f"   {name} {gains.min():+6.1%} to {gains.max():+6.1%}"
    if plant == "EVCruise":
        above = front[:, 0] / np.array([*map(global_front(env, corridor=True).energy_at, front[:, 1])]) - 1
        steep = front[:, 1] < 1.005 * front[:, 1].min()
        line += f"   above the optimum {np.nanmax(above[~steep]):.2%}"
        line += f"; in the last 0.5% of time {np.nanmax(above[steep]):.2%}"
    print(line, flush=True)


if __name__ == "__main__":
    given = sys.argv[1:]
    for track in (
        [path for path in given if not path.endswith(".vdri")] if given else ["parkland", "harbour", "random-8"]
    ):
        measure("RaceTrack", "track", track)
    for route in (
        [path for path in given if path.endswith(".vdri")]
        if given
        else ["paper", "simple", "hilly", "random-0", "random-1"]
    ):
        measure("EVCruise", "route", route)
