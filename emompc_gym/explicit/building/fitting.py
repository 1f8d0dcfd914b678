"""Building a fitted library: drive, solve, fit, and drive again, until it holds up beside the online solver."""

import functools
import itertools
import sys
from dataclasses import asdict
from typing import Any

import numpy as np
from tqdm import tqdm

from ...common.checks import Floats, Integers
from ...common.progress import progress_bar
from ...errors import InputError
from ...pareto.simplex import lattice, resolution_for
from ...pareto.solve import solve_pareto_many
from ...problem.transcription import stage_inequalities
from ..axes import unfolded_bounds
from ..exact.checkpoint import Checkpoint
from ..exact.workers import Workers
from ..fitted import regression
from ..fitted.dial import Dial, are_convex, by_scales, calibrated
from ..fitted.driving import Drive, Driven, Driver
from ..fitted.exact import whole_fronts
from ..fitted.law import FittedLaw
from ..fitted.mirrors import find_images
from ..fitted.network import Network
from ..fitted.practice import practice_for
from ..fitted.regression import Layers, Samples
from ..fitted.settings import FitSettings
from ..fitted.starts import Starts
from ..fitted.teacher import Softening
from ..recipe import Recipe
from ..validation.closed_loop import (
    CONFIDENCE,
    Effort,
    Outcomes,
    behind,
    constraint_spans,
    preferences,
    reach_of,
    shortfall,
    tolerated_violation,
    verify,
)
from .journal import Journal

_SAMPLES_AN_INPUT, _GROWTH = 2000, 1.4  # of the first round, and from round to round
_FIT_STEPS = 3500  # likewise
_LAST_LESSON = 5  # times as many steps, for the fit that is known to be the last
_ROUNDS_UNCHECKED, _USUAL_ROUNDS = 2, 6
_WIDEST_RATIO = 10.0  # of two objectives' weights, in units of their scales: its logarithm
_ASTRAY = 6.0  # times the ranges
_KEPT_POINTS = 500
_PILOT_RUNS = 12


def build_fitted(
    recipe: Recipe, fit: FitSettings, checkpoint: Checkpoint | None, threads: int, client: Any, progress: bool
) -> tuple[FittedLaw, dict[str, Any]]:
    """The law, and the figures of its verification."""
    journal = Journal(checkpoint)
    if progress:
        resuming = f" Resuming with {journal.resumed:,} pieces done." if journal.resumed else ""
        print(
            f"Fitting the {recipe.problem.name} library in {len(recipe.grid)} coordinates.{resuming}", file=sys.stderr
        )
    form = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with progress_bar(progress, total=1, bar_format=form, leave=False) as bar:
        return _Build(recipe, fit, journal, threads, client, bar).run()


