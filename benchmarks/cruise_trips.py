"""Closed-loop quality of the shipped cruise library:  python benchmarks/cruise_trips.py [ROUTE ...]

Each route is driven at rho = 0, 0.1, ..., 1 and with rho redrawn every second, from a nearly full and from a
nearly empty battery. The default is the built-in routes and 100 random ones.
"""

import sys

import numpy as np
from emompc_gym.controllers import EMOMPC
from table import tabulate

from emompc_gym import rollout
from emompc_gym.cruise import EVCruiseEnv

COLUMNS = ("arrived", "over km/h", "stop error m", "least A", "most A", "largest step", "least step", "reversals/min")


def reversals(run):
    """Steps at which the torque turns round by more than 1% of its range each way."""
    change = np.diff(run.actions[:, 0])
    return np.sum((change[1:] * change[:-1] < 0) & (np.minimum(abs(change[1:]), abs(change[:-1])) > 0.02))


def stop_error(route, run):
    """How far from its stop the car stood, at worst; infinite if it did not stand there for the stop's time."""
    standing = run.states[run.states[:, 0] <= 0.1, 4]
    errors = [0.0]
    for position, wait in zip(route.stop_positions, route.stop_times, strict=True):
        near = np.abs(standing - position)[np.abs(standing - position) <= 2]
        errors.append(np.median(near) if len(near) and (len(near) - 1) * run.times[1] >= wait - 1e-6 else np.inf)
    return max(errors)


def measure(route, rng):
    every, steady, steps, charge = [], [], [], 0.95
    for _ in range(2):
        env = EVCruiseEnv(route, charge=charge)
        agent, runs = EMOMPC(env), []
        for agent.rho in np.linspace(0, 1, 11):
            runs.append(rollout(env, agent))
        draws = rng.uniform(size=int(2 * runs[0].times[-1]))
        agent.rho = lambda time, observation, draws=draws: draws[int(time)]
        every += [*runs, rollout(env, agent)]
        steady += runs
        results = np.array([(run.info["energy_kwh"], -run.objectives[1]) for run in runs])
        steps.append(np.diff(results, axis=0) / np.ptp(results, axis=0))
        charge = 0.15 + runs[0].objectives[0]  # the second time, it ends at 0.15 or below
    return env.route.name, [
        sum(run.finished and not run.info["stops_run"] for run in every),
        3.6 * max(run.info["max_speeding"] for run in every),
        max(stop_error(env.route, run) for run in every),
        min(run.info["current_range"][0] for run in every),
        max(run.info["current_range"][1] for run in every),
        np.max(steps),
        np.min(steps),
        max(60 * reversals(run) / run.times[-1] for run in steady),
    ]


if __name__ == "__main__":
    tabulate(COLUMNS, measure, sys.argv[1:] or ["paper", "simple", "hilly", *(f"random-{seed}" for seed in range(100))])
