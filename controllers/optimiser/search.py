"""Dynamic programming over the stretches of a course, with rho as the decision.

A few states at each stretch's start are driven through it at every rho. For a price of time, a backward pass over those
results gives the cost to go. A forward pass then drives the real state through each stretch at every rho, and keeps the
best. So only the choices rest on an approximation: a schedule's objectives are those of its exact rollout.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ...common.checks import Floats, choice, number, whole
from ...environment.single import name_of, simulator_of
from ...errors import InputError
from ...explicit.cache import LibraryLike
from ..schedules import Switching
from .stretches import StretchRollouts

_RHOS = np.linspace(0, 1, 21)
_STATES = 16  # at each stretch's start
_FAILURE = 1e6  # as a cost; the front spans about 1
_POLISHES = 5
_TRIALS = 10  # in each round of closing in on a target


class OptimisedSchedule(Switching):
    """A `Switching` by position, as `ScheduleOptimiser` returns it.

    Args:
        rhos: (stretches,), the value in each stretch of the course.
        starts: (stretches,), where those begin, in m.
        objectives: what EMOMPC reaches with it: the energy in kWh, the deviation in m² s or the wear in J; and the time
            in s. They stay as an attribute.
    """

    def __init__(self, rhos: Floats, starts: Floats, objectives: Floats) -> None:
        changes = np.flatnonzero(np.diff(rhos)) + 1
        super().__init__(rhos[[0, *changes]].tolist(), positions=starts[changes].tolist())
        self.objectives = objectives

    def _rhos_at(self, positions: Floats) -> Floats:
        return self._weights[np.searchsorted(self._switches, positions, side="right"), 1]

    def __repr__(self) -> str:
        first, time = self.objectives
        return f"<OptimisedSchedule of {len(self.switches)} switches, objectives ({first:.6g}, {time:.6g})>"


class _Step(NamedTuple):
    """Through one stretch, from each of its states at each rho."""

    traits: Floats  # (states,), rising
    costs: Floats  # (states, rhos, 2)
    ends: Floats  # (states, rhos): the traits reached


class ScheduleOptimiser:
    """Finds schedules of rho for EMOMPC on an environment's course, from its start.

    It plans with the steady wind and the mismatch, and takes the middle of a range. It knows no gusts, noise or delay.

    Args:
        env: a race, cruise or hot-lap environment with one course.
        library: as for `EMOMPC`.
    """

    def __init__(self, env: Any, *, library: LibraryLike | None = None) -> None:
        simulator = simulator_of(env)
        if not simulator.plant.courses:
            raise InputError("a schedule is optimised along a track or a route, and this environment has neither")
        course = simulator.only_course("the schedule optimiser")
        self._stretches = StretchRollouts(simulator.plant.stretches(course), library, simulator.variations.steady())
        self._constants = self._drive_constants(np.linspace(0, 1, 21))
        if not self._constants:
            raise InputError(f"EMOMPC does not finish {name_of(env)!r} at any constant rho")
        self._unit = np.ptp([each.objectives for each in self._constants], axis=0).clip(1e-9)
        self._steps = self._explore()

    def front(self, points: int = 24) -> list[OptimisedSchedule]:
        """Find schedules for the whole range of trade-offs.

        Args:
            points: how many prices of time are tried.

        Returns:
            Each distinct `OptimisedSchedule`, from the most careful to the fastest. Their front is convex.
        """
        found = [*filter(None, self._follow(_spread(whole("points", points, low=2, high=1000)))), *self._constants]
        return _convex_front(found)

    @functools.cached_property
    def _usual_front(self) -> list[OptimisedSchedule]:
        return self.front()

    def best(self, **target: float) -> OptimisedSchedule:
        """Find the best schedule in one objective that keeps a limit on the other.

        Args:
            target: the one limit: `time=` in s; `energy_kwh=` on a route; `deviation=` in m² s on the race track; or
                `wear=` in J on the hot lap.

        Returns:
            An `OptimisedSchedule`. If none keeps the limit, `InputError` says what the best one reaches.
        """
        names = self._stretches.objective_names
        if len(target) != 1:
            raise InputError(f"give one limit: {' or '.join(names)}")
        ((name, given),) = target.items()
        limited = names.index(choice("limit", name, names))
        limit = number(name, given) + 1e-9  # times are sums of h
        found = [*self._constants, *self._usual_front]

        def bracket(trials: list[OptimisedSchedule | None]) -> int:
            """The trial after which they begin, or cease, to keep the limit."""
            found.extend(filter(None, trials))
            kept = np.array([each is not None and each.objectives[limited] <= limit for each in trials])
            return int(np.clip(np.count_nonzero(kept != limited) - 1, 0, len(trials) - 2))

        shares, indices = _spread(_TRIALS), np.arange(len(self._stretches))
        for order in (indices[::-1], indices):
            pair = shares[bracket(self._follow(shares)) :][:2]
            shares = np.linspace(pair[0], pair[1], _TRIALS)
            # Many stretches may change their rho at the same price, so the higher one now spreads along the course.
            cuts = np.linspace(0, len(indices), _TRIALS)
            for _ in range(2):
                low, high = cuts[bracket(self._follow(pair, order < cuts[:, np.newaxis])) :][:2]
                cuts = np.linspace(low, high, _TRIALS)
        # Where one price is best throughout, a constant rho between the usual ones may beat any mix of those.
        for reach in (0.05, 0.005):
            constants = [each for each in found if not len(each.switches)]
            nearest = min(constants, key=lambda each: abs(each.objectives[limited] - limit)).rhos[0]
            found += self._drive_constants((nearest + reach * np.linspace(-1, 1, 21)).clip(0, 1))
        if not (keeping := [each for each in found if each.objectives[limited] <= limit]):
            least = min(each.objectives[limited] for each in found)
            raise InputError(f"no schedule keeps {name} <= {limit:g}; the least that one reaches is {least:.6g}")
        # What is left of the limit is spent by trial, since a single stretch can overshoot it.
        best, rng = min(keeping, key=lambda each: each.objectives[1 - limited]), np.random.default_rng(0)
        for _ in range(_POLISHES):
            keeping = [best, *(each for each in self._vary(best, rng) if each.objectives[limited] <= limit)]
            best = min(keeping, key=lambda each: each.objectives[1 - limited])
        return best

    def _vary(self, schedule: OptimisedSchedule, rng: np.random.Generator) -> list[OptimisedSchedule]:
        """With rho a little higher or lower over a random part of the course."""
        course, count = self._stretches, 6 * _TRIALS
        middles, reaches = rng.uniform(0, len(course), (count, 1)), len(course) ** rng.uniform(0, 0.8, (count, 1)) / 2
        within = np.abs(np.arange(len(course)) - middles) < reaches
        changes = rng.choice([-0.1, -0.05, 0.05, 0.1], (count, 1)) * within
        before = schedule._rhos_at(course.starts)
        rhos = (before + changes).clip(0, 1).round(2)
        there = course.start(count)
        for stretch in range(len(course)):
            there = course.drive(there.cars, np.ascontiguousarray(rhos[:, stretch]), stretch)
        return [OptimisedSchedule(rhos[i], course.starts, there.costs[i]) for i in np.flatnonzero(~there.failed)]

    def _drive_constants(self, rhos: Floats) -> list[OptimisedSchedule]:
        course = self._stretches
        end = course.drive(course.start(len(rhos)).cars, rhos, len(course) - 1)
        return [OptimisedSchedule(rhos[[i]], course.starts[:1], end.costs[i]) for i in np.flatnonzero(~end.failed)]

    def _explore(self) -> list[_Step]:
        course, steps = self._stretches, []
        here = course.start(1)
        cars, costs, traits = here.cars, here.costs, here.traits
        for stretch in range(len(course)):
            parents = np.repeat(np.arange(len(traits)), len(_RHOS))
            there = course.drive(cars.take(parents), np.tile(_RHOS, len(traits)), stretch)
            spent = (there.costs - costs[parents]) / self._unit + _FAILURE * there.failed[:, np.newaxis]
            steps.append(_Step(traits, spent.reshape(len(traits), -1, 2), there.traits.reshape(len(traits), -1)))
            alive = np.flatnonzero(~there.failed | there.failed.all())
            wanted = np.linspace(there.traits[alive].min(), there.traits[alive].max(), _STATES)
            nearest = alive[np.abs(there.traits[alive] - wanted[:, np.newaxis]).argmin(axis=1)]
            kept = nearest[np.unique(there.traits[nearest], return_index=True)[1]]
            cars, costs, traits = there.cars.take(kept), there.costs[kept], there.traits[kept]
        return steps

    def _to_go(self, share: float) -> list[tuple[Floats, Floats]]:
        """After each stretch: traits, and the least cost from there when time has this share of the weight."""
        tables = [(np.zeros(1), np.zeros(1))]
        for step in self._steps[:0:-1]:
            total = step.costs @ [1 - share, share] + np.interp(step.ends, *tables[-1])
            tables.append((step.traits, total.min(axis=1)))
        return tables[::-1]

    def _follow(self, shares: Floats, which: np.ndarray | None = None) -> list[OptimisedSchedule | None]:
        """One schedule for each share; or for each row of `which`, which picks a share for each stretch."""
        course, to_go = self._stretches, [self._to_go(share) for share in shares]
        picks = np.repeat(np.arange(len(shares))[:, np.newaxis], len(course), axis=1) if which is None else which * 1
        count = len(picks)
        parents, rhos, cars = np.repeat(np.arange(count), len(_RHOS)), np.empty(picks.shape), course.start(count).cars
        for stretch in range(len(course)):
            there = course.drive(cars.take(parents), np.tile(_RHOS, count), stretch)
            costs, traits = (there.costs / self._unit).reshape(count, -1, 2), there.traits.reshape(count, -1)
            total = _FAILURE * there.failed.reshape(count, -1)
            for i, pick in enumerate(picks[:, stretch]):
                total[i] += costs[i] @ [1 - shares[pick], shares[pick]] + np.interp(traits[i], *to_go[pick][stretch])
            kept = len(_RHOS) * np.arange(count) + total.argmin(axis=1)
            cars, rhos[:, stretch] = there.cars.take(kept), _RHOS[total.argmin(axis=1)]
        return [
            None if there.failed[car] else OptimisedSchedule(own, course.starts, there.costs[car])
            for car, own in zip(kept, rhos, strict=True)
        ]


def _convex_front(schedules: list[OptimisedSchedule]) -> list[OptimisedSchedule]:
    hull: list[OptimisedSchedule] = []
    for each in sorted(schedules, key=lambda each: tuple(each.objectives)):
        if hull and each.objectives[1] >= hull[-1].objectives[1]:
            continue
        while len(hull) > 1 and np.linalg.det(np.diff([x.objectives for x in (*hull[-2:], each)], axis=0)) <= 0:
            hull.pop()
        hull.append(each)
    return hull


def _spread(count: int) -> Floats:
    """Shares of time from 0 to 1, closer together at both ends, where a front is flattest."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2
