"""A row of figures for each course, then the least and the greatest of each column."""

import numpy as np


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
    show("greatest", np.max(rows, axis=0))
