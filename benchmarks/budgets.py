"""Budgets, with and without disturbances:  python benchmarks/budgets.py

Each budget is what the constant rho = 0.3, 0.55 or 0.8 spends. The figures are the share of it that is used, and how
far the other objective is above that of the best schedule that `ScheduleOptimiser` finds.
"""

import functools
import time
import warnings

import gymnasium as gym
from emompc_gym.controllers import EMOMPC, Budget, ScheduleOptimiser
from table import UNSEEN, tabulate

from emompc_gym import BudgetWarning, rollout

RHOS, SEEDS, OPTIMISED = (0.3, 0.55, 0.8), 3, 2  # the optimiser takes long, and so gets only the first courses
COLUMNS = ("ready in s", "least used %", "most used %", "untold: least", "untold: most", "undisturbed %")


def score(env, agent, seed=0):
    run = rollout(env, agent, seed=seed)
    assert run.finished
    return env.unwrapped.plant.score(run).objectives


def measure(make, disturbances, names, options, course, _):
    """The disturbed plant is driven by an agent that was made for it, and by one that was not."""
    calm, disturbed = make(course), make(course, **disturbances)
    ready, told, untold, above = [], [], [], []
    for rho, (objective, name) in ((rho, each) for rho in RHOS for each in names.items()):
        limit, began = score(disturbed, EMOMPC(disturbed, rho, **options), 99)[objective], time.perf_counter()
        agent = EMOMPC(disturbed, Budget(**{name: limit}), **options)
        ready.append(time.perf_counter() - began)
        for found, each in ((told, agent), (untold, EMOMPC(calm, agent.schedule, **options))):
            found += [100 * score(disturbed, each, seed)[objective] / limit for seed in range(SEEDS)]

        best = score(calm, EMOMPC(calm, rho, **options))
        own = score(calm, EMOMPC(calm, Budget(**{name: best[objective]}), **options))
        if course in UNSEEN[:OPTIMISED] and rho == RHOS[1] and options:
            best = ScheduleOptimiser(calm, library=agent.library).best(**{name: best[objective]}).objectives
        above.append(100 * (own[1 - objective] / best[1 - objective] - 1))
    return course, [max(ready), min(told), max(told), min(untold), max(untold), max(above)]


def cruise(route, **options):
    return gym.make("emompc_gym/EVCruise-v0", route=route, **options)


def stint(track, **options):
    return gym.make("emompc_gym/HotLap-v0", track=track, laps=3, **options)


if __name__ == "__main__":
    warnings.simplefilter("ignore", BudgetWarning)  # an overspent budget shows in the table
    print("Time and energy with preview, under wind=4, gusts=2")
    windy = functools.partial(measure, cruise, {"wind": 4, "gusts": 2}, {0: "energy_kwh", 1: "time"}, {"preview": True})
    tabulate(COLUMNS, windy, UNSEEN)
    print("Wear over three hot laps, on tyres that are 20% softer")
    tabulate(COLUMNS, functools.partial(measure, stint, {"mismatch": {"tyres": 0.8}}, {0: "wear"}, {}), UNSEEN[:4])
