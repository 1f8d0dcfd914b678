"""Sharing the runs of a build or a verdict between threads or a cluster's workers."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from tqdm import tqdm

from ...common.checks import Floats
from ...common.copies import joined
from ...common.progress import progress_bar
from ..exact.journal import Journal
from ..exact.workers import Workers
from ..fitted.network import Network
from ..fitted.regression import Samples
from ..fitted.teacher import Softening
from ..pipeline import CompiledPipeline, Sensed
from ..recipe import Recipe
from .base import ClosedLoop, Starts
from .driving import Driver
from .pieces import EpisodeResults, Episodes, Exploration, Policy

_SOLVED_AT_ONCE, _DRIVEN_AT_ONCE = (8, 48), 1024  # runs in a piece of work
_LEAST_PIECES = 8  # of the solver's, so that they can be shared
_STEPS_AT_ONCE = 250_000  # of all those runs together, since a plant's are recorded for its score


@dataclass
class Job:
    """Where the work is done, and how it is recorded and shown."""

    threads: int
    client: Any = None
    journal: Journal = field(default_factory=lambda: Journal(None))
    bar: tqdm = field(default_factory=lambda: progress_bar(False))
    stage: str = "Probing"

    def begin(self, activity: str, total: int) -> None:
        self.bar.set_description_str(", ".join(filter(None, [self.stage, activity])), refresh=False)
        self.bar.reset(total)


def stage_bar(shown: bool) -> tqdm:
    """For a `Job`, which begins it again with each activity."""
    return progress_bar(
        shown, total=1, bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}", leave=False
    )


class DriverPool:
    """Drivers for a recipe's problem in one loop. `weighted` is as for `OnlineLaw`."""

    def __init__(self, recipe: Recipe, loop: ClosedLoop, weighted: bool | None, job: Job) -> None:
        self.recipe, self.loop, self.weighted, self.job = recipe, loop, weighted, job
        self._workers: dict[tuple[bytes, bool], Workers] = {}

    @functools.cached_property
    def on_model(self) -> "DriverPool | None":
        model = self.loop.model
        if model is None:
            return None
        return self if model is self.loop else DriverPool(self.recipe, model, self.weighted, self.job)

    def episodes(self, activity: str, episodes: Episodes, softening: Softening | None = None) -> EpisodeResults:
        count, agent = len(episodes.positions), episodes.agent
        size = int(np.clip(count // _LEAST_PIECES, *_SOLVED_AT_ONCE))
        if agent is not None and episodes.handover is None and self.loop.is_portable:
            size = int(np.clip(_STEPS_AT_ONCE // (episodes.steps or self.loop.steps), size, _DRIVEN_AT_ONCE))
        size = min(size, agent.most_rows) if isinstance(agent, Policy) else size
        pieces = [
            episodes._replace(
                starts=episodes.starts.rows(rows), weights=episodes.weights[rows], positions=episodes.positions[rows]
            )
            for rows in (slice(first, first + size) for first in range(0, count, size))
        ]
        return self._run(activity, EpisodeResults, pieces, softening, alone=isinstance(agent, Policy))

    def sweep(
        self, activity: str, starts: Starts, positions: Floats, agent: Any, softening: Softening | None = None
    ) -> EpisodeResults:
        """The same starts at each position on the dial. Each result begins with the axes (positions, starts)."""
        count = len(starts.states)
        repeated, each = starts.rows(np.tile(np.arange(count), len(positions))), positions.repeat(count, axis=0)
        results = self.episodes(activity, Episodes(repeated, each, each, agent), softening)
        return EpisodeResults._make(array.reshape(len(positions), count, *array.shape[1:]) for array in results)

    def paths(self, starts: Starts, positions: Floats, network: Network) -> tuple[Floats, Floats]:
        """Of a few runs, on the calling thread."""
        return cast(Driver, self._workers_for(None, alone=False).here).paths(starts, positions, network)

    def explore(self, pieces: Sequence[Exploration], softening: Softening | None) -> Samples:
        return self._run("solving", Samples, pieces, softening)

    def _run(
        self, activity: str, kind: Any, pieces: Sequence[Any], softening: Softening | None, alone: bool = False
    ) -> Any:
        self.job.begin(activity, len(pieces))
        return joined(self.job.journal.each(kind, self._workers_for(softening, alone), pieces, self.job.bar.update))

    def _workers_for(self, softening: Softening | None, alone: bool) -> Workers:
        job, key = self.job, (np.hstack(softening or [0]).tobytes(), alone)
        if key not in self._workers:
            make = functools.partial(Driver, self.recipe, self.loop, self.weighted, softening)
            is_shared = self.loop.is_portable and not alone
            side_by_side = is_shared and self.recipe.solver == "native"
            self._workers[key] = Workers(make, side_by_side, job.threads, job.client if is_shared else None)
        return self._workers[key]


def first_sensed(loop: ClosedLoop, starts: Starts) -> Sensed:
    memory = np.zeros((len(starts.states), loop.pipeline.memory))
    return CompiledPipeline(loop.pipeline).sense(loop.begin(starts).observations(), memory)
