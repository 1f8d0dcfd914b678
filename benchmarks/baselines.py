"""The controllers side by side, on courses that none was tuned on:  python benchmarks/baselines.py"""

import numpy as np

from emompc_gym import compare

PLANTS = {
    "race": (["random-8", "random-3"], ["emompc", "nmpc", "preview-mpc", "lqr", "pure-pursuit", "learned"]),
    "cruise": (["random-0", "random-1"], ["emompc", "nmpc", "preview-mpc", "pi", "learned"]),
}

if __name__ == "__main__":
    for plant, (courses, agents) in PLANTS.items():
        result = compare(plant, agents, courses=courses, rhos=np.linspace(0, 1, 7))
        print(result, "\nHypervolume on each course, as a share of NMPC's")
        for agent in agents:
            shares = (result.hypervolume(agent, course) / result.hypervolume("nmpc", course) for course in courses)
            print(f"  {agent:<14}", *(f"{share:8.1%}" for share in shares))
