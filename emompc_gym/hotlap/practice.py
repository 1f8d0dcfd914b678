"""The hot lap's library is fitted on the plant itself, on invented roads.

The MOCP's own model would not do: its steps are not the plant's, and it knows the road only as roughly as it sees it.
A run's state is a row of the simulator's memory, and a run covers a set stretch of road, whatever time that takes.
"""

import functools
from typing import cast

import casadi as ca
import numpy as np

from ..codegen.jit import jit
from ..codegen.kernel import Kernel
from ..codegen.reference import address_of, call_at
from ..common.checks import Flags, Floats, Integers, Singles
from ..environment import stepping
from ..environment.simulator import Simulator
from ..environment.stepping import COURSE, ENDING, EVENT, FINISHED, RUNNING
from ..environment.task import task_functions
from ..explicit.fitted.model import Model
from ..explicit.fitted.practice import Lessons, Practice
from ..explicit.fitted.settings import FitSettings
from ..explicit.fitted.starts import Starts
from ..explicit.recipe import Recipe
from ..explicit.validation.closed_loop import Effort
from . import road
from .invented import invented_road
from .plant import HotLapPlant
from .vehicle import Vehicle, as_vehicle

_ROADS, _KEPT_BACK, _LENGTH = 300, 50, 3000.0  # how many; how many of them are for checks alone; m for the road car
_RUN = 14.0  # s of the reference road car
_GRIP = (0.85, 1.05)
_KICKS = {"v_x": 0.3, "v_y": 0.25, "r": 0.06, "theta": 0.004}  # the most noise in a step, for the road car


def practice(recipe: Recipe) -> Practice:
    car = as_vehicle(recipe.problem.values["vehicle"])
    simulator = _simulator(car, cast(FitSettings, recipe.fit).seed)
    return Practice(
        _Plant(recipe, simulator),
        _Grid(simulator),
        "the plant, on stretches of invented roads",
        Effort(runs=2000, starts=24),
        continuous=True,
        # A run's steps are so alike that one in four teaches as much. The steering must be far truer than the pedal.
        lessons=Lessons(round(1.2 * _RUN * car.tempo / simulator.h), stride=4, width=96, emphasis=(4, 1)),
    )


@functools.lru_cache(maxsize=1)
def _simulator(car: Vehicle, seed: int) -> Simulator:
    rng = np.random.default_rng(seed)
    plant = HotLapPlant([invented_road(car, _LENGTH, rng) for _ in range(_ROADS)], vehicle=car, h=None)
    return Simulator(plant, {"mismatch": {"grip": _GRIP}})


class _Plant(Model):
    shake = np.array([0.06, 0.3])
    plans_in_time = False

    def __init__(self, recipe: Recipe, simulator: Simulator) -> None:
        super().__init__(recipe)
        plant: HotLapPlant = simulator.plant
        situation, action = task_functions(plant.task, simulator.legend.names, len(plant.inputs))
        (seen, control), self._simulator = action.sx_in(), simulator
        self._situation = Kernel(ca.Function("situation", [seen], [ca.vertcat(*situation(seen))]))
        self._action = Kernel(ca.Function("action", [ca.vertcat(seen, control)], [action(seen, control)]))
        self._totals, self._kicked = ([simulator.slots[name] for name in names] for names in (("wear", "time"), _KICKS))
        self._kicks = np.array(list(_KICKS.values())) * plant.vehicle.tempo ** np.array([1, 1, -1, 0])

    def _observe(self, rows: Floats) -> Floats:
        return self._simulator.observe(rows, np.zeros((len(rows), 2))).astype(float)

    def situations(self, states: Floats, parameters: Floats, series: Floats, step: int) -> Floats:
        return self._situation.rows(self._observe(states))

    def step(self, states: Floats, controls: Floats, parameters: Floats, series: Floats, step: int) -> list[Floats]:
        actions = np.nan_to_num(self._action.rows(np.hstack([self._observe(states), controls])))
        rows, world = states.copy(), self._simulator.address
        room = np.zeros(self._simulator.world.observed, np.float32), np.zeros(2, np.float32), np.zeros(2)
        _advance_rows(address_of(stepping.advance, actions[0], *room, rows[0], world), actions, *room, rows, world)
        costs = (rows - states)[:, self._totals] * [1e-3, 1]
        costs[rows[:, ENDING] > FINISHED] = np.nan
        return [rows, costs, np.zeros((len(rows), 0))]

    def end(self, states: Floats, parameters: Floats, series: Floats, step: int) -> list[Floats]:
        return [np.zeros((len(states), 2)), np.zeros((len(states), 0))]

    def finished(self, states: Floats) -> Flags:
        return states[:, ENDING] == FINISHED

    def kicked(self, starts: Starts, step: int, loudness: Floats, rng: np.random.Generator) -> Floats:
        rows = starts.states.copy()
        rows[:, self._kicked] += loudness * self._kicks * rng.normal(size=(len(rows), len(self._kicks)))
        return rows


