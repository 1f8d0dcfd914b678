"""Fitted libraries beside NMPC, in the environment:  python benchmarks/fitted.py [planar] [whole]

"planar" and "whole" are the quadrotors.
"""

import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from emompc_gym.controllers import EMOMPC, NMPC

from emompc_gym import rollout

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from fitted_plants import planar_quadrotor, whole_quadrotor

STARTS, RHOS = 200, np.linspace(0, 1, 5)


def drive(env, agent, rho, seeds=range(STARTS)):
    """Mean objectives; and for each run whether it finished, its furthest states, and its last."""
    agent.rho = rho
    runs = [rollout(env, agent, seed=seed) for seed in seeds]
    reach = [np.abs(run.states).max(axis=0) for run in runs]
    return np.mean([run.objectives for run in runs], axis=0), np.array([run.finished for run in runs]), np.array(reach)


def excess(point, front):
    """In the weighted sum that suits the point best."""
    weights = np.column_stack([np.ones(4001), np.geomspace(1e-5, 1e5, 4001)])
    return (weights @ point / (weights @ front.T).min(axis=1)).min() - 1


def quadrotor(make):
    env, start = make(), time.perf_counter()
    agent = EMOMPC(env, progress=False)
    print(f"built in {time.perf_counter() - start:.0f} s, from {agent.library.verification['samples']:,} solutions")
    agents = [(agent, RHOS), (NMPC(env, library=agent.library), np.linspace(0, 1, 9)), (NMPC(env), (0.0, 1.0))]
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        jobs = [[pool.submit(drive, env, each, float(rho)) for rho in rhos] for each, rhos in agents]
        own, exact, ends = ([job.result() for job in row] for row in jobs)
    front, limits = np.array([run[0] for run in exact + ends]), 2 * agent.library.grid.bounds[1]
    for rho, (mean, finished, reach), (_, _, theirs) in zip(RHOS, own, exact[::2], strict=True):
        alone = (reach > limits) & (theirs <= limits)
        print(
            f"rho {rho:.2f}: {mean.round(3)}, excess {excess(mean, front):.2%}; {(~finished).sum()} failed; "
            f"{alone.any(axis=1).sum()} alone pass twice the ranges, "
            f"at most {(reach / theirs)[alone].max(initial=1) - 1:.0%} further than NMPC"
        )
    print("share of NMPC's range:", ((own[-1][0] - own[0][0]) / (ends[1][0] - ends[0][0])).round(3))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["EMOMPC_CACHE_DIR"]:  # so the first build compiles, too
        for name in sys.argv[1:] or ("whole", "planar"):
            quadrotor({"planar": planar_quadrotor, "whole": whole_quadrotor}[name])
