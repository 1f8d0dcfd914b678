"""Compiled rollouts of EMOMPC, a stretch of the course at a time and from any number of states."""

from typing import NamedTuple

import numpy as np

from ...codegen.jit import jit
from ...codegen.reference import address_of, call_at
from ...common.checks import Flags, Floats, Integers, Singles
from ...environment.course_env import CourseEnv
from ...environment.events import FINISHED, RUNNING
from ...environment.layout import ENDING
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


class Stretches:
    def __init__(self, plant: CourseEnv, agent: EMOMPC) -> None:
        self._plant, self._agent = plant, agent
        self.starts, self._reading = plant._stretches()
        self._ends = np.append(self.starts[1:], np.inf)
        observation = plant.reset(seed=0)[0][np.newaxis]
        self._start = Cars(plant._memory[np.newaxis].copy(), plant._memory[np.newaxis].copy(), observation)

    def __len__(self) -> int:
        return len(self.starts)

    def start(self, cars: int) -> Arrival:
        return self._arrival(self._start.take(np.zeros(cars, int)), 0.0)

    def drive(self, cars: Cars, rhos: Floats, stretch: int) -> Arrival:
        """Each car at its rho. `cars` are changed."""
        plant, (entry, metres) = self._plant, self._plant._layout().position or (0, 0.0)
        action, rewards, weights = np.zeros(1, np.float32), np.zeros(2, np.float32), np.zeros(2)
        world = plant._constants, plant._course, plant._model.address
        advance = address_of(plant._advance, action, cars.observations[0], rewards, weights, cars.rows[0], *world)
        end = self._ends[stretch]
        _drive(
            *cars, rhos, entry, metres, end, action, rewards, weights, advance, *world, *self._agent._lookup.arguments
        )
        return self._arrival(cars, end)

    def _arrival(self, cars: Cars, end: float) -> Arrival:
        before, after, ending = cars.before @ self._reading.T, cars.rows @ self._reading.T, cars.rows[:, ENDING]
        moved = after[:, 0] - before[:, 0]
        share = np.where((ending == RUNNING) & (moved > 0), (end - before[:, 0]) / moved.clip(1e-300), 1).clip(0, 1)
        passing = before + share[:, np.newaxis] * (after - before)
        return Arrival(cars, passing[:, 1:3], passing[:, 3], (ending != RUNNING) & (ending != FINISHED))


@jit
def _drive(
    rows: Floats,
    before: Floats,
    observations: Singles,
    rhos: Floats,
    entry: int,
    metres: float,
    end: float,
    action: Singles,
    rewards: Singles,
    weights: Floats,
    advance: int,
    constants: Floats,
    courses: Floats,
    model: int,
    integers: Integers,
    scratch: Floats,
) -> None:
    for car in range(len(rows)):
        row, seen = rows[car], observations[car]
        weights[0], weights[1] = 1 - rhos[car], rhos[car]
        while row[ENDING] == RUNNING and np.float64(seen[entry]) * metres < end:  # as `Switching` tells the place
            for i in range(len(row)):
                before[car, i] = row[i]
            decide(seen, weights, action, integers, scratch)
            call_at(advance, (action, seen, rewards, weights, row, constants, courses, model), (0, 0.0))
