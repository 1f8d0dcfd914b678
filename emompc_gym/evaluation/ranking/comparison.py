"""The results of a comparison, and what follows from them."""

import functools
import json
import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...common.checks import Floats, choice
from ...common.figures import Figure, make_figure
from ...common.storage import atomic_write
from ...environment.single import PlantEnv, simulator_of
from ...errors import InputError
from . import reading, reports
from .measures import Yardstick, measures_of, usual_ideal
from .reading import Results
from .runs import Run, timing
from .significance import beaten_by_each, estimate


class Comparison:
    """What `compare` returns. Print it for the table.

    Attributes:
        runs: one record for each episode. It has `agent`, `course`, `rho`, `seed`, `ending`, `violations`, `effort`,
            `decision_times` in s, and `objectives`. Those are None if the run does not count, and `left_out` says why.
        agents, courses, seeds, objective_names: their names, and the seeds' numbers.
        references: for each course, the point from which hypervolume is measured; None if it is not given, and no run
            counts.
    """

    def __init__(
        self,
        runs: Sequence[Run],
        plants: Mapping[str, PlantEnv],
        reference: Floats | None,
        options: Mapping[str, Any],
        *,
        ideal: Floats | None = None,
        optima: Mapping[str, Floats] | None = None,
    ) -> None:
        names = tuple(simulator_of(next(iter(plants.values()))).plant.score_names)
        options = json.loads(json.dumps({k: v for k, v in options.items() if v is not None}, default=_plain))
        references, ideals = ({} if each is None else dict.fromkeys(plants, each) for each in (reference, ideal))
        self._hold(Results(runs, names, options, references, ideals, optima or {}), plants)

    def _hold(self, results: Results, plants: Mapping[str, PlantEnv]) -> None:
        self._results, self._plants = results, dict(plants)
        self.runs, self.objective_names = tuple(results.runs), results.objective_names
        self._runs: dict[tuple[str, str, int], list[Run]] = defaultdict(list)
        for run in self.runs:
            self._runs[run.agent, run.course, run.seed].append(run)
        self.agents, self.courses, self.seeds = (tuple(dict.fromkeys(each)) for each in zip(*self._runs, strict=True))
        self._cases = list(dict.fromkeys((run.course, run.seed) for run in self.runs))
        self._yardsticks = {course: self._yardstick(course) for course in self.courses}
        self.references = {course: each and each.reference for course, each in self._yardsticks.items()}

    def _yardstick(self, course: str) -> Yardstick | None:
        results, optimum = self._results, self._results.optima.get(course)
        if (reference := results.references.get(course)) is not None:
            ideal = results.ideals.get(course, reference)
            return Yardstick(reference, np.where(ideal < reference, ideal, usual_ideal(reference)), optimum)
        points = self._points([run for run in self.runs if run.course == course])
        return Yardstick.around(points, optimum) if len(points) else None

    @classmethod
    def load(cls, *paths: str | os.PathLike[str]) -> "Comparison":
        """Read what `save` has written, and join several files into one ranking.

        They may hold further agents on the same courses and seeds, or the same agents on further ones.

        Args:
            paths: of JSON files with the same objectives and options.

        Returns:
            A `Comparison`. Its picture has no driven lines.
        """
        if not paths:
            raise InputError("give the path of at least one comparison's JSON file")
        return comparison_of(functools.reduce(reading.joined, map(reading.read_results, paths)))

    def _points(self, runs: Sequence[Run]) -> Floats:
        points = [run.objectives for run in runs if run.objectives is not None]
        return np.reshape(points, (len(points), len(self.objective_names)))

    def _case(self, course: str | None, seed: int | None) -> tuple[str, int]:
        course = self.courses[0] if course is None else choice("course", course, self.courses)
        return course, next(first for each, first in self._cases if each == course) if seed is None else seed

    def front(self, agent: str, course: str | None = None, seed: int | None = None) -> Floats:
        """An agent's results that none of its other results beats in all objectives.

        Args:
            agent: its name.
            course: a course's name; by default the first.
            seed: by default the first.

        Returns:
            (points, objectives), in the units of `objective_names`, sorted by the first objective.
        """
        import moocore

        points = self._points(self._runs.get((choice("agent", agent, self.agents), *self._case(course, seed)), ()))
        front = moocore.filter_dominated(points) if len(points) else points
        return front[np.argsort(front[:, 0])]

    def hypervolume(self, agent: str, course: str | None = None, seed: int | None = None) -> float:
        """How good an agent's front is, as one number.

        Args:
            agent, course, seed: as for `front`.

        Returns:
            Take the box from the ideal to the reference point: this is the share of it that the front beats.
        """
        return self.measures(agent, course, seed)["hypervolume"]

    def measures(self, agent: str, course: str | None = None, seed: int | None = None) -> dict[str, float]:
        """All measures of an agent's front, as docs/comparison.md defines them.

        Args:
            agent, course, seed: as for `front`.

        Returns:
            Its "hypervolume", "expected_utility" and "cardinality"; and "igd" and "utility_loss" beside an optimum.
        """
        front, yardstick = self.front(agent, course, seed), self._yardsticks[self._case(course, seed)[0]]
        return measures_of(front, yardstick or Yardstick.around(np.zeros((1, len(self.objective_names)))))

    def summary(self) -> dict[str, dict[str, Any]]:
        """The table's figures.

        Returns:
            A dict for each agent, best first. Each of its `measures`, "completion" and "effort" has a "mean", and an
            "interval": the 95% half-width over seeds, or None for one seed. "behind" has the same for its hypervolume
            below the best agent's, over paired episodes, and "beats" lists those that it is significantly above. It
            also has "violations", "decision_us" in µs, "left_out" and "errors".
        """
        measured = {agent: [self.measures(agent, *case) for case in self._cases] for agent in self.agents}
        rows = {agent: self._summarise(agent, measured[agent]) for agent in self.agents}
        ranked = sorted(rows, key=lambda agent: -rows[agent]["hypervolume"]["mean"])
        # Seeds on one course are alike, so with several courses each of those counts as one sample.
        groups = [course if len(self.courses) > 1 else seed for course, seed in self._cases]
        samples = {agent: _means(groups, [[each["hypervolume"]] for each in measured[agent]]) for agent in ranked}
        beaten = beaten_by_each(samples)
        return {
            agent: rows[agent] | {"behind": estimate(samples[ranked[0]] - samples[agent]), "beats": beaten[agent]}
            for agent in ranked
        }

    def _summarise(self, agent: str, measured: Sequence[Mapping[str, float]]) -> dict[str, Any]:
        by_case, seeds = [self._runs[agent, *case] for case in self._cases], [seed for _, seed in self._cases]
        runs = [run for each in by_case for run in each]
        values = {name: [[each[name]] for each in measured] for name in measured[0] if all(name in m for m in measured)}
        values["completion"] = [[run.objectives is not None for run in each] for each in by_case]
        values["effort"] = [[run.effort for run in each if run.effort is not None] for each in by_case]
        kinds = dict.fromkeys(kind for run in runs for kind in run.violations)
        return {
            **{name: estimate(_means(seeds, each)) for name, each in values.items()},
            "violations": {kind: max(run.violations.get(kind, 0) for run in runs) for kind in kinds},
            "decision_us": timing(runs),
            "left_out": dict(Counter(run.left_out for run in runs if run.left_out).most_common()),
            "errors": list(dict.fromkeys(run.error for run in runs if run.error)),
        }

    def table(self, form: str = "text") -> str:
        """The ranking, to print or to paste into a paper.

        Args:
            form: "text", "markdown" or "latex". The last needs the LaTeX package booktabs.

        Returns:
            The table, with a note on how to read it.
        """
        return reports.FORMS[choice("form", form, reports.FORMS)](self.as_dict())

    def as_dict(self) -> dict[str, Any]:
        """All results as plain data.

        Returns:
            The content of the JSON file, which docs/formats.md describes.
        """
        return {
            "format": reading.FORMAT,
            "objective_names": list(self.objective_names),
            "options": self._results.options,
            "references": {course: each and each.reference.tolist() for course, each in self._yardsticks.items()},
            "ideals": {course: each and each.ideal.tolist() for course, each in self._yardsticks.items()},
            "fixed": bool(self._results.references),
            "optima": {course: each.tolist() for course, each in self._results.optima.items()},
            "summary": self.summary(),
            "runs": [run.as_dict() for run in self.runs],
        }

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the fronts and the driven lines for each course, and the agents' quality against their decision time.

        Args:
            path: a file to save the picture to. Without one, pyplot shows it.

        Returns:
            The Matplotlib figure.
        """
        from .drawing import AgentResults, Standing, draw_comparison, draw_fronts

        def results(agent: str, course: str) -> AgentResults:
            points = self._points([run for run in self.runs if (run.agent, run.course) == (agent, course)])
            return AgentResults(agent, points, self.front(agent, course), self._runs[agent, *self._case(course, None)])

        panels, standings = {course: [results(each, course) for each in self.agents] for course in self.courses}, []
        for i, agent in enumerate(self.agents):
            if times := timing([run for run in self.runs if run.agent == agent]):
                qualities = [self.hypervolume(agent, *case) for case in self._cases]
                standings.append(Standing(agent, times["median"], qualities, f"C{i % 10}"))
        if not self._plants:
            return make_figure(functools.partial(draw_fronts, panels, standings, self._results), path)
        simulators = {course: simulator_of(env) for course, env in self._plants.items()}
        return make_figure(functools.partial(draw_comparison, panels, standings, simulators), path)

    def save(self, folder: str | os.PathLike[str], name: str = "comparison") -> list[Path]:
        """Write NAME.json, NAME.csv and NAME.png.

        Args:
            folder: where to; it is made if need be.
            name: of the three files.

        Returns:
            Their paths.
        """
        result, paths = self.as_dict(), [Path(folder, f"{name}.{suffix}") for suffix in ("json", "csv", "png")]
        for path, text in zip(paths, (json.dumps(result, indent=2), reports.as_csv(result)), strict=False):
            with atomic_write(path) as file:
                file.write(text.encode())
        self.plot(paths[2])
        return paths

    def __repr__(self) -> str:
        return self.table()


def comparison_of(results: Results) -> Comparison:
    """Without its environments."""
    reading.check_complete(results.runs)
    comparison = Comparison.__new__(Comparison)
    comparison._hold(results, {})
    return comparison


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _means(groups: Sequence[Any], values: Sequence[Sequence[float]]) -> Floats:
    """Of all the values in each group that has any."""
    gathered = defaultdict[Any, list[float]](list)
    for group, each in zip(groups, values, strict=True):
        gathered[group] += each
    return np.array([np.mean(each) for each in gathered.values() if each])
