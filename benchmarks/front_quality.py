"""Native fronts against multi-start IPOPT on the paper's range:  python benchmarks/front_quality.py [NODES]"""

import sys
from pathlib import Path

import numpy as np
from tqdm import tqdm

from emompc_gym import solve_pareto
from emompc_gym.race import RaceProblem

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from examples import hypervolume_ratio
from paper_reference import HIGH, LOW, Reference

if __name__ == "__main__":
    problem, reference, rng, ratios = RaceProblem.paper(), Reference(), np.random.default_rng(0), []
    for point in tqdm(rng.uniform(LOW, HIGH, (int(sys.argv[1]) if sys.argv[1:] else 250, 5)), disable=None):
        if (expected := reference.front(point, rng)) is not None:
            front = solve_pareto(problem, point)
            ratios.append(hypervolume_ratio(front.objectives, expected) if front.status.feasible else 0.0)
    share = np.mean(np.array(ratios) >= 0.98)
    print(f"{len(ratios)} feasible nodes; {share:.1%} reach 98% of IPOPT's hypervolume; the worst, {min(ratios):.1%}")
