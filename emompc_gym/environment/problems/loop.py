"""The closed loop of a `ProblemEnv` as its user made it: with its endings, another plant or disturbances."""

import functools
from typing import Any

import numpy as np

from ...common.checks import Flags, Floats
from ...explicit.loop.base import ClosedLoop, Equations, Starts
from ...explicit.loop.model import ModelLoop, SourcedLoop
from ...explicit.loop.signals import held_on, step_by_step
from ...explicit.loop.starts import StartSource
from ...explicit.pipeline import Pipeline
from ...explicit.recipe import Recipe
from ...explicit.validation.limits import tolerances
from ...problem.series import samples_needed, windows
from ..loops.compiled import TotalledRuns, restarted, training_within
from ..loops.equations import PlantEquations
from ..loops.recorded import digest
from ..simulator import Simulator


class ProblemLoop(SourcedLoop):
    """Python writes its forecasts, as for the single environment. `recipe` is the agent's."""

    def __init__(
        self, simulator: Simulator, pipeline: Pipeline, source: StartSource, recipe: Recipe, is_seeded: bool
    ) -> None:
        self.simulator, self.pipeline, self.region, self._recipe = simulator, pipeline, source, recipe
        self._problem, self._is_seeded = simulator.plant.task.problem, is_seeded
        self.steps, self.description = source.steps, simulator.plant.name
        self.tolerances = tolerances(simulator.plant.task.recipe)
        is_changed = simulator.plant.has_truth or simulator.variations.change_the_plant
        self.has_other_dynamics = is_changed or recipe.problem.identity != self._problem.identity
        is_open = not source.given and pipeline.stages == ("TaskMapping",)  # so its model would add no other starts
        self.training = training_within(1.0, pipeline)._replace(with_model=not is_open)

    @functools.cached_property
    def identity(self) -> str:  # type: ignore[override]
        some = self.checked_starts(64, np.random.default_rng(0))  # which tell how they are drawn
        series = [values.tobytes() for each in self.region.choices for values in each.values()]
        return digest(self.simulator.identity, self.pipeline.identity, [each.tobytes() for each in some], series)

    @functools.cached_property
    def model(self) -> ClosedLoop | None:  # type: ignore[override]
        """None if the agent's problem has other variables."""
        own, theirs = ((each.state_names, each.parameter_names) for each in (self._problem, self._recipe.problem))
        return ModelLoop(self._recipe, self.region) if own == theirs else None

    def reset_options(self, starts: Starts) -> list[dict[str, Any]]:
        found = super().reset_options(starts)
        for options, seed in zip(found, starts.seeds.tolist() if self._is_seeded else (), strict=False):
            options["seed"] = seed
        return found

    def equations(self) -> Equations:
        return _ProblemEquations(self)

    def begin(self, starts: Starts, steps: int | None = None) -> "_ProblemRuns":
        series = held_on(starts.series, samples_needed(self._problem, steps or self.steps))
        points = np.hstack([starts.states, starts.parameters, windows(self._problem, series, 0)])
        states = np.pad(points, [(0, 0), (0, len(self.simulator.plant.states) - points.shape[1])])
        rows = restarted(
            self.simulator, [{"state": each} for each in states], starts.seeds if self._is_seeded else None
        )
        return _ProblemRuns(self.simulator, rows, series, steps)


class _ProblemEquations(PlantEquations):
    def __init__(self, loop: ProblemLoop) -> None:
        super().__init__(loop.simulator, lambda starts: loop.begin(starts).rows)
        plant = loop.simulator.plant
        self._problem = problem = plant.task.problem
        self.given += plant.states[len(problem.state_names) + len(problem.parameter_names) :]
        pairs = zip(plant.violation_totals, loop.tolerances.values(), strict=True)
        self.violations = [self.now[name] / tolerance for name, tolerance in pairs]

    def numbers(self, starts: Starts, steps: int, rng: np.random.Generator) -> Floats:
        forecasts = step_by_step(self._problem, starts.series, steps, ahead=1)
        return np.concatenate([super().numbers(starts, steps, rng), forecasts], axis=2)


class _ProblemRuns(TotalledRuns):
    def __init__(self, simulator: Simulator, rows: Floats, series: Floats, steps: int | None) -> None:
        self._limits = [simulator.slots[name] for name in simulator.plant.violation_totals]
        self._series, self._step = series, 0
        super().__init__(simulator, rows, self._limits, steps)

    def _record(self, moved: Flags, actions: Floats) -> None:
        """The totals say all."""
        self.violations = self.rows[:, self._limits]

    def step(self, actions: Floats) -> None:
        plant, series, step = self.simulator.plant, self._series, self._step
        if series.size:
            ahead = np.hstack(
                [series[:, :, step], series[:, :, step + 1], windows(plant.task.problem, series, step + 1)]
            )
            self.rows[:, len(plant.states) - ahead.shape[1] : len(plant.states)] = ahead
        self._step += 1
        super().step(actions)