@jit
def _advance_rows(
    advance: int, actions: Floats, seen: Singles, rewards: Singles, weights: Floats, rows: Floats, world: int
) -> None:
    for i in range(len(rows)):
        if rows[i, ENDING] == RUNNING:
            call_at(advance, (actions[i], seen, rewards, weights, rows[i], world), (0, 0.0))


class _Grid:
    """Where runs start: anywhere on a road, some from rest and most under way."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._car, self._roads = simulator, simulator.plant.vehicle, simulator.plant.courses
        self._references = [road.reference(each, self._car) for each in self._roads]
        self.steps = round(3 * _RUN * self._car.tempo / simulator.h)

    def usual(self, runs: int, rng: np.random.Generator) -> Starts:
        """On the roads that are kept back, and with the grip that the car believes in."""
        return self._starts(rng.integers(_KEPT_BACK, size=runs), np.zeros(runs), rng)

    def wide(self, runs: int, rng: np.random.Generator) -> Starts:
        return self._starts(rng.integers(_KEPT_BACK, _ROADS, runs), rng.uniform(-0.7, 1, runs).clip(0), rng)

    def _starts(self, roads: Integers, roughness: Floats, rng: np.random.Generator) -> Starts:
        simulator, car, count = self._simulator, self._car, len(roads)
        rows, weights, slots = np.zeros((count, len(simulator.slots))), np.zeros((count, 2)), simulator.slots
        simulator.restart(rows, weights, np.arange(count), [{"course": each} for each in roads])
        ends = np.zeros(count)
        for i, (row, rough) in enumerate(zip(rows, roughness, strict=True)):
            track, (arcs, speeds, times) = self._roads[int(row[COURSE])], self._references[int(row[COURSE])]
            time = rng.uniform(0, times[-1] - (_RUN + 4) * car.tempo)
            arc, ends[i] = np.interp([time, time + _RUN * car.tempo], times, arcs)
            curvature, (left, right) = float(track.curvature(arc)), np.array(track.widths(arc)) - car.width / 2
            offset = (0.3 + 0.55 * rough) * rng.uniform(-right, left)
            offset = offset / max(1.0, 2.5 * offset * curvature)
            paces = np.interp(time + car.tempo * np.arange(4), times, speeds)
            is_free = (np.diff(paces) >= 0).all() and abs(curvature) * paces[0] ** 2 < 2  # so it may be flat out
            share = rng.uniform(0.7, 1.05) if is_free else rng.uniform(0.3, 0.7 + 0.2 * rough)
            speed = min(paces[0] * share, car.top_speed) * (rng.random() > 0.12)
            turned = (0.1 + 0.3 * rough) * rng.uniform(-1, 1) / (1 + speed / car.crawl)
            row[:6] = *track.position(arc, offset), track.heading(arc) + turned, speed, 0, speed * curvature
            row[slots["arc"]], row[slots["grip"]] = arc, rng.uniform(*_GRIP) if rough else 1
        rows[:, EVENT] = stepping.RELOCATE
        simulator.observe(rows, weights)
        rows[:, slots["line"]] = ends
        return Starts(rows, np.zeros((count, 0)), np.zeros((count, 0, 0)))
