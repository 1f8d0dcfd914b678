"""Sharing the runs of a build or a verdict between threads or a cluster's workers."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from tqdm import tqdm

from ...common.checks import Floats, Integers
from ...common.progress import progress_bar
from ..exact.journal import Journal
from ..exact.workers import Workers
from ..fitted.network import Network
from ..fitted.regression import Samples
from ..fitted.teacher import Softening
from ..law import ControlLaw
from ..pipeline import CompiledPipeline
from ..recipe import Recipe
from .base import ClosedLoop, Starts
from .driving import Driver, EpisodeResults, Episodes, Exploration

_SOLVED_AT_ONCE, _DRIVEN_AT_ONCE = 16, 512  # runs in a piece of work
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


class DriverPool:
    """Drivers for a recipe's problem in one loop. `weighted` is as for `OnlineLaw`."""

    def __init__(self, recipe: Recipe, loop: ClosedLoop, weighted: bool | None, job: Job) -> None:
        self.recipe, self.loop, self.weighted, self.job = recipe, loop, weighted, job
        self._workers: dict[bytes | None, Workers] = {}

    def episodes(
        self,
        activity: str,
        starts: Starts,
        rows: Integers,
        positions: Floats,
        law: Network | ControlLaw | None,
        softening: Softening | None = None,
    ) -> EpisodeResults:
        """From those rows of the starts, each at its position on the dial. Without a law, the solver drives."""
        size = _SOLVED_AT_ONCE
        if law and self.loop.is_portable:
            size = int(np.clip(_STEPS_AT_ONCE // self.loop.steps, size, _DRIVEN_AT_ONCE))
        parts = (slice(first, first + size) for first in range(0, len(rows), size))
        pieces = [Episodes(starts.rows(rows[part]), positions[part], law) for part in parts]
        return self._run(activity, EpisodeResults, pieces, softening)

    def explore(self, pieces: Sequence[Exploration], softening: Softening | None) -> Samples:
        return self._run("solving", Samples, pieces, softening)

    def _run(self, activity: str, kind: Any, pieces: Sequence[Any], softening: Softening | None) -> Any:
        job, key = self.job, softening.margins.tobytes() if softening else None
        if key not in self._workers:
            make = functools.partial(Driver, self.recipe, self.loop, self.weighted, softening)
            side_by_side = self.recipe.solver == "native" and self.loop.is_portable
            self._workers[key] = Workers(make, side_by_side, job.threads, job.client if self.loop.is_portable else None)
        job.begin(activity, len(pieces))
        results = job.journal.each(kind, self._workers[key], pieces, job.bar.update)
        return kind._make(map(np.concatenate, zip(*results, strict=True)))


def first_points(loop: ClosedLoop, starts: Starts) -> Floats:
    """In the problem's coordinates."""
    memory = np.zeros((len(starts.states), loop.pipeline.memory))
    return CompiledPipeline(loop.pipeline).sense(loop.begin(starts).observations(), memory).points
