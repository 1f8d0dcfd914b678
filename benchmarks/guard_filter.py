"""The guard beside a predictive safety filter, on the cart-pole:  python benchmarks/guard_filter.py

The filter follows Wabersich and Zeilinger (2021). It finds the plan whose first force is nearest to the asked one, that
keeps the rail, and that ends calm. NMPC's solver solves it from its last plan. Both get the same starts and the same
asked actions, and each call is timed as the least of three, so that the host's interruptions count for neither.
"""

import copy
import sys
import time
from pathlib import Path

import casadi as ca
import numpy as np

from emompc_gym import Guard
from emompc_gym.pareto.online import OnlineSolver
from emompc_gym.pareto.settings import SolverSettings

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from rail import HALF_WIDTHS, cartpole

RUNS, HOLD, REPEATS, FORCE = 40, 5, 3, 80
CHANGED = 0.01  # of the largest force
CALM = {"x": 0.5, "theta": 0.2, "v": 1, "omega": 1}  # the filter's end set: of three, the one that suits it best


class Filter:
    def __init__(self, problem, horizon):
        x, theta, force, asked, first = map(ca.SX.sym, ("x", "theta", "force", "asked", "first"))
        cost = first * (force / FORCE - asked) ** 2 / problem.h + 0.01 * (force / FORCE) ** 2
        self._problem = problem.replace(
            parameters=asked,
            forecast=first,
            forecast_times=[0, problem.h],
            running_cost=[cost, cost],
            terminal_cost=None,
            inequality=[x <= 1, -x <= 1, theta <= 1.5, -theta <= 1.5],
            terminal_inequality=[side * ca.SX.sym(name) <= most for name, most in CALM.items() for side in (1, -1)],
            horizon=horizon,
            symmetries=(),
        )
        self._solver, self._weights = (
            OnlineSolver(self._problem, SolverSettings(), (0, 1), "native", True),
            np.eye(2)[0],
        )

    def begin(self, state):
        return self._solver.cold_start(state, np.zeros(3)), False

    def __call__(self, state, asked, memory):
        (warm, later), parameters = copy.deepcopy(memory), np.array([asked, 1, 0])
        began = time.perf_counter()
        status = self._solver.solve(state, parameters, self._weights, warm, later)
        seconds = time.perf_counter() - began
        if not status.feasible and later:  # as in their algorithm, the last plan that was feasible goes on
            warm = copy.deepcopy(memory[0])
            self._solver.skip(warm, later)
        return seconds, self._solver.controls(warm, 1)[0, 0] / FORCE, (warm, True)


class Guarding:
    def __init__(self, decisions):
        self._decisions = decisions

    def begin(self, state):
        return np.zeros((1, self._decisions.memory))

    def __call__(self, state, asked, memory):
        began = time.perf_counter()
        found = self._decisions(state[np.newaxis], memory, np.array([[asked]]))
        return time.perf_counter() - began, found.actions[0, 0], found.memory


def measure(env, decide, starts, asked):
    seconds, changes, broken = [], [], 0
    for start, actions in zip(starts, asked, strict=True):
        seen, info = env.reset(options={"state": start})
        memory = decide.begin(start)
        for action in actions:
            times, applied, memories = zip(
                *(decide(seen.astype(float), action, memory) for _ in range(REPEATS)), strict=True
            )
            seconds.append(min(times))
            changes.append(abs(applied[0] - action))
            (seen, _, terminated, truncated, info), memory = env.step(applied[:1]), memories[0]
            if terminated or truncated:
                break
        broken += not info["finished"] or info["violation"] > 1e-3
    return (
        f"median {1e6 * np.median(seconds):,.0f} µs, 99% within {1e6 * np.quantile(seconds, 0.99):,.0f} µs, slowest "
        f"{1e6 * max(seconds):,.0f} µs; it changes {np.mean(np.array(changes) > CHANGED):.0%} of the actions, by "
        f"{FORCE * np.mean(changes):.0f} N on average; {broken} of {len(starts)} runs broke a limit"
    )


if __name__ == "__main__":
    env, rng = cartpole(), np.random.default_rng(2026)
    guard = Guard(env, progress=False).guard_decisions
    starts = rng.uniform(-0.5, 0.5, (RUNS, 4)) * list(HALF_WIDTHS.values())
    asked = rng.uniform(-1, 1, (RUNS, 125 // HOLD)).repeat(HOLD, axis=1)
    print(f"the guard, N = {guard.backup.steps}: {measure(env, Guarding(guard), starts, asked)}", flush=True)
    for horizon in (10, 15, guard.backup.steps + 1):
        print(f"the filter, {horizon} steps: {measure(env, Filter(env.problem, horizon), starts, asked)}", flush=True)
