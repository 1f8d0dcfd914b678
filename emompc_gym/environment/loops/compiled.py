"""The closed loop of a compiled plant. A run's state is a row of the simulator's memory."""

import functools
from typing import Any

import numpy as np

from ...codegen.jit import jit_threaded
from ...codegen.reference import address_of, call_at
from ...common.checks import Flags, Floats, Singles
from ...explicit.loop.base import ClosedLoop, Runs, Starts, Training
from ...explicit.pipeline import Pipeline
from ...explicit.validation.closed_loop import Effort
from ..random_numbers import SEEDS
from ..simulator import Simulator
from ..stepping import ENDING, OWN_COURSE, RUNNING, SEED, advance
from .recorded import RecordedRuns, digest, traits

_USUAL_STEPS = 400  # longer episodes get fewer runs


class PlantLoop(ClosedLoop):
    def __init__(self, simulator: Simulator, pipeline: Pipeline) -> None:
        plant = simulator.plant
        self.simulator, self.pipeline, self.ruled_by_problem = simulator, pipeline, plant.ruled_by_problem
        self.steps, self.description = simulator.most_steps, (plant.courses or [plant])[0].name
        self.training = training_within(min(1.0, _USUAL_STEPS / self.steps), pipeline)

    @functools.cached_property
    def identity(self) -> str:  # type: ignore[override]
        return digest(self.simulator.identity, traits(self.simulator.plant), self.pipeline.identity)

    @property
    def library_key(self) -> str:
        """One library serves all of a plant's courses, and only its verdict is taken on each."""
        simulator = self.simulator
        return digest(simulator.code_identity, self.pipeline.identity) if simulator.plant.courses else self.identity

    def usual_starts(self, count: int, rng: np.random.Generator) -> Starts:
        return Starts.of_states(self.restarted([{}] * count, rng))

    def wide_starts(self, count: int, rng: np.random.Generator) -> Starts:
        return Starts.of_states(self.restarted([{"random_start": True}] * count, rng))

    def restarted(self, options: list[dict[str, Any]], rng: np.random.Generator) -> Floats:
        """Rows after resets with those options, each with a seed of its own."""
        simulator, count = self.simulator, len(options)
        rows = np.zeros((count, len(simulator.slots)))
        rows[:, SEED] = rng.integers(SEEDS, size=count)
        rows[:, OWN_COURSE] = rng.integers(len(simulator.world.constants), size=count)
        simulator.restart(rows, np.zeros((count, simulator.legend.objectives)), np.arange(count), options)
        return rows

    def begin(self, starts: Starts) -> Runs:
        return PlantRuns(self.simulator, starts.states)


def training_within(share: float, pipeline: Pipeline) -> Training:
    """With that share of the usual runs. A plant's own starts may be few, so its model adds others where it can."""
    usual = Training()
    runs, starts, dial_runs = (round(share * each) for each in (*usual.effort[:2], usual.dial_runs))
    return Training(Effort(max(101, runs), max(20, starts)), max(12, dial_runs), with_model=pipeline.plans_in_time)


class PlantRuns(RecordedRuns):
    def __init__(self, simulator: Simulator, rows: Floats) -> None:
        super().__init__(count := len(rows), simulator.plant, simulator.h)
        self.simulator, self.rows, objectives = simulator, rows.copy(), simulator.legend.objectives
        self._weights, self._rewards = np.full((count, objectives), 1 / objectives), np.zeros((count, objectives), "f4")
        self.seen = simulator.observe(self.rows, self._weights)
        self._record(self.running, np.zeros((count, len(simulator.plant.inputs))))

    def _record(self, moved: Flags, actions: Floats) -> None:
        self.record(moved, self.simulator.plant.state_of(self.rows), self.seen, actions, self._rewards)

    def observations(self) -> Floats:
        return self.seen.astype(float)

    def step(self, actions: Floats) -> None:
        self.failed |= self.running & ~np.isfinite(actions).all(axis=1)
        moving, world = self.running, self.simulator.address
        arrays = np.ascontiguousarray(actions), self.seen, self._rewards, self._weights, self.rows
        _advance_rows(address_of(advance, *(each[0] for each in arrays), world), moving, *arrays, world)
        self.ended = self.rows[:, ENDING] != RUNNING
        self.failed |= self.ended & (self.rows[:, ENDING] != self.simulator.world.success)
        self._record(moving, actions)

    def info(self, row: int) -> dict[str, Any]:
        simulator, memory = self.simulator, self.rows[row]
        ending = {"finished": not self.failed[row], "ending": str(simulator.endings[int(memory[ENDING])])}
        return ending | simulator.info(memory, simulator.news, simulator.report)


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
