"""Runs in a closed loop under an agent, the online solver, or both."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...codegen.kernel import Kernel
from ...common.checks import Floats
from ...common.copies import joined
from ...pareto.online import WarmStart
from ...pareto.status import Status
from ...problem import transcription
from ...problem.symbols import compiled
from ..axes import unfolded_bounds
from ..fitted.dial import goals
from ..fitted.network import Network, evaluate, make_tables
from ..fitted.regression import Samples
from ..fitted.teacher import Softening, softened
from ..law import ControlLaw, checked_controls
from ..online import OnlineLaw
from ..pipeline import CompiledPipeline, Sensed, restored
from ..recipe import Recipe
from ..validation.limits import reach_of
from .base import ClosedLoop, Runs, Starts
from .labels import Labeller
from .pieces import EpisodeResults, Episodes, Exploration, Policy

_NEAR = 0.25  # in the scaled controls: while the network is this near the solver, it is the one that acts
_CLOSE, _HOPELESS = 4.0, 6.0  # units before and beyond a softened inequality's margin
_SETTLED = 0.02  # of each range: by how much a run at rest moves in the last eighth of its settling
_NOISE_AT_REST = 0.05  # of the usual

Law = Callable[[Sensed, Floats], Floats]  # from what is sensed and the positions on the dial to the controls


class _Simulation:
    """Runs under way, with the memories of their pipeline and their solver, and records of where they have been."""

    def __init__(self, runs: Runs, pipeline: CompiledPipeline, inequalities: Kernel, bounds: Floats, tail: int) -> None:
        """From the step `tail` on, it keeps the lowest and the highest value of each coordinate."""
        self.runs, self._pipeline, self._inequalities, self._bounds = runs, pipeline, inequalities, bounds
        count, self._tail, self._step = len(runs.failed), tail, 0
        self._memory, self.warm_starts = np.zeros((count, pipeline.memory)), dict[int, WarmStart]()
        self.lengths, self.reach = np.zeros(count, int), np.zeros((count, bounds.shape[1]))
        self.lowest = self.highest = self.reach
        self.excesses = self.last_excesses = np.full((count, 1), -np.inf)

    def sense(self) -> Sensed:
        sensed = self._pipeline.sense(self.runs.observations(), self._memory)
        self.reach = np.fmax(self.reach, reach_of(sensed.points, self._bounds))
        if self._step <= self._tail:
            self.lowest = self.highest = sensed.points
        else:
            self.lowest, self.highest = np.fmin(self.lowest, sensed.points), np.fmax(self.highest, sensed.points)
        return sensed

    def act(self, sensed: Sensed, controls: Floats, actions: Floats | None = None) -> None:
        """`actions` take the place of those that the pipeline makes of the controls."""
        running = self.runs.running
        self.last_excesses = self._inequalities.rows(np.hstack([sensed.situations, controls]))
        self.excesses = np.fmax(self.excesses, np.where(running[:, np.newaxis], self.last_excesses, -np.inf))
        own, self._memory = self._pipeline.act(sensed, controls)
        if actions is not None and self._memory.size:  # it ends with the action, from which an estimator predicts
            self._memory[:, -actions.shape[1] :] = actions
        self.runs.step(own if actions is None else actions)
        self.lengths += running
        self._step += 1

    def results(self) -> EpisodeResults:
        objectives, failures = self.runs.outcomes()
        where = self.excesses, self.last_excesses, self.reach, self.lowest, self.highest
        return EpisodeResults(objectives, np.array(failures, str), self.runs.violations, *where, self.lengths)


class Driver:
    """Several threads may call it at once, if the solver is the native one and the loop is portable."""

    def __init__(self, recipe: Recipe, loop: ClosedLoop, weighted: bool | None, softening: Softening | None) -> None:
        self._problem = problem = recipe.problem
        self._loop, self._weighted, self._softening = loop, bool(weighted), softening
        self._pipeline = CompiledPipeline(loop.pipeline, bounded=False)
        self._bounds = unfolded_bounds(problem, recipe.grid)
        self._online = OnlineLaw(problem, loop.pipeline, recipe, weighted, recipe.solver)
        self._online.solver.prepare()
        if softening:
            exact, solved = self._online, softened(problem, softening)
            self._online = OnlineLaw(solved, loop.pipeline, recipe, weighted, recipe.solver, guide=exact)
            self._online.solver.prepare()
        self._labeller = Labeller(problem, self._bounds, recipe.stored_steps)
        self._middle, self._radius = problem.control_range.mean(axis=0), np.ptp(problem.control_range, axis=0) / 2

        x, u, p = transcription.symbols(problem)
        self._restored = compiled([x, p, u], [restored(problem, x, p, u)])
        self._admissible = compiled([x, p, u], [transcription.admissible(problem, x, u)])
        self._inequalities = compiled([x, p, u], [problem.functions["inequality"](x, u, p)])

    @np.errstate(all="ignore")  # a run may diverge
    def __call__(self, piece: Episodes | Exploration) -> EpisodeResults | Samples:
        return self._drive(piece) if isinstance(piece, Episodes) else self._explore(piece)

    def _drive(self, episodes: Episodes) -> EpisodeResults:
        steps, agent = episodes.steps or self._loop.steps, episodes.agent
        simulation = self._begin(episodes.starts, steps, steps - steps // 8)
        runs, handover = simulation.runs, 0 if agent is None else episodes.handover or steps
        decide = agent.begin(episodes.weights) if isinstance(agent, Policy) else None
        law: Any = None if agent is None or isinstance(agent, Policy) else self._law(agent)
        for step in range(steps):
            sensed = simulation.sense()
            if episodes.tolerances is not None:
                runs.failed |= (runs.violations > episodes.tolerances).any(axis=1)
            runs.failed |= (simulation.reach > episodes.max_reach).any(axis=1)
            if not runs.running.any():
                break
            if step >= handover:
                plans, _ = self._solve(simulation, sensed, episodes.positions, step)
                simulation.act(sensed, self._admissible.rows(np.hstack([sensed.situations, plans[:, 0]])))
            elif decide:
                unknown = np.broadcast_to(self._middle, (len(runs.failed), len(self._middle)))
                simulation.act(sensed, unknown, decide(runs.shown(episodes.weights), runs.running))
            else:
                simulation.act(sensed, law(sensed, episodes.positions))
        return simulation.results()

    @np.errstate(all="ignore")
    def paths(self, starts: Starts, positions: Floats, network: Network) -> tuple[Floats, Floats]:
        """The sensed states and the controls of whole runs, step by step. The last state is given twice."""
        simulation, law, steps = self._begin(starts, self._loop.steps, 0), self._law(network), []
        for _ in range(self._loop.steps):
            sensed = simulation.sense()
            steps.append((sensed.situations, law(sensed, positions)))
            simulation.act(sensed, steps[-1][1])
        situations, controls = (np.stack(each, axis=1) for each in zip(*steps, strict=True))
        states = situations[:, :, : len(self._problem.state_names)]
        return np.concatenate([states, states[:, -1:]], axis=1), controls

    def _explore(self, piece: Exploration) -> Samples:
        steps = max(self._loop.steps, piece.settling + piece.steps)
        simulation = self._begin(piece.starts, steps, piece.settling - piece.settling // 8)
        runs, rng, samples = simulation.runs, np.random.default_rng(piece.seed), []
        network: Any = piece.network and self._law(piece.network)
        control_noise, state_noise = rng.uniform(-0.3, 1, (2, len(runs.failed), 1)).clip(0) ** 2
        if piece.settling:
            self._settle(simulation, network, piece)
            control_noise, state_noise = _NOISE_AT_REST * control_noise, _NOISE_AT_REST * state_noise
        for step in range(piece.steps):
            positions, sensed = piece.positions[:, step * piece.positions.shape[1] // piece.steps], simulation.sense()
            runs.failed |= ~(simulation.reach < piece.max_reach).all(axis=1)
            runs.failed |= self._depths(simulation) > _HOPELESS
            if step and not runs.running.any():
                break
            controls: Any = network(sensed, positions) if network else np.nan
            if step % piece.stride == 0:
                plans, statuses = self._solve(simulation, sensed, positions, step, self._problem.horizon)
                samples.append(self._labeller.samples(sensed, positions, plans, statuses))
                if self._loop.is_endless:
                    runs.failed |= (given_up := self._labeller.is_given_up(sensed, plans, piece.max_reach))
                    samples[-1].statuses[given_up] = Status.UNUSED
                is_near = np.abs((controls - plans[:, 0]) / self._radius).max(axis=1, keepdims=True) <= _NEAR
                controls = np.where(is_near & (not piece.settling), controls, plans[:, 0])
            noise = self._loop.training.control_noise * control_noise * self._radius * rng.normal(size=controls.shape)
            simulation.act(sensed, (controls + noise).clip(*self._problem.control_bounds))
            runs.disturb(state_noise, rng)

        depths, at_rest = self._depths(simulation), np.full(len(runs.failed), piece.settling > 0)
        found = joined([each._replace(constrained=depths > -_CLOSE, at_rest=at_rest) for each in samples])
        return self._labeller.worth_fitting(found, ~runs.failed, depths <= _HOPELESS)

    def _depths(self, simulation: _Simulation) -> Floats:
        """How far each run has been beyond the margin of a softened inequality, in its units."""
        if self._softening is None:
            return np.full(len(simulation.excesses), -np.inf)
        is_soft, units, margins, *_ = self._softening
        return ((simulation.excesses + margins) / units).max(axis=1, where=is_soft, initial=-np.inf)

    def _settle(self, simulation: _Simulation, network: Law, piece: Exploration) -> None:
        for _ in range(piece.settling):
            sensed = simulation.sense()
            simulation.act(sensed, network(sensed, piece.positions[:, 0]))
        widths = np.where(self._bounds[1] > self._bounds[0], self._bounds[1] - self._bounds[0], np.inf)
        simulation.runs.failed |= ~(simulation.highest - simulation.lowest <= _SETTLED * widths).all(axis=1)

    def _begin(self, starts: Starts, steps: int, tail: int) -> _Simulation:
        return _Simulation(self._loop.begin(starts, steps), self._pipeline, self._inequalities, self._bounds, tail)

    def _law(self, law: Network | ControlLaw) -> Law:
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
        self, simulation: _Simulation, sensed: Sensed, positions: Floats, step: int, length: int = 1
    ) -> tuple[Floats, list[Status]]:
        rows, weights = np.flatnonzero(simulation.runs.running).tolist(), goals(positions, self._weighted)
        return self._online.plans(sensed, weights, [step] * len(weights), simulation.warm_starts, rows, length)
