"""EMOMPC with preview beside all that looks ahead:  python benchmarks/preview.py [TRACK ...]"""

import sys
from pathlib import Path

import numpy as np

from emompc_gym import compare

RIVALS = ["preview-mpc", "learned", "lqr", "pure-pursuit", "emompc"]

if __name__ == "__main__":
    for track in sys.argv[1:] or [f"random-{seed}" for seed in range(101, 107)]:
        result = compare("race", ["emompc-preview", *RIVALS], courses=[track], progress=False)
        laps = compare("race", ["emompc-preview"], rhos=np.linspace(0, 1, 11), courses=[track], progress=False).runs
        objectives = np.array([lap.objectives for lap in laps])
        largest = (np.abs(np.diff(objectives, axis=0)) / np.ptp(objectives, axis=0)).max()
        volumes = "  ".join(f"{agent} {result.hypervolume(agent):.3f}" for agent in result.agents)
        print(f"{Path(track).stem:<14}{volumes}; largest step {largest:.2f}", flush=True)
