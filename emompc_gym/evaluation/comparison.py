"""The results of a comparison, and what follows from them."""

import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..common.checks import Floats, choice
from ..common.figures import Figure, make_figure
from ..common.storage import atomic_write
from ..environment.single import PlantEnv, simulator_of
from . import reports
from .runs import Run, timing

FORMAT = 1
_MARGIN = 0.1  # of the results' range, from the worst to the reference point


class Comparison:
    """What `compare` returns. Print it for the table.

    Attributes:
        runs: one record for each episode. It has `agent`, `course`, `rho`, `seed`, `ending`, `violations`, `effort`,
            `decision_times` in s, and `objectives`. Those are None if the run does not count, and `left_out` says why.
        agents, courses, seeds, objective_names: their names, and the seeds' numbers.
        references: for each course, the point from which hypervolume is measured; None if no run counts.
    """

    def __init__(
        self,
        runs: Sequence[Run],
        plants: Mapping[str, PlantEnv],
        reference: Floats | None,
        options: Mapping[str, Any],
    ) -> None:
        self._options = json.loads(json.dumps({k: v for k, v in options.items() if v is not None}, default=_plain))
        self.runs, self._plants = tuple(runs), dict(plants)
        self.agents, self.courses = tuple(dict.fromkeys(run.agent for run in runs)), tuple(plants)
        self.seeds = tuple(dict.fromkeys(run.seed for run in runs))
        self.objective_names = simulator_of(next(iter(plants.values()))).plant.score_names
        self.references: dict[str, Floats | None] = {}
        self._ideals: dict[str, Floats] = {}
        for course in plants:
            points, self.references[course] = self._points(course=course), None
            if len(points):
                self._ideals[course], span = points.min(axis=0), np.ptp(points, axis=0)
                beyond = points.max(axis=0) + _MARGIN * np.where(span > 0, span, 1)
                self.references[course] = beyond if reference is None else reference

    def _select(self, **fields: Any) -> list[Run]:
        return [run for run in self.runs if all(getattr(run, name) == value for name, value in fields.items())]

    def _points(self, **fields: Any) -> Floats:
        points = [run.objectives for run in self._select(**fields) if run.objectives is not None]
        return np.reshape(points, (len(points), len(self.objective_names)))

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

        course = self.courses[0] if course is None else choice("course", course, self.courses)
        points = self._points(
            agent=choice("agent", agent, self.agents), course=course, seed=self.seeds[0] if seed is None else seed
        )
        front = moocore.filter_dominated(points) if len(points) else points
        return front[np.argsort(front[:, 0])]

    def hypervolume(self, agent: str, course: str | None = None, seed: int | None = None) -> float:
        """How good an agent's front is, as one number.

        Args:
            agent, course, seed: as for `front`.

        Returns:
            From 0 to 1, and more is better. Take the box from the course's best values to its reference point: this is
            the share of it that the front beats.
        """
        import moocore

        front, course = self.front(agent, course, seed), course or self.courses[0]
        reference = self.references[course]
        if not len(front) or reference is None or (reference <= self._ideals[course]).any():
            return 0.0
        return float(moocore.hypervolume(front, ref=reference) / np.prod(reference - self._ideals[course]))

    def summary(self) -> dict[str, dict[str, Any]]:
        """The table's figures.

        Returns:
            A dict for each agent, best first. Its "hypervolume", "completion" and "effort" each have a "mean", and an
            "interval": the 95% half-width over seeds, or None for one seed. It also has "violations", "decision_us" in
            µs, "left_out" and "errors".
        """
        rows = {agent: self._summarise(agent) for agent in self.agents}
        return dict(sorted(rows.items(), key=lambda row: -row[1]["hypervolume"]["mean"]))

    def _summarise(self, agent: str) -> dict[str, Any]:
        runs, by_seed = self._select(agent=agent), [self._select(agent=agent, seed=seed) for seed in self.seeds]
        efforts = [[run.effort for run in each if run.effort is not None] for each in by_seed]
        kinds = dict.fromkeys(kind for run in runs for kind in run.violations)
        return {
            "hypervolume": _over_seeds(
                [[self.hypervolume(agent, c, seed) for c in self.courses] for seed in self.seeds]
            ),
            "completion": _over_seeds([[run.objectives is not None for run in each] for each in by_seed]),
            "effort": _over_seeds(efforts),
            "violations": {kind: max(run.violations.get(kind, 0) for run in runs) for kind in kinds},
            "decision_us": timing(np.concatenate([run.decision_times for run in runs])),
            "left_out": dict(Counter(run.left_out for run in runs if run.left_out).most_common()),
            "errors": list(dict.fromkeys(run.error for run in runs if run.error)),
        }

    def as_dict(self) -> dict[str, Any]:
        """All results as plain data.

        Returns:
            The content of the JSON file, which docs/formats.md describes.
        """
        return {
            "format": FORMAT,
            "objective_names": list(self.objective_names),
            "options": self._options,
            "references": {course: np.asarray(point).tolist() for course, point in self.references.items()},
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
        from .drawing import AgentResults, Standing, draw_comparison

        def results(agent: str, course: str) -> AgentResults:
            runs = self._select(agent=agent, course=course, seed=self.seeds[0])
            return AgentResults(agent, self._points(agent=agent, course=course), self.front(agent, course), runs)

        panels = {
            name: (simulator_of(env), [results(each, name) for each in self.agents])
            for name, env in self._plants.items()
        }
        standings = []
        for i, agent in enumerate(self.agents):
            if len(times := np.concatenate([run.decision_times for run in self._select(agent=agent)])):
                qualities = [self.hypervolume(agent, course, seed) for course in self.courses for seed in self.seeds]
                standings.append(Standing(agent, 1e6 * float(np.median(times)), qualities, f"C{i % 10}"))
        return make_figure(lambda figure: draw_comparison(panels, standings, figure), path)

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
        return reports.as_table(self.as_dict())


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _over_seeds(samples: Sequence[Sequence[float]]) -> dict[str, float | None]:
    """The mean of each seed's mean, and Student's interval around it."""
    means = [np.mean(sample) for sample in samples if len(sample)]
    if len(means) < 2:
        return {"mean": float(means[0]) if means else None, "interval": None}
    from scipy.special import stdtrit

    error = np.std(means, ddof=1) / np.sqrt(len(means))
    return {"mean": float(np.mean(means)), "interval": float(stdtrit(len(means) - 1, 0.975) * error)}
