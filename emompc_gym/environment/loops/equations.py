"""The step of a compiled plant as statements, with what `stepping` adds to it: delay, gusts and noise."""

import math
from collections.abc import Callable

import casadi as ca
import numpy as np

from ...codegen.statements import Statement, Values, within
from ...common.checks import Floats
from ...explicit.loop.base import Equations, Starts
from ...problem.symbols import column, named_symbols
from ..declarations import declared
from ..simulator import Simulator
from ..variations import Now


class PlantEquations(Equations):
    """`rows_of` gives the simulator's rows for starts."""

    def __init__(self, simulator: Simulator, rows_of: Callable[[Starts], Floats]) -> None:
        self.simulator, self._rows_of, plant, world = simulator, rows_of, simulator.plant, simulator.world
        self.now = now = Now(simulator.variations, plant.derived)
        self._rewards, sensors = declared(plant.rewards, now), declared(plant.observe, now)
        self.names, self.objectives = list(simulator.slots), list(self._rewards)
        self.columns, self.table, self.in_problems_units = simulator.columns, world.table, plant.ruled_by_problem
        self.running, self.failed = now.ending == 0, ca.logic_and(now.ending != 0, now.ending != world.success)

        seen = [within(sensor.value, sensor.low, sensor.high) for sensor in sensors.values()]
        seen += [0] * world.observe_rho
        self.observations, self._normals = column(seen), ["the gust's draw"] if world.gusts else []
        for i in np.flatnonzero(world.noise[:, 0]).tolist():
            self._normals.append(name := f"the draw of noise {i}")
            size, low, high = world.noise[i].tolist()
            seen[i] = within(seen[i] + size * ca.SX.sym(name), low, high)
        self.sensed, self.given = column(seen), list(self._normals)

    def step(self, action: ca.SX) -> list[Statement]:
        now, simulator = self.now, self.simulator
        moves = [*simulator.plant.routines(now).step, simulator.settling(now, self._rewards)]
        return [{**self.delayed(within(action, -1, 1)), **self._gust()}, *moves]

    def delayed(self, action: ca.SX) -> Values:
        """The inputs, and the actions that are on their way."""
        inputs, delay = self.simulator.plant.inputs, self.simulator.world.delay
        waiting = [f"{name} in {i + 1}" for i in range(delay) for name in inputs]
        return dict(zip([*inputs, *waiting], column([named_symbols(waiting), action]).elements(), strict=True))

    def _gust(self) -> Values:
        now, world = self.now, self.simulator.world
        if not world.gusts:
            return {}
        kept = ca.if_else(now.steps, world.gust_memory, 0)
        fresh = world.gusts * ca.if_else(now.steps, math.sqrt(1 - world.gust_memory**2), 1) * now[self._normals[0]]
        return {"wind": now.steady_wind + kept * (now.wind - now.steady_wind) + fresh}

    def rows(self, starts: Starts, positions: Floats) -> Floats:
        return self._rows_of(starts)

    def numbers(self, starts: Starts, steps: int, rng: np.random.Generator) -> Floats:
        return rng.normal(size=(len(starts.states), steps, len(self._normals)))
