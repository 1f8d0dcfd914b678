"""An agent beside the online solver in one closed loop: which of its runs are lost."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...common.checks import Flags, Floats, Integers
from ...pareto.simplex import lattice, resolution_for
from ...problem.transcription import constraint_names
from ..axes import unfolded_bounds
from ..fitted.dial import Dial
from ..fitted.law import FittedLaw
from ..law import ControlLaw
from ..validation.closed_loop import preferences
from ..validation.limits import overridden, reach_of, tolerances
from .base import Starts
from .pieces import Agent, EpisodeResults, Episodes, Policy
from .pool import DriverPool

KEPT, LOST, SHARED, UNRECOVERABLE, UNJUDGED = range(5)  # what a run has come to
ASTRAY = 2.0  # the reach at which a run has ended far from its ranges
_FURTHER = 1.25  # than the solver, it must then have ended to be lost
_RARELY_ASTRAY = 0.005  # of the runs
_FIRST_JUDGED = 64  # runs at once; and then twice as many each time

_COLD_SOLVE = 50  # steps that it is worth, from a start that is in doubt
_POLICY_LEVELS = 21


def _steps_spent(results: EpisodeResults) -> int:
    return int((results.lengths + _COLD_SOLVE).sum())


def driver_of(law: ControlLaw) -> tuple[Agent, Dial | None]:
    """A network is driven by positions on its dial."""
    return (law.network, law.dial) if isinstance(law, FittedLaw) else (law, None)


class Cases(NamedTuple):
    """Runs to be driven."""

    starts: Starts
    weights: Floats

    def rows(self, which: np.ndarray | slice) -> "Cases":
        return Cases(self.starts.rows(which), self.weights[which])


class Trial:
    """Args:
    dial: what rho means to the agent and the solver alike. Without one it is the position along the front.
    present: the agent's own preference, if it has one.
    takes_rho: whether it can be driven at others.
    violation: the user's tolerances.
    own_pool: where the agent drives, if wrappers make that another loop than the solver's.
    """

    def __init__(
        self,
        pool: DriverPool,
        agent: Agent,
        dial: Dial | None,
        present: Floats | None = None,
        takes_rho: bool = True,
        violation: Any = None,
        own_pool: DriverPool | None = None,
    ) -> None:
        self.pool, self.own_pool, self.agent, self.dial = pool, own_pool or pool, agent, dial
        self.present, self.only = present, None if takes_rho else present
        recipe, loop = pool.recipe, pool.loop
        self.bounds, self.objectives = unfolded_bounds(recipe.problem, recipe.grid), len(recipe.problem.objective_names)
        # A plant of its own says by its endings and its score what is too much. Only a fitted library aims at more.
        names = constraint_names(recipe.problem, "inequality") if dial and not loop.ruled_by_problem else []
        of_problem = tolerances(recipe)
        self._sensed = [i for i, name in enumerate(names) if name not in loop.tolerances]
        usual = {**loop.tolerances, **{names[i]: of_problem[names[i]] for i in self._sensed}}
        if recipe.fit and recipe.fit.violation:
            usual |= {name: each for name, each in of_problem.items() if name in usual}
        self.tolerances: Mapping[str, float] = overridden(usual, violation)

    def cases(self, starts: Starts, rng: np.random.Generator) -> Cases:
        """Each at its own preference. A policy gets a few, since it may take only one in each call."""
        count = len(starts.states)
        if self.only is not None:
            return Cases(starts, np.tile(self.only, (count, 1)))
        if isinstance(self.agent, Policy):
            levels = lattice(self.objectives, resolution_for(self.objectives, _POLICY_LEVELS))
            return Cases(starts, rng.choice(levels, count))
        return Cases(starts, preferences(self.objectives, count, rng))

    def surest_first(self, lost: Cases) -> Cases:
        """Those that are lost at the agent's present preference too."""
        if self.present is None or self.only is not None or not len(lost.weights):
            return lost
        again = self.by_agent("replaying", Cases(lost.starts, np.tile(self.present, (len(lost.weights), 1))))
        return lost.rows(np.argsort(~self.is_doubtful(again), kind="stable"))

    def drive(self, activity: str, cases: Cases, pool: DriverPool, agent: Agent | None, **how: Any) -> EpisodeResults:
        positions = self.dial.positions(cases.weights) if self.dial else cases.weights[:, 1:]
        results = pool.episodes(activity, Episodes(cases.starts, cases.weights, positions, agent, **how))
        return results._replace(violations=np.hstack([results.violations, results.excesses[:, self._sensed].clip(0)]))

    def by_agent(self, activity: str, cases: Cases, **how: Any) -> EpisodeResults:
        return self.drive(activity, cases, self.own_pool, self.agent, **how)

    def by_solver(self, activity: str, cases: Cases, pool: DriverPool | None = None, **how: Any) -> EpisodeResults:
        """Until it breaks a constraint, since infeasible problems take long."""
        pool = pool or self.pool
        limits = self._limits(pool)[: len(pool.loop.tolerances)]
        return self.drive(activity, cases, pool, None, tolerances=limits, **how)

    def _limits(self, pool: DriverPool) -> Floats:
        if pool.loop.ruled_by_problem:
            return np.array([self.tolerances.get(name, usual) for name, usual in pool.loop.tolerances.items()])
        return np.array(list(self.tolerances.values()))

    def last_reach(self, results: EpisodeResults) -> Floats:
        return np.fmax(reach_of(results.lowest, self.bounds), reach_of(results.highest, self.bounds))

    def is_broken(self, results: EpisodeResults, pool: DriverPool | None = None) -> Flags:
        """Whether each run failed, or broke a constraint."""
        too_much = (results.violations > self._limits(pool or self.pool)).any(axis=1)
        return np.logical_or(too_much, np.isnan(results.objectives).any(axis=1))

    def is_doubtful(self, results: EpisodeResults) -> Flags:
        return self.is_broken(results) | (self.last_reach(results) > ASTRAY).any(axis=1)

    def outcomes(self, by_solver: bool, cases: Cases) -> Floats:
        """Without broken runs; nor rare ones that end far out, which count as lost. If many do, ranges are narrow."""
        results = self.by_solver("costs", cases) if by_solver else self.by_agent("costs", cases)
        is_broken, is_doubtful = self.is_broken(results), self.is_doubtful(results)
        is_left_out = is_doubtful if (is_doubtful & ~is_broken).mean() <= _RARELY_ASTRAY else is_broken
        return np.where(is_left_out[:, np.newaxis], np.nan, results.objectives)

    def judged(self, cases: Cases, own: EpisodeResults, budget: int) -> Integers:
        """What each run has come to. The solver drives the doubtful ones in their order, for about `budget` steps."""
        fates = np.where(self.is_doubtful(own), UNJUDGED, KEPT)
        count = int(np.clip(budget // self.pool.loop.steps, 1, _FIRST_JUDGED))
        while budget > 0 and len(rows := np.flatnonzero(fates == UNJUDGED)[:count]):
            fates[rows], spent = self._fates(cases.rows(rows), own.rows(rows))
            budget -= spent
            count = min(2 * count, 1 + budget * len(rows) // spent)
        return fates

    def _fates(self, cases: Cases, own: EpisodeResults) -> tuple[Integers, int]:
        """Of doubtful runs; and the solver's steps.

        A start is unrecoverable if even on the model, where the solver knows all and no ending stops it, it breaks a
        constraint or leaves the ranges far behind.
        """
        exact, model = self.by_solver("doubtful runs", cases), self.pool.on_model
        fates, spent = np.where(self._is_as_bad(exact, own), SHARED, LOST), _steps_spent(exact)
        is_as_far = (self.last_reach(own) <= np.maximum(ASTRAY, _FURTHER * self.last_reach(exact))).all(axis=1)
        fates[is_as_far & ~self.is_broken(own)] = KEPT
        shared = np.flatnonzero(fates == SHARED)
        if model is None:
            fates[shared[exact.failures[shared] == ""]] = UNRECOVERABLE
        elif model is self.pool:
            fates[shared] = UNRECOVERABLE
        elif len(shared):
            ideal = self.by_solver("doubtful runs", cases.rows(shared), model, max_reach=ASTRAY)
            fates[shared[self.is_broken(ideal, model)]] = UNRECOVERABLE
            spent += _steps_spent(ideal)
        return fates, spent

    def _is_as_bad(self, exact: EpisodeResults, own: EpisodeResults) -> Flags:
        """Ending far out does not excuse a broken constraint, since a range may just be too narrow."""
        is_astray = (self.last_reach(exact) > ASTRAY).any(axis=1)
        return self.is_broken(exact) | (is_astray & ~(own.violations > self._limits(self.pool)).any(axis=1))
