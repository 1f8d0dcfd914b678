"""How often a fit's 95% intervals hold the truth:  python benchmarks/fit_intervals.py

Each of 100 simulated logs of a pendulum has its own torques, times and noise.
"""

import sys
import time
from pathlib import Path

import numpy as np

from emompc_gym import fit_parameters

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from logs import RANGES, TRUTH, encoder, experiment, pendulum

CASES = {
    "hanging": {},
    "upside down, in closed loop, with gusts": {"side": -1, "rows": 600, "noise": 0.002, "gusts": 0.2},
}

if __name__ == "__main__":
    for name, options in CASES.items():
        problem, held, began = pendulum(options.get("side", 1)), [], time.perf_counter()
        for seed in range(1000, 1100):
            fit = fit_parameters(problem, experiment(seed, **options), RANGES, sensors=encoder)
            held.append([abs(fit.values[key] - truth) <= 1.96 * fit.errors[key] for key, truth in TRUTH.items()])
        counts = dict(zip(TRUTH, np.sum(held, axis=0).tolist(), strict=True))
        print(f"{name}: {counts}, in {time.perf_counter() - began:.0f} s", flush=True)
