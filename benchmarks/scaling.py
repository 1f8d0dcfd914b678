"""Time and memory of builds as the grid grows:  python benchmarks/scaling.py

The shipped race library's nodes, as a plain grid, are refined along kappa to 1, 3 and 10 times as many.
"""

import tempfile
from pathlib import Path

import numpy as np
from startup import measure

from emompc_gym import Library, Recipe, solve_pareto


def refined(recipe, times):
    axis = recipe.grid["kappa"]
    kappa = np.interp(np.linspace(0, len(axis) - 1, times * len(axis)), np.arange(len(axis)), axis)
    return recipe.replace(grid={**recipe.grid, "kappa": kappa})


if __name__ == "__main__":
    race = Library.load("race").law.on_a_grid().recipe
    solve_pareto(race.problem, np.zeros(5))  # compiles, so that no build has to
    recipes = {f"race x {times}": refined(race, times) for times in (1, 3, 10)}
    recipes |= {"race, warm starts": race.replace(warm_start=True), "race, adaptive": Recipe.load("race")}
    recipes |= {"race-paper": Recipe.load("race-paper")}
    with tempfile.TemporaryDirectory() as folder:
        for name, recipe in recipes.items():
            Path(folder, "recipe.toml").write_text(recipe.to_toml())
            seconds, memory = measure(
                ["-m", "emompc_gym", "build", f"{folder}/recipe.toml", "--out", f"{folder}/out.npz"]
            )
            each = 1e3 * seconds / recipe.most_nodes
            print(
                f"{name:<20}{recipe.most_nodes:>9,} nodes{seconds:8.1f} s{each:7.2f} ms a node{memory:7.0f} MB",
                flush=True,
            )
