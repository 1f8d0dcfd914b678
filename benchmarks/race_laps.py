"""Closed-loop quality of the shipped race libraries:  python benchmarks/race_laps.py [--preview] [TRACK ...]

Each track is lapped at rho = 0, 0.1, ..., 1 and with rho redrawn every second. The default is 100 random tracks.
"""

import sys

import numpy as np
from emompc_gym.controllers import EMOMPC
from table import tabulate

from emompc_gym import rollout
from emompc_gym.race import RaceTrackEnv

COLUMNS = ("finished", "edge m", "d2(0)", "d2(1)", "time gain %", "largest step", "reversal", "steering rms")


def measure(track, rng):
    env = RaceTrackEnv(track)
    agent, runs = EMOMPC(env, preview="--preview" in sys.argv), []
    for agent.rho in np.linspace(0, 1, 11):
        runs.append(rollout(env, agent))
    draws = rng.uniform(size=int(3 * env.track.length / env.speed) + 1)
    agent.rho = lambda time, observation: draws[int(time)]
    every = [*runs, rollout(env, agent)]

    objectives = np.array([run.objectives for run in runs])
    rising = (objectives - objectives[0]) / np.ptp(objectives, axis=0) * [1, -1]
    return env.track.name, [
        sum(run.finished for run in every),
        min(run.observations[:, 5:7].min() for run in every),
        *objectives[[0, -1], 0],
        100 * (1 - objectives[-1, 1] / objectives[0, 1]),
        np.abs(np.diff(rising, axis=0)).max(),
        (np.maximum.accumulate(rising) - rising).max(),
        max(np.diff(0.5 * run.actions[:, 0]).std() for run in runs),  # rad, from one step to the next
    ]


if __name__ == "__main__":
    tracks = [word for word in sys.argv[1:] if word != "--preview"]
    tabulate(COLUMNS, measure, tracks or [f"random-{seed}" for seed in range(100)])
