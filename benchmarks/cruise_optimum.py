"""Cruise control against the global optimum:  python benchmarks/cruise_optimum.py [--paper | --attack] [ROUTE ...]

By default the agent with preview. With --paper the paper's agent. With --attack, attempts to beat the optimum.
"""

import functools
import sys
from pathlib import Path

import numpy as np
from emompc_gym.controllers import EMOMPC, NMPC, Learned, PICruise, PreviewMPC, SpeedHeuristic
from table import UNSEEN, tabulate

from emompc_gym import rollout
from emompc_gym.cruise import EVCruiseEnv, global_front

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from trips import best_cost, capped

RHOS = np.linspace(0, 1, 21)


def excess(env, front, agent):
    """Energy above the optimum at equal time, in %; infinite for a trip that does not count."""
    run = rollout(env, agent)
    if not (run.finished and env.plant.score(run).kept_rules):
        return np.inf
    return 100 * (run.info["energy_kwh"] / front.energy_at(run.objectives[1]) - 1)


def with_preview(route, _):
    env = EVCruiseEnv(route)
    front, agent, bare = global_front(env), EMOMPC(env, preview=True), EMOMPC(env, preview=True, safety_filter=False)
    rows = []
    for agent.rho, bare.rho in zip(RHOS, RHOS, strict=True):
        run, alone = rollout(env, agent), rollout(env, bare).info
        assert run.info["max_speeding"] < 0.01
        filtered = np.mean(np.abs(bare(run.observations[:-1]) - run.actions) > 1e-4)
        rows.append([excess(env, front, agent), run.objectives[1], filtered, alone["max_speeding"], alone["stops_run"]])
    above, times, filtered, speeding, stops = np.transpose(rows)
    figures = above.max(), np.median(above), times[0] / times[-1], 100 * filtered.mean(), 100 * filtered.max()
    return env.route.name, [*figures, 3.6 * speeding.max(), stops.sum()]


def of_the_paper(route, _):
    """Against the optimum, and against the best trip within the paper's corridor."""
    env, figures = EVCruiseEnv(route), []
    for front in (global_front(env), global_front(env, corridor=True)):
        figures.append(max(excess(env, front, EMOMPC(env, rho)) for rho in RHOS))
        figures.append(excess(env, front, EMOMPC(env, "heuristic")))
        figures.append(max(excess(env, front, EMOMPC(env, SpeedHeuristic(pace))) for pace in np.linspace(8, 40, 17)))
    return env.route.name, figures


def attack(route, _):
    """By how many % each kind of trip is above the optimum at least. IPOPT's gain in cost is a share of the energy."""
    env = EVCruiseEnv(route)
    front = global_front(env)
    slow = [capped(EMOMPC(env, rho), top) for rho in (0.3, 0.7, 1) for top in range(7, 34, 3)]
    rivals = [functools.partial(kind, corridor=each) for kind in (Learned, PICruise) for each in (False, True)]
    kinds = [EMOMPC, functools.partial(EMOMPC, preview=True), *rivals]
    agents = [kind(env, rho) for kind in kinds for rho in RHOS[::4]]
    agents += [NMPC(env, 0.6, preview=True), PreviewMPC(env, 0.6, corridor=False)]
    gains, trips = [], [0, 10, 20, 28, 35, 42]
    for i in trips:
        cost = best_cost(env.route, front.positions, front.speeds[i], front.prices[i])
        gains.append(100 * ((cost - front.prices[i] * front.times[i]) / (3.6e6 * front.energies[i]) - 1))
    replays = [excess(env, front, front.driver(i)) for i in trips]
    least = (min(excess(env, front, each) for each in group) for group in (slow, agents))
    return env.route.name, [*least, min(gains), min(replays), max(replays)]


if __name__ == "__main__":
    routes = [each for each in sys.argv[1:] if not each.startswith("--")] or UNSEEN
    if "--paper" in sys.argv:
        tabulate(("constant %", "heuristic %", "any pace %", *["in corridor"] * 3), of_the_paper, routes)
    elif "--attack" in sys.argv:
        tabulate(("capped %", "agents %", "IPOPT %", "replay: least", "greatest"), attack, routes)
    else:
        columns = "worst rho %", "median rho %", "span", "filtered %", "at worst rho", "bare: km/h", "bare: stops"
        tabulate(columns, with_preview, routes)
