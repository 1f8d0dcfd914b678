"""The closed loop of a `ProblemEnv` that is more than its model: with endings, another plant or disturbances."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.checks import Floats
from ...explicit.loop.base import Runs, Starts
from ...explicit.pipeline import Pipeline
from ...problem.series import samples_needed, windows
from ..loops.compiled import PlantLoop, PlantRuns
from ..loops.recorded import digest
from ..simulator import Simulator
from .starts import StartSampler


class ProblemLoop(PlantLoop):
    """Python draws its starts and writes its forecasts, as for the single environment. `given` is for the sampler."""

    def __init__(
        self, simulator: Simulator, pipeline: Pipeline, sampler: StartSampler, given: Mapping[str, Any]
    ) -> None:
        super().__init__(simulator, pipeline)
        self._sampler, self._given = sampler, given

    @functools.cached_property
    def identity(self) -> str:  # type: ignore[override]
        some = self.usual_starts(64, np.random.default_rng(0))  # which tell how they are drawn
        series = [values.tobytes() for each in self._given.get("forecast", ()) for values in each.values()]
        return digest(self.simulator.identity, self.pipeline.identity, some.states.tobytes(), series)

    def usual_starts(self, count: int, rng: np.random.Generator) -> Starts:
        drawn, size = self._sampler.draw_many(self._given, rng, count), len(self.simulator.plant.states)
        rows = self.restarted([{"state": np.pad(each.point, (0, size - len(each.point)))} for each in drawn], rng)
        samples = np.arange(samples_needed(self.simulator.plant.task.problem, self.steps))
        series = [[values.take(samples, mode="clip") for values in each.series.values()] for each in drawn]
        return Starts(rows, np.zeros((count, 0)), np.reshape(series, (count, len(drawn[0].series), len(samples))))

    wide_starts = usual_starts

    def begin(self, starts: Starts) -> Runs:
        return _ProblemRuns(self.simulator, starts)


class _ProblemRuns(PlantRuns):
    def __init__(self, simulator: Simulator, starts: Starts) -> None:
        super().__init__(simulator, starts.states)
        self._series, self._step = starts.series, 0

    def step(self, actions: Floats) -> None:
        plant, series, step = self.simulator.plant, self._series, self._step
        ahead = np.hstack([series[:, :, step], series[:, :, step + 1], windows(plant.task.problem, series, step + 1)])
        self.rows[:, len(plant.states) - ahead.shape[1] : len(plant.states)] = ahead
        self._step += 1
        super().step(actions)
