"""The closed loop of a compiled plant. A run's state is a row of the simulator's memory."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...codegen.jit import jit_threaded
from ...codegen.reference import address_of, call_at
from ...common.checks import Flags, Floats, Integers, Singles
from ...explicit.loop.base import ClosedLoop, Equations, Runs, Starts, Training, draw_seeds
from ...explicit.pipeline import Pipeline
from ..random_numbers import first_seed
from ..simulator import Simulator
from ..stepping import COURSE, ENDING, OWN_COURSE, RANDOM_START, RUNNING, SEED, advance
from .equations import PlantEquations
from .recorded import RecordedRuns, digest, own_rules, traits

_USUAL_STEPS = 400  # longer episodes get fewer runs


class PlantLoop(ClosedLoop):
    def __init__(self, simulator: Simulator, pipeline: Pipeline) -> None:
        plant = simulator.plant
        self.simulator, self.pipeline, self.ruled_by_problem = simulator, pipeline, plant.ruled_by_problem
        self.steps, self.description = simulator.most_steps, (plant.courses or [plant])[0].name
        self.training = training_within(min(1.0, _USUAL_STEPS / self.steps), pipeline)
        self.is_endless = not plant.courses

    @functools.cached_property
    def identity(self) -> str:  # type: ignore[override]
        return digest(self.simulator.identity, traits(self.simulator.plant), self.pipeline.identity)

    @functools.cached_property
    def tolerances(self) -> Mapping[str, float]:  # type: ignore[override]
        return own_rules(PlantRuns(self.simulator, self.usual_starts(1, np.random.default_rng(0)).states, ()))

    @property
    def library_key(self) -> str:
        """One library serves all of a plant's courses, and only its verdict is taken on each."""
        simulator = self.simulator
        return digest(simulator.code_identity, self.pipeline.identity) if simulator.plant.courses else self.identity

    def usual_starts(self, count: int, rng: np.random.Generator) -> Starts:
        return self._drawn({}, count, rng)

    def wide_starts(self, count: int, rng: np.random.Generator) -> Starts:
        return self._drawn({"random_start": True}, count, rng)

    def _drawn(self, options: dict[str, Any], count: int, rng: np.random.Generator) -> Starts:
        seeds, courses = draw_seeds(count, rng), rng.integers(len(self.simulator.world.constants), size=count)
        return Starts.of_states(restarted(self.simulator, [options] * count, seeds, courses), seeds)

    def reset_options(self, starts: Starts) -> list[dict[str, Any]]:
        found = super().reset_options(starts)
        for options, row in zip(found, starts.states, strict=True):
            if len(self.simulator.plant.courses) > 1:
                options["course"] = int(row[COURSE])
            if row[RANDOM_START] != self.simulator.world.random_start:
                options["random_start"] = bool(row[RANDOM_START])
        return found

    def equations(self) -> Equations | None:
        return PlantEquations(self.simulator, lambda starts: starts.states.copy())

    def begin(self, starts: Starts, steps: int | None = None) -> Runs:
        return PlantRuns(self.simulator, starts.states, self.tolerances, steps if self.is_endless else None)


class InventedLoop(PlantLoop):
    def reset_options(self, starts: Starts) -> list[dict[str, Any]]:
        """No environment has its courses."""
        return [{} for _ in starts.states]


def restarted(simulator: Simulator, options: list[dict[str, Any]], seeds: Integers | None, courses: Any = 0) -> Floats:
    """Rows after resets with those options and seeds."""
    count = len(options)
    rows = np.zeros((count, len(simulator.slots)))
    rows[:, SEED], rows[:, OWN_COURSE] = 0 if seeds is None else list(map(first_seed, seeds.tolist())), courses
    simulator.restart(rows, np.zeros((count, simulator.legend.objectives)), np.arange(count), options)
    return rows


def training_within(share: float, pipeline: Pipeline) -> Training:
    """With that share of the usual runs. A plant's own starts may be few, so its model adds others where it can."""
    return Training(max(12, round(share * Training().dial_runs)), with_model=pipeline.plans_in_time)


class PlantRuns(RecordedRuns):
    def __init__(self, simulator: Simulator, rows: Floats, limits: Any, steps: int | None = None) -> None:
        super().__init__(count := len(rows), simulator.plant, simulator.h, list(limits))
        self.simulator, self.rows, objectives = simulator, rows.copy(), simulator.legend.objectives
        self._weights, self._rewards = np.full((count, objectives), 1 / objectives), np.zeros((count, objectives), "f4")
        self.seen = simulator.observe(self.rows, self._weights)
        if steps:
            self.rows[:, simulator.slots["max_steps"]] = steps
        self._record(self.running, np.zeros((count, len(simulator.plant.inputs))))

    def _record(self, moved: Flags, actions: Floats) -> None:
        self.record(moved, self.simulator.plant.state_of(self.rows), self.seen, actions, self._rewards)

    def observations(self) -> Floats:
        return self.seen.astype(float)

    def true_observations(self) -> Floats:
        return self.simulator.without_noise.observe(self.rows, self._weights).astype(float)

    def shown(self, weights: Floats) -> Singles:
        seen = self.seen.copy()
        if self.simulator.world.observe_rho:
            seen[:, -1] = weights[:, 1]
        return seen

    def step(self, actions: Floats) -> None:
        self.failed |= self.running & ~np.isfinite(actions).all(axis=1)
        moving, world = self.running, self.simulator.address
        arrays = np.ascontiguousarray(actions), self.seen, self._rewards, self._weights, self.rows
        _advance_rows(address_of(advance, *(each[0] for each in arrays), world), moving, *arrays, world)
        self.ended = self.rows[:, ENDING] != RUNNING
        self.failed |= self.ended & (self.rows[:, ENDING] != self.simulator.world.success)
        self._record(moving, actions)

    def endings(self) -> list[str]:
        return self.simulator.endings[self.rows[:, ENDING].astype(int)].tolist()

    def info(self, row: int) -> dict[str, Any]:
        simulator, memory = self.simulator, self.rows[row]
        ending = {"finished": not self.failed[row], "ending": str(simulator.endings[int(memory[ENDING])])}
        return ending | simulator.info(memory, simulator.news, simulator.report)


class TotalledRuns(PlantRuns):
    """They are not recorded, since the plant's totals are their objectives."""

    def _record(self, moved: Flags, actions: Floats) -> None:
        """The totals say all."""

    def outcomes(self) -> tuple[Floats, Sequence[str]]:
        totals = self.rows[:, self.simulator.world.reported[: self.simulator.legend.objectives]]
        return np.where(self.failed[:, np.newaxis], np.nan, totals), np.where(self.failed, self.endings(), "").tolist()


@jit_threaded
def _advance_rows(
    kernel: int,
    moving: Flags,
    actions: Floats,
    seen: Singles,
    rewards: Singles,
    weights: Floats,
    rows: Floats,
    world: int,
) -> None:
    for i in range(len(rows)):
        if moving[i]:
            call_at(kernel, (actions[i], seen[i], rewards[i], weights[i], rows[i], world), (0, 0.0))
