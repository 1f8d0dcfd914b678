"""Adaptive libraries against even grids, on courses that none was tuned on:  python benchmarks/adaptive.py

Each figure is the closed-loop hypervolume at 11 values of rho, as a share of that of NMPC on the same MOCP.
"""

import functools

import numpy as np
from emompc_gym.controllers import EMOMPC

from emompc_gym import Library, Recipe, build_library, compare
from emompc_gym.explicit.cache import as_library

COURSES = {"race": [f"random-{seed}" for seed in range(200, 206)], "cruise": [f"random-{s}" for s in range(200, 204)]}


def race_libraries():
    recipe = Recipe.load("race")
    ranges = {name: axis[[0, -1]] for name, axis in recipe.grid.items()}
    for shape in ((7, 7, 9, 7, 9), (3, 3, 15, 11, 19), (3, 3, 21, 13, 25)):
        grid = {name: np.linspace(*ends, nodes) for (name, ends), nodes in zip(ranges.items(), shape, strict=True)}
        yield f"even {'x'.join(map(str, shape))}", build_library(recipe, grid, max_nodes=None, progress=False)
    yield "adaptive, from the ranges", build_library(recipe, ranges, max_nodes=5000, progress=False)
    yield "race-small", as_library("race-small", progress=False)
    yield "race", Library.load("race")


if __name__ == "__main__":
    for plant, libraries in (("race", dict(race_libraries())), ("cruise", {"cruise": Library.load("cruise")})):
        agents = {name: functools.partial(EMOMPC, library=library) for name, library in libraries.items()}
        courses = COURSES[plant]
        result = compare(plant, agents | {"nmpc": "nmpc"}, courses=courses, rhos=np.linspace(0, 1, 11), progress=False)
        for name, library in libraries.items():
            shares = [result.hypervolume(name, course) / result.hypervolume("nmpc", course) for course in courses]
            print(
                f"{name:<28}{library.size:>8,} nodes   mean {np.mean(shares):.1%}, least {min(shares):.1%}", flush=True
            )