class _Build:
    def __init__(
        self, recipe: Recipe, fit: FitSettings, journal: Journal, threads: int, client: Any, bar: tqdm
    ) -> None:
        self.recipe, self.fit, self.journal, self.threads, self.client, self.bar = (
            recipe,
            fit,
            journal,
            threads,
            client,
            bar,
        )
        self.rng, self.practice = np.random.default_rng(fit.seed), practice_for(recipe)
        self.source, self.lessons = self.practice.source, self.practice.lessons
        self.objectives, self.stage = len(recipe.problem.objective_names), "Probing"
        self._begin("", 1)
        self.weighted, self.scales = self._probe()
        self.images = find_images(recipe, threads, self.practice.continuous)
        units = 0.01 * constraint_spans(recipe, "inequality")
        self.softening, self.drivers = Softening(units, units, self.scales), self._workers(None)
        self.teachers = self._workers(self.softening) if len(units) else self.drivers
        self.astray = np.full(len(recipe.grid), _ASTRAY)
        self.tolerated = tolerated_violation(recipe)

    def run(self) -> tuple[FittedLaw, dict[str, Any]]:
        inputs, outputs = len(self.recipe.grid) + self.objectives - 1, len(self.recipe.problem.control_names)
        self.stage = "Calibrating"
        pilot = self._calibrate(None, None)
        width = 32 if inputs * outputs <= 24 and not len(self.softening.units) else 64
        self._narrow_costly_margins(pilot)
        layers: Layers | int = self.lessons.width if self.lessons else width
        network: Any = None
        parts, lost, spent = list[Samples](), None, 0
        for number in itertools.count():
            self.stage = f"Round {number + 1}"
            wanted = round(_SAMPLES_AN_INPUT * min(max(8, inputs), 20) * _GROWTH**number)
            wanted = min(wanted, self.fit.budget - spent) if self.fit.budget else wanted
            parts.append(self._explore(wanted, pilot, network, lost))
            spent, samples = spent + wanted, regression.joined(parts)
            if not len(samples.points):
                raise InputError("the solver fails at every state that was tried; check the problem with solve_pareto")
            is_last = spent >= self.fit.budget if self.fit.budget else number + 1 == _USUAL_ROUNDS
            longer = _LAST_LESSON if self.lessons and is_last else 1
            layers = self._fit(samples, layers, round(longer * _FIT_STEPS * _GROWTH**number))
            network = regression.finished(layers, self.images, samples, np.array(self.recipe.grid.shape) == 1)
            if (number < _ROUNDS_UNCHECKED or self.lessons) and not is_last:
                continue
            dial = self._calibrate(network, pilot)
            # Each check gets half the risk that is left, so that stopping at the first good one flatters no bound.
            figures, lost, worst = self._verify(
                network,
                dial,
                pilot,
                (1 - CONFIDENCE) / 2 ** (1 if self.lessons else max(1, number + 1 - _ROUNDS_UNCHECKED)),
            )
            if is_last or not shortfall(figures | {"failed": 0}, self.fit.tolerance):  # it cannot outdo the solver
                break
            if not self.bar.disable:
                self.bar.write(f"{self.stage}: {figures['missed']}. Going on.", sys.stderr)
            if (figures["excess_cost_bound"] or 0) < 0.75 * self.fit.tolerance and self._tighten(worst):
                parts = [part.rows(~part.constrained) for part in parts]
            if number == _ROUNDS_UNCHECKED + 1:
                layers = width + 32
        kept = samples.rows(self.rng.permutation(len(samples.points))[:_KEPT_POINTS])
        figures |= {"samples": len(samples.points), "margins": self.softening.margins.tolist()}
        return FittedLaw(self.recipe, network, dial, kept.points.astype(float), kept.statuses), figures

    def _begin(self, activity: str, total: int) -> None:
        self.bar.set_description_str(", ".join(filter(None, [self.stage, activity])), refresh=False)
        self.bar.reset(total)

    def _workers(self, softening: Softening | None) -> Workers:
        make = functools.partial(Driver, self.recipe, self.weighted, softening)
        return Workers(make, self.recipe.solver == "native", self.threads, self.client)

    def _probe(self) -> tuple[bool, Floats]:
        """From whole fronts at some starts: whether weighted sums will do, and each objective's scale."""
        recipe, model = self.recipe, self.practice.model

        def located(starts: Starts) -> Floats:
            return model.locate(model.situations(*starts, 0))[0]

        points = located(self.source.usual(48, self.rng))
        if (
            self.fit.start
            and (reach := reach_of(points, unfolded_bounds(recipe.problem, recipe.grid)).min(axis=0)).max() > 2
        ):
            raise InputError(
                f"the start lies far outside the ranges, in {list(recipe.grid)[reach.argmax()]}; widen them"
            )
        if self.fit.start:  # a single start may be at rest, where nothing is at stake
            points = located(self.source.wide(48, self.rng))
        settings = asdict(whole_fronts(recipe))
        found = solve_pareto_many(recipe.problem, points, recipe.solver, threads=self.threads, **settings)
        if not (fronts := [front for front in found if front.status.feasible]):
            commonest = max((front.status for front in found), key=[front.status for front in found].count)
            raise InputError(f"no start has a feasible control; most are {commonest.name}: {commonest.message}")
        ranges = np.mean([np.ptp(front.objectives, axis=0) for front in fronts], axis=0)
        sizes = np.mean([np.abs(front.objectives).max(axis=0) for front in fronts], axis=0)
        weighted = bool(recipe.settings.weights) or (recipe.dial == (0, 1) and are_convex(fronts))
        return weighted, np.where(ranges > 0, ranges, np.where(sizes > 0, sizes, 1))

    def _drive(self, activity: str, workers: Workers, drives: list[Drive]) -> Driven:
        self._begin(activity, len(drives))
        parts = self.journal.each(Driven, workers, drives, self.bar.update)
        return Driven._make(map(np.concatenate, zip(*parts, strict=True)))

    def _episodes(
        self, activity: str, starts: Starts, rows: Integers, places: Floats, network: Network | None
    ) -> Driven:
        """Under the network, or under the solver if there is none."""
        size = 512 if network else 16
        pieces = (slice(first, first + size) for first in range(0, len(rows), size))
        drives = [
            Drive(starts.rows(rows[each]), places[each, np.newaxis], self.source.steps, network) for each in pieces
        ]
        return self._drive(activity, self.drivers, drives)

    def _calibrate(self, network: Network | None, pilot: Dial | None) -> Dial:
        """First roughly, by the solver; then finely and within that `pilot`, by the network."""
        if self.objectives > 2:
            if pilot:
                return pilot
            places = by_scales(self.scales, self.weighted).places(np.eye(self.objectives))
        elif pilot:
            ends = pilot.ends
            places = ((pilot.places(np.linspace([1, 0], [0, 1], 33))[:, 0] + np.linspace(*ends, 33)) / 2)[:, np.newaxis]
        else:
            places = np.linspace(*self._widest_places(), 15)[:, np.newaxis]
        count = _PILOT_RUNS if network is None else self.practice.dial_runs
        rows, starts = np.tile(np.arange(count), len(places)), self.source.usual(count, self.rng)
        driven = self._episodes("the dial", starts, rows, places.repeat(count, axis=0), network)
        found = driven.objectives.reshape(len(places), count, -1)
        if network is None:  # the loop may go well beyond the ranges that its starts come from
            self.astray = np.fmax(self.astray, _ASTRAY / 2 * np.quantile(driven.reach, 0.9, axis=0))
        if self.objectives == 2:
            ends_given = bool(self.recipe.settings.weights) or self.recipe.dial != (0, 1)
            return calibrated(places[:, 0], found, self.weighted, trim=not ends_given)
        ranges = np.ptp(found[:, np.isfinite(found).all(axis=(0, 2))].sum(axis=1), axis=0)
        return by_scales(ranges if (ranges > 0).all() else self.scales, self.weighted)

    def _widest_places(self) -> tuple[float, float]:
        if not self.weighted:
            return self.recipe.dial[0], self.recipe.dial[-1]
        level, weights = np.log(self.scales[0] / self.scales[1]), self.recipe.settings.weights or (0, 1)
        low, high = (
            np.log(w / (1 - w)) if 0 < w < 1 else level + (2 * w - 1) * _WIDEST_RATIO for w in (weights[0], weights[-1])
        )
        return low, max(low, high)

    def _narrow_costly_margins(self, pilot: Dial) -> None:
        """Where the best control rides a constraint, the usual margin alone may cost more than the tolerance."""
        if not len(self.softening.units):
            return
        places = pilot.places(lattice(self.objectives, resolution_for(self.objectives, 7)))
        starts = self.source.usual(_PILOT_RUNS, self.rng)
        drives = [Drive(starts, np.tile(place, (_PILOT_RUNS, 1, 1)), self.source.steps) for place in places]

        def drive(workers: Workers) -> Floats:
            return self._drive("margins", workers, drives).objectives.reshape(len(places), _PILOT_RUNS, -1)

        exact = drive(self.drivers)
        for _ in range(2):
            taught = drive(self.teachers)
            if not (whole := np.isfinite(exact + taught).all(axis=(0, 2))).any():
                return
            own, front = (each[:, whole].mean(axis=1) for each in (taught, exact))
            if (behind(own, front) - behind(front, front)).max() < self.fit.tolerance / 2:
                return
            self.softening = self.softening._replace(margins=self.softening.margins / 5)
            self.teachers = self._workers(self.softening)

    def _explore(self, count: int, pilot: Dial, network: Network | None, lost: Starts | None) -> Samples:
        """Short runs show many starts, and long ones where the loop ends up. Some begin where one was `lost`."""
        drives, left, longest = [], count, self.source.steps
        while left > 0:
            if self.lessons:
                steps, parts, stride = longest, 6, self.lessons.stride if network else 1
                worth = self.lessons.usual_steps // stride
            else:
                worth = steps = min(left, round(np.exp(self.rng.uniform(*np.log([min(longest, 8), longest])))))
                parts, stride = 2, 1
            runs = min(-(-left // worth), max(8 * stride, 1200 // worth))
            starts = self.source.wide(runs, self.rng)
            for array, again in zip(starts, lost or (), strict=False):
                array[2::8] = again[self.rng.integers(len(again), size=len(array[2::8]))]
            places = pilot.places(preferences(self.objectives, parts * runs, self.rng)).reshape(runs, parts, -1)
            places[::2] = places[::2, :1]  # in the other runs, the dial is turned on the way
            if self.objectives == 2:
                places[::6] = self.rng.uniform(*pilot.ends, (len(places[::6]), 1, 1))
            drives.append(Drive(starts, places, steps, network, int(self.rng.integers(2**63)), self.astray, stride))
            left -= runs * worth
        return self._drive("solving", self.teachers, drives).samples.rows(slice(count))

    def _fit(self, samples: Samples, start: Layers | int, steps: int) -> Layers:
        self._begin("fitting", steps)
        rng = self.rng.spawn(1)[0]  # a resumed build draws nothing from it
        emphasis, tick = self.lessons.emphasis if self.lessons else (1,), self.bar.update
        fit = functools.partial(
            regression.fit, samples, self.images, steps=steps, rng=rng, tick=tick, emphasis=emphasis
        )
        return self.journal.once(Layers, lambda piece: fit(piece[0]), (start, samples))

    def _verify(
        self, network: Network, dial: Dial, pilot: Dial, risk: float
    ) -> tuple[dict[str, Any], Starts | None, Floats]:
        """The figures, the starts of the lost runs, and their worst violation of each of a step's constraints."""
        usual = self.practice.effort
        starts, seen = self.source.usual(usual.runs + usual.starts, self.rng), []
        random = self.fit.start is None or starts.series.size > 0 or np.ptp(starts.parameters, axis=0).any()

        def runs(solver: bool, rows: Integers, weights: Floats) -> Outcomes:
            seen.append(self._episodes("verifying", starts, rows, dial.places(weights), None if solver else network))
            return Outcomes(seen[-1].objectives, seen[-1].violations.max(axis=1, initial=0), seen[-1].reach)

        effort = usual if random else Effort(101, 1, random=False)
        figures, lost = verify(runs, self.objectives, effort, self.tolerated, risk, self.rng)
        figures |= {"source": self.practice.description, "tolerance": self.fit.tolerance}
        figures |= {"losses": self.fit.losses} if self.fit.losses else {}
        figures["span"] = self._span(starts.rows(slice(effort.starts)), network, dial, pilot)
        figures["missed"] = shortfall(figures, self.fit.tolerance)
        worst = np.quantile(seen[0].violations[lost], 0.9, axis=0) if len(lost) else 0 * seen[0].violations[0]
        return figures, starts.rows(lost) if len(lost) else None, worst

    def _span(self, starts: Starts, network: Network, dial: Dial, pilot: Dial) -> float:
        """The least share of an objective's range under the solver that the dial covers. A poor fit may shrink it."""
        count, ends = len(starts.states), np.eye(self.objectives)
        rows = np.tile(np.arange(count), len(ends))
        found = np.array(
            [
                self._episodes("verifying", starts, rows, each.places(ends).repeat(count, axis=0), driver).objectives
                for each, driver in ((dial, network), (pilot, None))
            ]
        ).reshape(2, len(ends), count, -1)
        sums = found[:, :, np.isfinite(found).all(axis=(0, 1, 3))].sum(axis=2)
        own, exact = np.ptp(sums, axis=1)
        at_stake = exact > 0.01 * np.abs(sums[1]).max(axis=0)
        return round(float((own[at_stake] / exact[at_stake]).min(initial=1)), 3)

    def _tighten(self, violations: Floats) -> bool:
        """Move the inequalities that were broken further inwards. Says whether any was."""
        (units, margins, _), sources = self.softening, stage_inequalities(self.recipe.problem)
        np.maximum.at(needed := np.zeros(len(units)), sources, violations[: len(sources)])
        if not (broken := needed > self.tolerated).any():
            return False
        self.softening = self.softening._replace(
            margins=margins + broken * np.minimum(needed - self.tolerated / 2, units)
        )
        self.teachers = self._workers(self.softening)
        return True
