"""How each controller degrades:  python benchmarks/robustness.py [race|cruise]

A cell is the hypervolume at five values of rho, in the box of the undisturbed comparison and as a share of NMPC's
there, in the mean over the courses. After it come the share of runs that were completed, if not all, and the worst
violation, if over 0.1.
"""

import sys

import moocore
import numpy as np
from baselines import PLANTS
from table import UNSEEN

from emompc_gym import compare

COURSES = {"race": UNSEEN[:4], "cruise": ["simple"]}
RHOS = np.linspace(0, 1, 5)
CONDITIONS = {
    "race": {
        "noise 1": {"sensor_noise": 1},
        "noise 3": {"sensor_noise": 3},
        "delay 0.05 s": {"action_delay": 1},
        "delay 0.15 s": {"action_delay": 3},
        "wind 10, gusts 4 m/s": {"wind": 10, "gusts": 4},
        "mass 1.3, tyres 0.7": {"mismatch": {"mass": 1.3, "tyres": 0.7}},
    },
    "cruise": {
        "noise 1": {"sensor_noise": 1},
        "noise 3": {"sensor_noise": 3},
        "delay 0.1 s": {"action_delay": 1},
        "delay 0.3 s": {"action_delay": 3},
        "gusts 4 m/s": {"gusts": 4},
        "mass 1.2, battery 0.7": {"mismatch": {"mass": 1.2, "battery": 0.7}},
    },
}


def volume(result, agent, course, reference):
    fronts = [result.front(agent, course, seed) for seed in result.seeds]
    return np.mean([moocore.hypervolume(front, ref=reference) if len(front) else 0 for front in fronts])


def cell(result, agent, undisturbed):
    boxes = undisturbed.references.items()
    share = np.mean([volume(result, agent, *box) / volume(undisturbed, "nmpc", *box) for box in boxes])
    row = result.summary()[agent]
    completed, worst = row["completion"]["mean"], next(iter(row["violations"].values()))
    notes = [f"{completed:.0%} done"] * (completed < 1) + [f"{worst:.1f} over"] * (worst > 0.1)
    return ", ".join([f"{share:.1%}", *notes])


if __name__ == "__main__":
    for plant in sys.argv[1:] or COURSES:
        agents = PLANTS[plant][1]
        print("| |", " | ".join(agents), "|")
        for name, options in {"undisturbed": {}, **CONDITIONS[plant]}.items():
            is_random = {"sensor_noise", "gusts"} & set(options)
            seeds = range(2 if is_random and len(COURSES[plant]) == 1 else 1)
            result = compare(plant, agents, courses=COURSES[plant], rhos=RHOS, seeds=seeds, progress=False, **options)
            if not options:
                undisturbed = result
            print(f"| {name} |", " | ".join(cell(result, agent, undisturbed) for agent in agents), "|", flush=True)
