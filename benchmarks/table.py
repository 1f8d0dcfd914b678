"""A row of figures for each course, then the least, the median and the greatest of each column."""

import numpy as np

# Tracks or routes for the headline figures. Tune nothing on them.
UNSEEN = [f"random-{seed}" for seed in range(3000, 3010)]


def tabulate(columns, measure, courses):
    def show(name, values):
        print(f"{name:<18}" + "".join(f"{value:>14.3g}" for value in values), flush=True)

    print(" " * 18 + "".join(f"{column:>14}" for column in columns))
    rng, rows = np.random.default_rng(0), []
    for course in courses:
        name, values = measure(course, rng)
        show(name, values)
        rows.append(values)
    show("least", np.min(rows, axis=0))
    show("median", np.median(rows, axis=0))
    show("greatest", np.max(rows, axis=0))
