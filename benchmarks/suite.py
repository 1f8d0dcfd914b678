"""Make the suite's stored results again:  python benchmarks/suite.py [--agent NAME ...] [PLANT ...]

A task that has a file keeps its reference, ideal and optimal points, and the results of all other agents.
"""

import argparse
import json

import numpy as np

from emompc_gym.environment.single import simulator_of
from emompc_gym.evaluation.ranking.comparison import comparison_of
from emompc_gym.evaluation.ranking.measures import Yardstick
from emompc_gym.evaluation.ranking.reading import Results, read_results
from emompc_gym.evaluation.ranking.sweep import named_agents
from emompc_gym.evaluation.suite.suite import drive, stored_file
from emompc_gym.evaluation.suite.tasks import VERSIONS

VERSION = max(VERSIONS)
AGENTS = {
    "race": ["emompc-preview", "emompc", "nmpc", "preview-mpc", "lqr", "pure-pursuit", "learned"],
    "hotlap": ["emompc", "nmpc", "pure-pursuit", "learned"],
    "cruise": ["emompc-preview", "emompc", "nmpc", "preview-mpc-no-floor", "pi-no-floor", "learned-no-floor"],
}


def first_results(name, task, runs):
    """Each episode's box goes from the best results, the optimum's included, to a little beyond the worst.

    In the gallery all of those are good, so it goes on for their whole span, or a weaker agent would score nothing.
    """
    references, ideals, optima = {}, {}, {}
    for seed in task.seeds:
        episode, about = task.episode_name(seed), simulator_of(task.make(seed))
        points = np.array([run.objectives for run in runs if run.course == episode and run.objectives is not None])
        references[episode], ideals[episode], _ = Yardstick.around(points)
        if task.plant not in AGENTS:
            references[episode] = points.max(axis=0) + np.ptp(points, axis=0)
        if not task.options and (optimum := about.plant.best_scores(about.only_course("the suite"))) is not None:
            optima[episode], within = optimum, optimum[(optimum <= references[episode]).all(axis=1)]
            ideals[episode] = np.vstack([ideals[episode], within]).min(axis=0)
    options = {"suite": VERSION, "task": name, **task.options}
    return Results(runs, tuple(about.plant.score_names), options, references, ideals, optima)


def store(name, task, agents):
    runs, file = drive(VERSION, [name], named_agents(agents), None, True, True)[name], stored_file(VERSION, name)
    if file.exists():
        results = read_results(file)
        results = results._replace(runs=[*(run for run in results.runs if run.agent not in agents), *runs])
    else:
        results = first_results(name, task, runs)
    print(name, comparison := comparison_of(results), sep="\n", end="\n\n", flush=True)
    data = {key: value for key, value in comparison.as_dict().items() if key not in ("summary", "runs")}
    for run in (rows := [run.as_dict() for run in results.runs]):
        run["decision_us"] = run["decision_us"] and {key: round(each, 2) for key, each in run["decision_us"].items()}
    lines = ",\n".join(json.dumps(row, separators=",:") for row in rows)  # a run a line, for the sake of diffs
    file.write_text(f'{json.dumps(data)[:-1]}, "runs": [\n{lines}\n]}}\n')


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agent", action="append")
    parser.add_argument("plants", nargs="*")
    given = parser.parse_args()
    for name, task in VERSIONS[VERSION].items():
        if not given.plants or {name, task.plant} & set(given.plants):
            store(name, task, given.agent or AGENTS.get(task.plant, ["emompc", "nmpc"]))
