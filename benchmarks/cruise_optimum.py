"""EMOMPC against the dynamic programme, and that against itself:  python benchmarks/cruise_optimum.py [ROUTE ...]"""

import sys

import numpy as np
from emompc_gym.controllers import EMOMPC, SpeedHeuristic
from table import UNSEEN, tabulate

from emompc_gym import rollout
from emompc_gym.cruise import EVCruiseEnv, global_front

COLUMNS = ("constant %", "heuristic %", "any pace %", "grid x2 %", "replay kWh %", "replay s %")


def measure(route, _):
    """Energy above the optimum at equal time; the optimum's change as its grid is refined; the replay's error."""
    env = EVCruiseEnv(route)
    agent, (front, finer) = EMOMPC(env), (global_front(env, refinement=r) for r in (1, 2))

    def excess(rho):
        agent.rho = rho
        run = rollout(env, agent)
        return 100 * (run.info["energy_kwh"] / finer.energy_at(run.objectives[1]) - 1)

    def change(coarse, fine):
        """In the cost that each trip minimises, energy + price · time."""
        costs = [each.energies + each.prices * each.times / 3.6e6 for each in (coarse, fine)]
        return 100 * np.abs(costs[0] / costs[1] - 1).max()

    replays = [rollout(env, front.driver(trip)) for trip in range(len(front.times))]
    assert all(run.finished and not run.info["stops_run"] and run.info["max_speeding"] < 0.01 for run in replays)
    return env.route.name, [
        max(map(excess, np.linspace(0, 1, 21))),
        excess("heuristic"),
        max(excess(SpeedHeuristic(pace)) for pace in np.linspace(8, 40, 17)),
        change(front, finer),
        100 * np.abs([run.info["energy_kwh"] for run in replays] / front.energies - 1).max(),
        100 * np.abs([run.objectives[1] for run in replays] / front.times - 1).max(),
    ]


if __name__ == "__main__":
    tabulate(COLUMNS, measure, sys.argv[1:] or UNSEEN)
