"""Which of the cruise states a library needs:  python benchmarks/cruise_invariance.py [FIGURE.png]

Each cell is the Hausdorff distance that the Pareto set moves by, in percent of its diameter. The speed
is lowered by a fifth of the highest allowed; the voltages cover what the current limits give on a trip.
"""

import sys

from table import tabulate

from emompc_gym import identify_invariances
from emompc_gym.cruise import CruiseProblem

PROBLEM = CruiseProblem()
SCENARIOS = {
    "constant speed": PROBLEM.point(24, 27.8),
    "acceleration": PROBLEM.point(5, 22),
    "deceleration": PROBLEM.point(26, 27.8, 14, 500),
    "stopping": PROBLEM.point(13, 13.9, 0, 150),
    "full power": PROBLEM.point(25, 36),
}
CASES = {
    "S .2-.95": ("S", [0.6, 0.2, 0.4, 0.8, 0.95]),
    "U_dL": ("U_dL", [0, -0.03, 0.05, 0.1]),
    "U_dS": ("U_dS", [0, -0.02, 0.05]),
    "S .15": ("S", [0.6, 0.15]),
    "S .1": ("S", [0.6, 0.1]),
    "S .05": ("S", [0.6, 0.05]),
    "S 1": ("S", [0.6, 1.0]),
}


def measure(scenario, _):
    point = SCENARIOS[scenario]
    cases = [("speed_share", [point[0], point[0] - 0.2]), *CASES.values()]
    return scenario, [100 * identify_invariances(PROBLEM, point, {name: tried})[name].distance for name, tried in cases]


if __name__ == "__main__":
    tabulate(["v", *CASES], measure, SCENARIOS)
    if sys.argv[1:]:
        variations = {"speed_share": [0.25, 0.5, 0.75], "S": [0.6, 0.2, 0.4, 0.95], "U_dL": [0, 0.05, 0.1]}
        identify_invariances(PROBLEM, SCENARIOS["acceleration"], variations).plot(sys.argv[1])
