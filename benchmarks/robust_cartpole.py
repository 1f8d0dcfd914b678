"""What robust=True saves and costs on a cart-pole:  python benchmarks/robust_cartpole.py

The plant's force is 0.7 to 1.3 times the model's, and one sample late. All figures are from plain rollouts.
"""

import sys
from pathlib import Path

import numpy as np
from emompc_gym.controllers import EMOMPC

from emompc_gym import rollout

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from rail import cartpole

DISTURBED = {"mismatch": {"gain": (0.7, 1.3)}, "action_delay": 1}
RUNS, RHOS = 2000, np.linspace(0, 1, 5)


def objectives(library, env):
    """(rho, start, objective), from the environment's own starts. NaN for a run that is lost."""
    agent, found = EMOMPC(env, library=library.law), []
    for rho in RHOS:
        agent.rho = rho
        for run in (rollout(env, agent, seed=seed) for seed in range(RUNS)):
            found.append(np.where(run.finished and run.info["violation"] <= 0.02, run.objectives, np.nan))
    return np.reshape(found, (len(RHOS), RUNS, -1))


if __name__ == "__main__":
    nominal, disturbed = cartpole(with_gain=True), cartpole(with_gain=True, **DISTURBED)
    libraries = {
        "imitation": EMOMPC(nominal, polish=False).library,
        "polished": EMOMPC(nominal).library,
        "robust": EMOMPC(disturbed, robust=True).library,
    }
    print(libraries["robust"].verification)
    for name, library in libraries.items():
        calm, lost = objectives(library, nominal), np.isnan(objectives(library, disturbed)[:, :, 0]).sum()
        print(
            f"{name}: loses {lost} of {calm[:, :, 0].size} disturbed runs, and {np.isnan(calm[:, :, 0]).sum()} others"
        )
        # At the weights that each rho stands for, against the imitation at the same weights.
        weights, dial = np.column_stack([1 - RHOS, RHOS]), libraries["imitation"].law.dial
        imitation = libraries["imitation"].law
        imitation.dial, goals = library.law.dial, library.law.dial.goals(weights)
        costs = np.einsum("arsj,rj->ars", [calm, objectives(libraries["imitation"], nominal)], goals)
        imitation.dial = dial
        own, other = np.where(np.isfinite(costs).all(axis=0), costs, 0).sum(axis=2)
        print("  nominal cost over the imitation's, at each rho:", *(f"{each:.1%}" for each in own / other - 1))
