"""Runs in a closed loop under a control law, the online solver, or both."""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...codegen.kernel import Kernel
from ...common.checks import Flags, Floats
from ...pareto.online import WarmStart
from ...pareto.status import Status
from ...problem import transcription
from ...problem.symbols import compiled
from ..axes import unfolded_bounds
from ..fitted.dial import goals
from ..fitted.network import Network, evaluate, make_tables
from ..fitted.regression import Samples, joined
from ..fitted.teacher import Softening, softened
from ..law import ControlLaw, checked_controls
from ..online import OnlineLaw
from ..pipeline import CompiledPipeline, Sensed, restored
from ..recipe import Recipe
from ..validation.closed_loop import reach_of
from .base import ClosedLoop, Runs, Starts

_NEAR = 0.25  # in the scaled controls: while the network is this near the solver, it is the one that acts
_CLOSE = 4.0  # units from a softened inequality's margin


class Episodes(NamedTuple):
    """Whole runs under a law, or under the solver if there is none."""

    starts: Starts
    positions: Floats  # on the dial, a row for each run
    law: Network | ControlLaw | None


class EpisodeResults(NamedTuple):
    objectives: Floats  # NaN for a run that failed
    violations: Floats  # the worst, as the loop counts them
    excesses: Floats  # the worst of each of the problem's inequalities
    reach: Floats  # see `Outcomes`


class Exploration(NamedTuple):
    """Runs with noise, whose steps the solver labels. The network drives wherever it is near the solver (DAgger)."""

    starts: Starts
    positions: Floats  # (runs, parts, entries): each holds for an equal part of the run
    steps: int
    network: Network | None
    seed: int
    max_reach: Floats  # from which a run has nothing to teach
    stride: int  # one step in so many is solved


class _Simulation:
    """Runs under way, with the memories of their pipeline and their solver, and records of how far they have gone."""

    def __init__(self, runs: Runs, pipeline: CompiledPipeline, inequalities: Kernel, bounds: Floats) -> None:
        self.runs, self._pipeline, self._inequalities, self._bounds = runs, pipeline, inequalities, bounds
        count = len(runs.failed)
        self._memory, self.warm_starts = np.zeros((count, pipeline.memory)), dict[int, WarmStart]()
        self.reach, self.excesses = np.zeros((count, 1)), np.full((count, 1), -np.inf)

    def sense(self) -> Sensed:
        sensed = self._pipeline.sense(self.runs.observations(), self._memory)
        self.reach = np.fmax(self.reach, reach_of(sensed.points, self._bounds))
        return sensed

    def act(self, sensed: Sensed, controls: Floats) -> None:
        excesses = self._inequalities.rows(np.hstack([sensed.situations, controls]))
        self.excesses = np.fmax(self.excesses, np.where(self.runs.running[:, np.newaxis], excesses, -np.inf))
        actions, self._memory = self._pipeline.act(sensed, controls)
        self.runs.step(actions)


