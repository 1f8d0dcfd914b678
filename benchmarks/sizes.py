"""Time and memory to make an environment and an NMPC, as a problem grows tenfold:  python benchmarks/sizes.py

Each is measured in a process of its own, after a tiny problem has loaded the solver. Its own kernels are compiled anew.
"""

import random
import resource
import subprocess
import sys
import time

import casadi as ca
import numpy as np
from emompc_gym.controllers import NMPC

from emompc_gym import InputError, Problem, ProblemEnv

# States, steps of the horizon, and values of the forecast.
SIZES = [(6, 20, 0), (60, 20, 0), (6, 200, 0), (6, 2000, 0), (60, 200, 0), (200, 20, 0)]
SIZES += [(6, 48, 48), (6, 480, 480), (6, 960, 960), (6, 1920, 1920)]
BEYOND = [(600, 20, 0), (60, 100_000, 0), (6, 20_000, 20_000)]


def chain(states, horizon, forecast):
    """Masses on springs, whose first is pushed and whose last is to follow a reference."""
    q, v, push = ca.SX.sym("q", states // 2), ca.SX.sym("v", states // 2), ca.SX.sym("push")
    reference = ca.SX.sym("reference") if forecast else 0
    pull = random.uniform(1.9, 2.1) * ca.sin(q[1:] - q[:-1])  # so that no kernel is in the cache
    error = ca.sumsqr(q - reference)
    problem = Problem(
        state=[q, v],
        control=push,
        forecast=reference if forecast else None,
        dynamics=[v, ca.vertcat(pull, 0) - ca.vertcat(-push, pull) - 0.5 * v],
        running_cost=[push**2 + 0.01 * error, error + 0.01 * push**2],
        control_bounds=(-2, 2),
        horizon=horizon,
        h=0.1,
    )
    series = {"forecast": {"reference": 0.3 * np.sin(np.arange(2 * forecast) / 15)}} if forecast else {}
    return ProblemEnv(problem, {name: {"from": -0.5, "to": 0.5} for name in problem.state_names}, **series)


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def measure(size):
    for small in ((4, 3, 3), (4, 40, 0)):
        NMPC(env := chain(*small))(env.reset(seed=0)[0])
    cells, memory, start = [], peak(), time.perf_counter()
    try:
        seen = (env := chain(*size)).reset(seed=0)[0]
        cells.append(f"{time.perf_counter() - start:6.1f} s {peak() - memory:5.0f} MB")
        start = time.perf_counter()
        NMPC(env)(seen)
        cells.append(f"{time.perf_counter() - start:6.1f} s {peak() - memory:5.0f} MB")
    except InputError as error:
        cells.append(f"refused after {time.perf_counter() - start:.1f} s: {error}")
    print("{:7}{:8}{:9}".format(*size), *cells, sep="   ", flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(list(map(int, sys.argv[1:])))
    else:
        print(" states horizon forecast         environment   NMPC's first step", flush=True)
        for size in SIZES + BEYOND:
            subprocess.run([sys.executable, __file__, *map(str, size)], check=True)
