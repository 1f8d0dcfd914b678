"""Closed-loop runs where a library practises, under a network, the online solver, or both."""

from typing import Any, NamedTuple

import numpy as np

from ...common.checks import Flags, Floats, Singles
from ...pareto.online import WarmStart
from ...pareto.status import Status
from ...problem.transcription import stage_inequalities
from ..axes import unfolded_bounds
from ..recipe import Recipe
from ..validation.closed_loop import reach_of
from .dial import goals
from .exact import online_solver
from .network import Network, evaluate, make_tables
from .practice import practice_for
from .regression import Samples, joined
from .starts import Starts
from .teacher import Softening, softened

_NEAR = 0.25  # in the scaled controls: while the network is this near the solver, it is the one that acts
_CLOSE = 4.0  # units from a softened inequality's margin
_DIVERGED = 1e15
_NO_SAMPLES = [np.zeros(0)] * len(Samples._fields)


class Drive(NamedTuple):
    """With a `seed`, runs are shaken, and solved at each step. Without, the network drives, or else the solver."""

    starts: Starts
    places: Floats  # (runs, parts, entries): each holds for an equal part of the run
    steps: int
    network: Network | None = None
    seed: int | None = None
    astray: Floats | float = np.inf  # the reach from which a run has nothing to teach
    stride: int = 1  # with a seed and a network, only each so many-th step is solved


class Driven(NamedTuple):
    objectives: Floats  # NaN for a run that diverged
    violations: Floats  # the worst of each constraint of a step, and then of the end
    reach: Floats  # see `Outcomes`
    # The fields of `Samples`:
    points: Singles
    places: Singles
    controls: Singles
    statuses: np.ndarray
    constrained: Flags

    @property
    def samples(self) -> Samples:
        return Samples._make(self[3:])


class Driver:
    """Several threads may call it at once, unless the solver is IPOPT."""

    def __init__(self, recipe: Recipe, weighted: bool, softening: Softening | None = None) -> None:
        self._problem, self._steps, self._weighted = problem, _, _ = recipe.problem, recipe.stored_steps, weighted
        self._model, self._bounds = practice_for(recipe).model, unfolded_bounds(problem, recipe.grid)
        taught = softened(problem, softening) if softening else problem
        self._solver = online_solver(taught, recipe, weighted, recipe.solver, self._model.plans_in_time)
        self._close = (
            -(softening.margins + _CLOSE * softening.units)[stage_inequalities(problem)] if softening else np.zeros(0)
        )
        self._solver.prepare()
        self._middle, self._reach = problem.control_bounds.mean(axis=0), np.ptp(problem.control_bounds, axis=0) / 2

    @np.errstate(all="ignore")  # a run may diverge
    def __call__(self, drive: Drive) -> Driven:
        (states, parameters, series), model = drive.starts, self._model
        runs, rng = len(states), None if drive.seed is None else np.random.default_rng(drive.seed)
        tables = drive.network and make_tables(drive.network, np.zeros((1, 2)), self._problem.control_bounds)
        loudness = rng.uniform(-0.3, 1, (2, runs, 1)).clip(0) ** 2 if rng else np.zeros((2, runs, 1))
        warm: dict[int, WarmStart] = {}
        alive, samples = np.ones(runs, bool), []
        (objectives, reach), violations = np.zeros((2, runs, 1)), np.full((runs, 1), -np.inf)
        for step in range(drive.steps):
            places = drive.places[:, step * drive.places.shape[1] // drive.steps]
            situations = model.situations(states, parameters, series, step)
            points, defined, _ = model.locate(situations)
            reach = np.fmax(reach, reach_of(points, self._bounds))
            alive &= (reach < drive.astray).all(axis=1)
            running = alive & ~model.finished(states)
            if tables:
                controls = model.restored(situations, evaluate(tables, points, places)[0])
            if not tables or (rng and step % drive.stride == 0):
                exact, found = self._solve(situations, points, places, running, defined, warm)
                samples.append(found)
                far = np.abs((controls - exact) / self._reach).max(axis=1, keepdims=True) > _NEAR if tables else True
                controls = np.where(far, exact, controls) if tables else exact
            if rng:
                controls = controls + model.shake * loudness[0] * self._reach * rng.normal(size=controls.shape)
                controls = controls.clip(*self._problem.control_bounds)
            moved, costs, broken = model.step(states, controls, parameters, series, step)
            alive &= (np.abs(np.hstack([moved, costs, broken])) <= _DIVERGED).all(axis=1)
            states = np.where(alive[:, np.newaxis], moved, states)
            objectives, violations = objectives + costs, np.fmax(violations, broken)
            if rng:
                states = model.kicked(Starts(states, parameters, series), step + 1, loudness[1], rng)
            if not running.any():
                break
        costs, broken = model.end(states, parameters, series, drive.steps - 1)
        objectives = np.where(alive[:, np.newaxis], objectives + costs, np.nan)
        taught: Any = _NO_SAMPLES
        if rng:
            close: Any = (violations[:, : len(self._close)] > self._close).any(axis=1)
            taught = joined([each._replace(constrained=close) for each in samples])
            taught = _worth_fitting(taught, np.tile(alive, len(samples)), self._bounds)
        return Driven._make([objectives, np.hstack([violations, broken]).clip(0), reach, *taught])

    def _solve(
        self,
        situations: Floats,
        points: Floats,
        places: Floats,
        alive: Flags,
        defined: Flags,
        warm: dict[int, WarmStart],
    ) -> tuple[Floats, Samples]:
        """The controls to apply. Where a solve fails, they are those of the last plan."""
        solver, size, weights = self._solver, len(self._problem.state_names), goals(places, self._weighted)
        plans = np.zeros((len(points), self._steps, len(self._reach)))
        statuses = np.full(len(points), Status.UNUSED, np.uint8)
        for row in np.flatnonzero(alive).tolist():
            state, parameters, later = situations[row, :size], situations[row, size:], row in warm
            own = warm[row] = warm[row] if later else solver.cold_start(state, parameters)
            later &= self._model.plans_in_time
            statuses[row] = (
                solver.solve(state, parameters, weights[row], own, later) if defined[row] else solver.skip(own, later)
            )
            plans[row] = solver.controls(own, self._steps)
        reduced = [
            (self._model.reduced(situations, plans[:, i]) - self._middle) / self._reach for i in range(self._steps)
        ]
        singles = (each.astype(np.float32) for each in (points, places, np.hstack(reduced)))
        return plans[:, 0], Samples._make([*singles, statuses, np.zeros(len(points), bool)])


def _worth_fitting(samples: Samples, ends_well: Flags, bounds: Floats) -> Samples:
    """Far from where a competent controller goes, the solver jumps between minima, and a fit would average them."""
    sound = (samples.statuses == Status.SOLVED) & (reach_of(samples.points, bounds) <= 1).all(axis=1)
    usable = (samples.statuses <= Status.INFEASIBLE) & np.isfinite(samples.controls).all(axis=1)
    return samples.rows(usable & (ends_well | sound))