class Driver:
    """Several threads may call it at once, if the solver is the native one and the loop is portable."""

    def __init__(self, recipe: Recipe, loop: ClosedLoop, weighted: bool | None, softening: Softening | None) -> None:
        self._problem = problem = recipe.problem
        self._loop, self._weighted, self._softening, self._stored = loop, bool(weighted), softening, recipe.stored_steps
        self._pipeline = CompiledPipeline(loop.pipeline, bounded=False)
        self._bounds = unfolded_bounds(problem, recipe.grid)
        solved = softened(problem, softening) if softening else problem
        self._online = OnlineLaw(solved, loop.pipeline, recipe, weighted, recipe.solver)
        self._online.solver.prepare()
        self._middle, self._radius = problem.control_range.mean(axis=0), np.ptp(problem.control_range, axis=0) / 2

        x, u, p = transcription.symbols(problem)
        self._restored = compiled([x, p, u], [restored(problem, x, p, u)])
        self._admissible = compiled([x, p, u], [transcription.admissible(problem, x, u)])
        self._inequalities = compiled([x, p, u], [problem.functions["inequality"](x, u, p)])
        control = problem.functions["restore"](x, p, u)
        turn, origin = ca.substitute([ca.jacobian(control, u), control], [u], [ca.SX.zeros(u.numel())])
        self._reduced = compiled([x, p, u], [ca.solve(turn, u - origin)])  # groups act on the controls affinely

    @np.errstate(all="ignore")  # a run may diverge
    def __call__(self, piece: Episodes | Exploration) -> EpisodeResults | Samples:
        return self._drive(piece) if isinstance(piece, Episodes) else self._explore(piece)

    def _drive(self, episodes: Episodes) -> EpisodeResults:
        simulation, law = self._begin(episodes.starts), self._law(episodes.law)
        for step in range(self._loop.steps):
            sensed = simulation.sense()
            if not simulation.runs.running.any():
                break
            if law:
                controls = law(sensed, episodes.positions)
            else:
                plans, _ = self._solve(simulation, sensed, episodes.positions, step)
                controls = self._admissible.rows(np.hstack([sensed.situations, plans[:, 0]]))
            simulation.act(sensed, controls)
        return EpisodeResults(*simulation.runs.outcomes(), simulation.excesses.clip(0), simulation.reach)

    def _explore(self, piece: Exploration) -> Samples:
        simulation, network = self._begin(piece.starts), self._law(piece.network)
        runs, rng, samples = simulation.runs, np.random.default_rng(piece.seed), []
        control_noise, state_noise = rng.uniform(-0.3, 1, (2, len(runs.failed), 1)).clip(0) ** 2
        for step in range(piece.steps):
            positions, sensed = piece.positions[:, step * piece.positions.shape[1] // piece.steps], simulation.sense()
            runs.failed |= ~(simulation.reach < piece.max_reach).all(axis=1)
            if step and not runs.running.any():
                break
            controls: Any = network(sensed, positions) if network else np.nan
            if step % piece.stride == 0:
                plans, statuses = self._solve(simulation, sensed, positions, step)
                samples.append(self._labelled(sensed, positions, plans, statuses))
                is_near = np.abs((controls - plans[:, 0]) / self._radius).max(axis=1, keepdims=True) <= _NEAR
                controls = np.where(is_near, controls, plans[:, 0])
            noise = self._loop.training.control_noise * control_noise * self._radius * rng.normal(size=controls.shape)
            simulation.act(sensed, (controls + noise).clip(*self._problem.control_bounds))
            runs.disturb(state_noise, rng)

        close = -(self._softening.margins + _CLOSE * self._softening.units) if self._softening else np.inf
        constrained: Any = (simulation.excesses > close).any(axis=1)
        found = joined([each._replace(constrained=constrained) for each in samples])
        return _worth_fitting(found, np.tile(~runs.failed, len(samples)), self._bounds)

    def _begin(self, starts: Starts) -> _Simulation:
        return _Simulation(self._loop.begin(starts), self._pipeline, self._inequalities, self._bounds)

    def _law(self, law: Network | ControlLaw | None) -> Callable[[Sensed, Floats], Floats] | None:
        """From what is sensed and the positions on the dial to the controls."""
        if law is None:
            return None
        if isinstance(law, Network):
            tables = make_tables(law, np.zeros((1, 2)), self._problem.control_range, law.box)

        def controls(sensed: Sensed, positions: Floats) -> Floats:
            if isinstance(law, Network):
                own = evaluate(tables, sensed.points, positions)[0]
            else:
                own = checked_controls(law, np.nan_to_num(sensed.points), goals(positions, weighted=False))[:, 0]
            return self._restored.rows(np.hstack([sensed.situations, own]))

        return controls

    def _solve(
        self, simulation: _Simulation, sensed: Sensed, positions: Floats, step: int
    ) -> tuple[Floats, list[Status]]:
        rows, weights = np.flatnonzero(simulation.runs.running).tolist(), goals(positions, self._weighted)
        return self._online.plans(sensed, weights, [step] * len(weights), simulation.warm_starts, rows, self._stored)

    def _labelled(self, sensed: Sensed, positions: Floats, plans: Floats, statuses: list[Status]) -> Samples:
        reduced = [self._reduced.rows(np.hstack([sensed.situations, plans[:, i]])) for i in range(self._stored)]
        scaled = np.hstack([(controls - self._middle) / self._radius for controls in reduced])
        singles = (each.astype(np.float32) for each in (sensed.points, positions, scaled))
        return Samples._make([*singles, np.array(statuses, np.uint8), np.zeros(len(plans), bool)])


def _worth_fitting(samples: Samples, ends_well: Flags, bounds: Floats) -> Samples:
    """Far from where a competent controller goes, the solver jumps between minima, and a fit would average them."""
    sound = (samples.statuses == Status.SOLVED) & (reach_of(samples.points, bounds) <= 1).all(axis=1)
    usable = (samples.statuses <= Status.INFEASIBLE) & np.isfinite(samples.controls).all(axis=1)
    return samples.rows(usable & (ends_well | sound))
