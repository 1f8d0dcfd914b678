"""Compiled rollouts of EMOMPC, a stretch of the course at a time and from any number of states."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...codegen.jit import jit
from ...codegen.reference import address_of, call_at
from ...common.checks import Flags, Floats, Integers, Singles
from ...environment.plant import Stretches
from ...environment.single import PlantEnv, simulator_of
from ...environment.stepping import ENDING, FINISHED, RUNNING, advance
from ...errors import InputError
from ...explicit.cache import LibraryLike
from ...explicit.lookup import decide
from ..emompc import EMOMPC


class Cars(NamedTuple):
    rows: Floats  # of the environment's memory
    before: Floats  # one step earlier
    observations: Singles

    def take(self, which: Integers) -> "Cars":
        return Cars(*(array[which] for array in self))


class Arrival(NamedTuple):
    """At the moment of passing a stretch's end, which lies within a step."""

    cars: Cars
    costs: Floats  # (cars, 2), since the start
    traits: Floats  # the one number of the state that matters most for what follows
    failed: Flags


class _Loop(NamedTuple):
    """What one closed-loop step needs."""

    advance: int  # the address of that kernel
    world: int
    entry: int  # of the observation, which times `metres` is the position
    metres: float
    action: Singles
    rewards: Singles
    weights: Floats
    memory: Floats  # the agent has none
    lookup: int


class StretchRollouts:
    def __init__(self, stretches: Stretches, library: LibraryLike | None, options: Mapping[str, Any]) -> None:
        env = PlantEnv(stretches.plant, **options)
        self._simulator, self._lookup = simulator_of(env), EMOMPC(env, library=library)._lookup
        if not self._lookup.address:
            raise InputError("the schedule optimiser runs compiled, and cannot call a control law that is in Python")
        self.starts, self.objective_names = stretches.starts, stretches.names[1:]
        self._ends = np.append(self.starts[1:], np.inf)
        observation, row = env.reset(seed=0)[0], env.get_state()["memory"]
        self._start = Cars(row[np.newaxis], row[np.newaxis].copy(), observation[np.newaxis])
        self._reading = np.zeros((4, len(row)))
        sums = [*({name: 1} for name in stretches.names), stretches.trait]
        for line, factors in zip(self._reading, sums, strict=True):
            line[[self._simulator.slots[name] for name in factors]] = list(factors.values())
        self._arrays = np.zeros(len(env.plant.inputs), np.float32), np.zeros(2, np.float32), np.zeros(2)

    def __len__(self) -> int:
        return len(self.starts)

    def start(self, cars: int) -> Arrival:
        return self._arrival(self._start.take(np.zeros(cars, int)), 0.0)

    def drive(self, cars: Cars, rhos: Floats, stretch: int) -> Arrival:
        """Each car at its rho. `cars` are changed."""
        (action, rewards, weights), simulator, end = self._arrays, self._simulator, self._ends[stretch]
        kernel = address_of(advance, action, cars.observations[0], rewards, weights, cars.rows[0], simulator.address)
        position = simulator.legend.position or (0, 0.0)
        _drive(
            cars,
            rhos,
            end,
            _Loop(kernel, simulator.address, *position, *self._arrays, np.zeros(0), self._lookup.address),
        )
        return self._arrival(cars, end)

    def _arrival(self, cars: Cars, end: float) -> Arrival:
        before, after, ending = cars.before @ self._reading.T, cars.rows @ self._reading.T, cars.rows[:, ENDING]
        moved = after[:, 0] - before[:, 0]
        share = np.where((ending == RUNNING) & (moved > 0), (end - before[:, 0]) / moved.clip(1e-300), 1).clip(0, 1)
        passing = before + share[:, np.newaxis] * (after - before)
        return Arrival(cars, passing[:, 1:3], passing[:, 3], (ending != RUNNING) & (ending != FINISHED))


@jit
def _drive(cars: Cars, rhos: Floats, end: float, loop: _Loop) -> None:
    for car in range(len(rhos)):
        row, seen, weights = cars.rows[car], cars.observations[car], loop.weights
        weights[0], weights[1] = 1 - rhos[car], rhos[car]
        # The position is told as `Switching` tells it.
        while row[ENDING] == RUNNING and np.float64(seen[loop.entry]) * loop.metres < end:
            for i in range(len(row)):
                cars.before[car, i] = row[i]
            decide(seen, weights, loop.action, loop.memory, loop.lookup)
            call_at(loop.advance, (loop.action, seen, loop.rewards, weights, row, loop.world), (0, 0.0))
