"""The hot lap's library is fitted and polished on the plant itself, on invented roads.

The MOCP's own model would not do: its steps are not the plant's, and it knows the road only as roughly as it sees it.
A run covers a set stretch of road, whatever time that takes. For another car than ours, a shipped network takes the
place of the imitation.
"""

import copy
import functools
import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from ...common.checks import Floats, Integers
from ...environment import stepping
from ...environment.agent.stages import pipeline_for
from ...environment.loops.compiled import InventedLoop, TotalledRuns
from ...environment.simulator import Simulator
from ...environment.stepping import COURSE, EVENT
from ...explicit.fitted.settings import FitSettings
from ...explicit.loop.base import Equations, Polishing, Runs, Starts, Training, draw_seeds
from ...explicit.recipe import Recipe
from .. import road
from ..plant import HotLapPlant
from ..problem import HotLapProblem, usual_margin
from ..task import SHIPPED
from ..vehicle import Vehicle
from .equations import VariedCars
from .invented import invented_road
from .prior import shipped_network

_ROADS, _ROADS_FOR_A_PRIOR, _KEPT_BACK = 400, 160, 50  # the last are for checks alone
_LENGTH = 3000.0  # m for the road car
_RUN = 14.0  # s of the reference road car
_POLISHED_RUN, _RUN_OUT = 13.0, 3.0  # s for the road car
_EXAMPLES_AN_UPDATE, _USUAL_BUDGET, _STARTS_AN_UPDATE = 16, 12_000, 20
# Up to rho = 0.8 the steps are about even, and leave a reserve of grip. The last two use that up, for much wear.
_SPACING = (0, 0.044, 0.092, 0.149, 0.218, 0.3, 0.4, 0.51, 0.62, 0.8, 1)
_GRIP = (0.85, 1.05)
_NOISE = {"v_x": 0.3, "v_y": 0.25, "r": 0.06, "theta": 0.004}  # the most in a step, for the road car


@functools.lru_cache(maxsize=1)
def _simulator(car: Vehicle, seed: int, h: float | None, roads: int) -> Simulator:
    rng = np.random.default_rng(seed)
    plant = HotLapPlant([invented_road(car, _LENGTH, rng) for _ in range(roads)], vehicle=car, h=h)
    return Simulator(plant, {"mismatch": {"grip": _GRIP}})


class _StretchRuns(TotalledRuns):
    """Their objectives are the problem's: kJ and s."""

    def disturb(self, levels: Floats, rng: np.random.Generator) -> None:
        slots, tempo = self.simulator.slots, self.simulator.plant.vehicle.tempo
        sizes = np.array(list(_NOISE.values())) * tempo ** np.array([1, 1, -1, 0])
        self.rows[:, [slots[name] for name in _NOISE]] += levels * sizes * rng.normal(size=(len(levels), len(sizes)))
        self.seen = self.simulator.observe(self.rows, np.zeros((len(levels), 2)))

    def outcomes(self) -> tuple[Floats, Sequence[str]]:
        totals, failures = super().outcomes()
        return totals * [1e-3, 1], failures


class InventedRoads(InventedLoop):
    """Runs start anywhere on a road, some from rest and most under way."""

    def __init__(self, recipe: Recipe, h: float | None = None) -> None:
        self._problem, fit = cast(HotLapProblem, recipe.problem), cast(FitSettings, recipe.fit)
        self._car = car = self._problem.vehicle
        is_ours = car in SHIPPED and self._problem.margin == usual_margin(car) and not fit.robust
        prior = shipped_network(self._problem) if fit.polish and not is_ours else None
        simulator = _simulator(car, fit.seed, h, _ROADS_FOR_A_PRIOR if prior else _ROADS)
        super().__init__(simulator, pipeline_for(simulator.plant.task, simulator, recipe))
        self._roads = simulator.plant.courses
        self._references = [road.reference(each, car) for each in self._roads]
        self.steps = round(3 * _RUN * car.tempo / simulator.h)
        self.description, self.tolerances = "the plant, on stretches of invented roads", {}
        updates = max(1, (fit.budget or _USUAL_BUDGET) // _EXAMPLES_AN_UPDATE)
        starts = max(1024, _STARTS_AN_UPDATE * updates)
        self.training = Training(
            dial_runs=0,
            spacing=_SPACING,
            prior=prior,
            polishing=Polishing(starts, updates, rate=0.3 if prior else 1, penalty=3, examples=0),
            control_noise=np.array([0.06, 0.3]),
            first_verified_round=math.inf,  # it is hard enough to need its whole budget
            run_length=round(1.2 * _RUN * car.tempo / simulator.h),
            stride=4,  # a run's steps are so alike that one in four teaches as much
            width=96,
            emphasis=(4, 1),  # the steering must be far truer than the pedal
            last_fit=2,
            continuous=True,
        )
        self.nominal = copy.copy(self)  # only `equations` varies the car, and runs there have one length
        self.training = self.training._replace(run_length=round(_POLISHED_RUN * car.tempo / simulator.h))

    def usual_starts(self, count: int, rng: np.random.Generator) -> Starts:
        """On the roads that are kept back, and with the grip that the car believes in."""
        return self._starts(rng.integers(_KEPT_BACK, size=count), np.zeros(count), rng)

    def wide_starts(self, count: int, rng: np.random.Generator) -> Starts:
        return self._starts(rng.integers(_KEPT_BACK, len(self._roads), count), rng.uniform(-0.7, 1, count).clip(0), rng)

    def equations(self) -> Equations:
        run_out = round(_RUN_OUT * self._car.tempo / self.simulator.h)
        return VariedCars(self.simulator, self._problem, self.training.run_length or self.steps, run_out)

    def begin(self, starts: Starts, steps: int | None = None) -> Runs:
        return _StretchRuns(self.simulator, starts.states, self.tolerances)

    def _starts(self, roads: Integers, roughness: Floats, rng: np.random.Generator) -> Starts:
        simulator, car, count = self.simulator, self._car, len(roads)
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
        return Starts.of_states(rows, draw_seeds(count, rng))
