"""The controllers side by side on ten courses that none was tuned on:  python benchmarks/baselines.py [PLANT ...]

It keeps each plant's results in results/, and draws the README's picture once it has those of all three.
"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from table import UNSEEN

from emompc_gym import compare
from emompc_gym.evaluation.ranking.drawing import Standing, draw_standings

WITHOUT_FLOOR = {name: f"{name}-no-floor" for name in ("preview-mpc", "pi", "learned")}
PLANTS = {  # the first agent is the measure of the others
    "hotlap": ("Hot lap", ["emompc", "nmpc", "pure-pursuit", "learned"]),
    "race": ("Race track", ["emompc-preview", "emompc", "nmpc", "preview-mpc", "lqr", "pure-pursuit", "learned"]),
    "cruise": ("Cruise", {name: name for name in ("emompc-preview", "emompc", "nmpc")} | WITHOUT_FLOOR),
}
FILES = {plant: Path(f"results/baselines-{plant}.json") for plant in PLANTS}


def measure(plant):
    result = compare(plant, PLANTS[plant][1], courses=UNSEEN)
    volumes = {agent: np.array([result.hypervolume(agent, course) for course in UNSEEN]) for agent in result.agents}
    shares = {agent: 100 * each / volumes[result.agents[0]] for agent, each in volumes.items()}
    print(result, f"\nHypervolume in % of {result.agents[0]}'s: least, median, greatest")
    for agent, each in shares.items():
        print(f"  {agent:<16}", *(f"{share:8.1f}" for share in np.percentile(each, [0, 50, 100])))
    print("  emompc in % of nmpc", *np.percentile(100 * volumes["emompc"] / volumes["nmpc"], [0, 50, 100]).round(1))
    rows = [(agent, result.summary()[agent]["decision_us"]["median"], each.tolist()) for agent, each in shares.items()]
    FILES[plant].parent.mkdir(exist_ok=True)
    FILES[plant].write_text(json.dumps(rows))


def draw():
    figure = Figure((11, 3.6), layout="constrained")
    names = list(dict.fromkeys(agent for _, agents in PLANTS.values() for agent in agents))
    colours = dict(zip(names, ["C3", "C0", "C2", "C4", "C3", "C9", "C5", "C7"], strict=True))
    for axes, (plant, (title, agents)) in zip(figure.subplots(1, 3), PLANTS.items(), strict=True):
        axes.set(title=f"{title} ({next(iter(agents))} = 100)", xscale="log", xlim=(0.8, 3e5), ylim=(60, 107))
        rows = json.loads(FILES[plant].read_text())
        draw_standings(axes, [Standing(name, *rest, colours[name]) for name, *rest in rows])
        axes.set_xticks([1, 10, 100, 1000, 10_000])
    figure.axes[0].set_ylabel("quality (hypervolume)")
    figure.savefig("results/baselines.png", dpi=120)


if __name__ == "__main__":
    for plant in sys.argv[1:] or PLANTS:
        measure(plant)
    if all(file.exists() for file in FILES.values()):
        draw()
