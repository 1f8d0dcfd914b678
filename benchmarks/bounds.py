"""How often the bounds of `verify` hold, where the truth is known:  python benchmarks/bounds.py

The plant has one state, so the truth comes from evenly spaced starts.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from emompc_gym.controllers import NMPC
from fitted import excess

from emompc_gym import rollout, verify

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from known_truths import before_a_wall

TRIALS, RUNS, STARTS = 100, 500, -1 + 1.8 * (np.arange(1800) + 0.5) / 1800


def faulty(seen):
    """From 2% of the starts it runs into the wall. From another 2% it dawdles, which causes most of its excess cost."""
    return np.select([seen > 0.764, seen < -0.964], [1.0, 0.005], np.clip(-1.1 * seen, -1, 1))


def runs(env, agent, starts):
    found = [rollout(env, agent, options={"state": [x]}) for x in starts]
    return np.array([run.objectives for run in found]), np.array([run.info["violation"] for run in found])


def trial(seed):
    return verify(faulty, env, RUNS, seed=seed, progress=False)


if __name__ == "__main__":
    env = before_a_wall()
    objectives, violations = runs(env, faulty, STARTS)
    is_kept, exact = violations <= 0.018, NMPC(env)
    front = [runs(env, exact, STARTS[is_kept][4::9])[0].mean(axis=0) for exact.rho in np.linspace(0, 1, 41).tolist()]
    truth = 1 - is_kept.mean(), excess(objectives[is_kept].mean(axis=0), np.array(front)), np.quantile(violations, 0.99)
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        verdicts = list(pool.map(trial, range(TRIALS)))
    for name, true in zip(("lost", "excess_cost", "violation"), truth, strict=True):
        bounds = np.array([verdict[f"{name}_bound"] for verdict in verdicts])
        held = f"held in {(bounds >= true).sum()} of {TRIALS}"
        print(f"{name}: truly {true:.4g}; the bound {held}, and its median is {np.median(bounds):.4g}")
