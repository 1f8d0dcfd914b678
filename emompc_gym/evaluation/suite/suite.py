"""The suite as its user meets it."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...common.checks import choice, flag, whole
from ...common.interrupts import interruptible
from ...errors import InputError
from ...registration import PLANTS
from ..ranking.comparison import Comparison, comparison_of
from ..ranking.reading import joined, read_results
from ..ranking.runs import Run
from ..ranking.sweep import named_agents
from .running import Sweep, run_all
from .tasks import VERSIONS


class Suite:
    """A fixed benchmark, with stored results for our agents and their rivals. See docs/suite.md.

    Args:
        version: each fixes its tasks, their test episodes, and the points that all measures are taken from.

    Attributes:
        tasks: their names, such as "race-nominal" and "race-disturbed".

    Example:
        >>> Suite(version=1).run("race-nominal")["race-nominal"].courses[0]
        'random-5000'
    """

    def __init__(self, version: int = 1) -> None:
        self.version = whole("the suite's version", version, high=max(VERSIONS))
        self._tasks = VERSIONS[self.version]
        self.tasks = tuple(self._tasks)

    def training_options(self, task: str) -> dict[str, Any]:
        """What an agent for a task may learn on. Its test episodes are not among these.

        Args:
            task: its name.

        Returns:
            Options for `gymnasium.make` or `make_vec`, or for the gallery's `make`. There, keep to seeds below 5000.
        """
        found = self._tasks[choice("task", task, self.tasks)]
        courses = {"random_course": True, "random_start": True} if found.plant in PLANTS else {}
        return copy.deepcopy(dict(found.options)) | courses

    @interruptible
    def run(
        self,
        tasks: str | Sequence[str] | None = None,
        agents: Mapping[str, Any] | Sequence[Any] | None = None,
        *,
        processes: int | None = None,
        resume: bool = True,
        progress: bool = True,
    ) -> dict[str, Comparison]:
        """Drive your agents, and rank them among the stored ones.

        Args:
            tasks: one name or several; by default all. A plant's name, such as "race", stands for both its settings.
            agents: as for `compare`. Without any, the stored results are returned at once.
            processes: how many; by default one for each core.
            resume: whether to go on from an interrupted run of the same agents.
            progress: whether to show the progress on standard error.

        Returns:
            A `Comparison` for each task, by its name.
        """
        names, named = self._chosen(tasks), {} if agents is None else named_agents(agents)
        processes = None if processes is None else whole("processes", processes, high=1024)
        driven = drive(self.version, names, named, processes, flag("resume", resume), progress)
        stored = {name: read_results(stored_file(self.version, name)) for name in names}
        return {name: comparison_of(joined(each, each._replace(runs=driven[name]))) for name, each in stored.items()}

    def _chosen(self, tasks: Any) -> list[str]:
        known = {name: [name] for name in self.tasks}
        for name, task in self._tasks.items():
            known.setdefault(task.plant, []).append(name)
        given = self.tasks if tasks is None else tasks if isinstance(tasks, list | tuple) else [tasks]
        if not given:
            raise InputError("give at least one task, or None for all")
        return list(dict.fromkeys(name for each in given for name in known[choice("task", each, known)]))


def stored_file(version: int, task: str) -> Path:
    return Path(__file__).with_name(f"v{version}") / f"{task}.json"


def drive(
    version: int, tasks: Sequence[str], agents: Mapping[str, Any], processes: int | None, resume: bool, progress: bool
) -> dict[str, list[Run]]:
    """The agents' runs, by task."""
    sweeps = [
        (task, Sweep(VERSIONS[version][task], seed, name, agent))
        for task in tasks
        for name, agent in agents.items()
        for seed in VERSIONS[version][task].seeds
    ]
    found: dict[str, list[Run]] = {task: [] for task in tasks}
    results = run_all([sweep for _, sweep in sweeps], processes, resume, progress) if sweeps else []
    for (task, _), runs in zip(sweeps, results, strict=True):
        found[task] += runs
    return found
