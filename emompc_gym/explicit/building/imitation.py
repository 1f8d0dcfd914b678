"""Imitating the solver by DAgger (Ross, Gordon and Bagnell, 2011): it labels the states that the network reaches."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...common.checks import Floats
from ...pareto.simplex import lattice, resolution_for
from ..fitted import regression
from ..fitted.dial import Dial
from ..fitted.mirrors import Image
from ..fitted.network import Network
from ..fitted.regression import Layers, Samples
from ..fitted.settings import FitSettings
from ..fitted.teacher import Softening
from ..loop.base import ClosedLoop, Starts, Training
from ..loop.driving import Exploration
from ..loop.pool import DriverPool, Job
from ..loop.verdict import Verdict
from ..recipe import Recipe
from ..validation.closed_loop import behind, constraint_spans, preferences
from .calibration import PILOT_RUNS, Pilot

_EXAMPLES_AN_INPUT, _GROWTH = 2000, 1.4  # of the first round, and from round to round
_FIT_STEPS = 3500  # likewise
_USUAL_ROUNDS = 6
_FIRST_MARGIN = 0.01  # of what an inequality spans
_SHORTEST_RUN, _EXAMPLES_A_PIECE = 8, 1200


class Round(NamedTuple):
    number: int  # from 0
    examples: int  # new ones
    fit_steps: int
    is_last: bool


def rounds(recipe: Recipe, fit: FitSettings, training: Training) -> Iterator[Round]:
    spent = 0
    for number in itertools.count():
        examples = round(_EXAMPLES_AN_INPUT * min(max(8, _inputs(recipe)), 20) * _GROWTH**number)
        examples = min(examples, fit.budget - spent) if fit.budget else examples
        spent += examples
        is_last = spent >= fit.budget if fit.budget else number + 1 == _USUAL_ROUNDS
        longer = training.last_fit if is_last else 1
        yield Round(number, examples, round(longer * _FIT_STEPS * _GROWTH**number), is_last)


def _inputs(recipe: Recipe) -> int:
    return len(recipe.grid) + len(recipe.problem.objective_names) - 1


def usual_width(recipe: Recipe) -> int:
    is_small = _inputs(recipe) * len(recipe.problem.control_names) <= 24
    return 32 if is_small and not recipe.problem.functions["inequality"].numel_out(0) else 64


def first_margins(
    pool: DriverPool, pilot: Dial, scales: Floats, tolerance: float, rng: np.random.Generator
) -> Softening | None:
    """Where the best control rides a constraint, the usual margin alone may cost more than the tolerance."""
    units = _FIRST_MARGIN * constraint_spans(pool.recipe, "inequality")
    if not len(units):
        return None
    positions = pilot.positions(lattice(len(scales), resolution_for(len(scales), 7)))
    starts, rows = pool.loop.usual_starts(PILOT_RUNS, rng), np.tile(np.arange(PILOT_RUNS), len(positions))

    def objectives(softening: Softening | None) -> Floats:
        results = pool.episodes("margins", starts, rows, positions.repeat(PILOT_RUNS, axis=0), None, softening)
        return results.objectives.reshape(len(positions), PILOT_RUNS, -1)

    exact, softening = objectives(None), Softening(units, units, scales)
    for _ in range(2):
        taught = objectives(softening)
        if not (whole := np.isfinite(exact + taught).all(axis=(0, 2))).any():
            break
        own, front = (each[:, whole].mean(axis=1) for each in (taught, exact))
        if (behind(own, front) - behind(front, front)).max() < tolerance / 2:
            break
        softening = softening._replace(margins=softening.margins / 5)
    return softening


def wider_margins(softening: Softening, verdict: Verdict) -> Softening | None:
    """With the inequalities that the lost runs broke moved further inwards. None if they broke none."""
    tolerated = verdict.figures["violation_tolerance"]
    if not len(verdict.lost) or not ((needed := np.quantile(verdict.excesses, 0.9, axis=0)) > tolerated).any():
        return None
    more = np.where(needed > tolerated, np.minimum(needed - tolerated / 2, softening.units), 0)
    return softening._replace(margins=softening.margins + more)


def demonstrate(
    pools: Sequence[DriverPool],
    count: int,
    pilot: Pilot,
    network: Network | None,
    softening: Softening | None,
    lost: Starts | None,
    rng: np.random.Generator,
) -> Samples:
    """Examples, in equal parts from each loop. Some runs in the first begin where one was `lost`."""
    found, share = [], -(-count // len(pools))
    for pool in pools:
        pieces = _explorations(pool.loop, share, pilot, network, lost if pool is pools[0] else None, rng)
        found.append(pool.explore(list(pieces), softening).rows(slice(share)))
    return regression.joined(found)


def _explorations(
    loop: ClosedLoop, count: int, pilot: Pilot, network: Network | None, lost: Starts | None, rng: np.random.Generator
) -> Iterator[Exploration]:
    """Short runs show many starts, and long ones where the loop ends up."""
    dial, stride = pilot.dial, loop.training.stride if network else 1
    while count > 0:
        if loop.training.run_length:
            steps, examples, parts = loop.steps, loop.training.run_length // stride, 6
        else:
            length = np.exp(rng.uniform(*np.log([min(loop.steps, _SHORTEST_RUN), loop.steps])))
            steps = examples = min(count, round(length))
            parts = 2
        runs = min(-(-count // examples), max(8 * stride, _EXAMPLES_A_PIECE // examples))
        starts = loop.wide_starts(runs, rng)
        for array, again in zip(starts, lost or (), strict=False):
            array[2::8] = again[rng.integers(len(again), size=len(array[2::8]))]
        positions = dial.positions(preferences(len(dial.tables), parts * runs, rng)).reshape(runs, parts, -1)
        positions[::2] = positions[::2, :1]  # in the other runs, the dial is turned on the way
        if len(dial.tables) == 2:
            positions[::6] = rng.uniform(*dial.ends, (len(positions[::6]), 1, 1))
        yield Exploration(starts, positions, steps, network, int(rng.integers(2**63)), pilot.max_reach, stride)
        count -= runs * examples


def fit(
    job: Job,
    samples: Samples,
    images: list[Image],
    start: Layers | int,
    steps: int,
    emphasis: Sequence[float],
    rng: np.random.Generator,
) -> Layers:
    """`start` is the last fit, or the width of a new network."""
    job.begin("fitting", steps)
    own_rng = rng.spawn(1)[0]  # a resumed build draws nothing from it
    fitted = functools.partial(regression.fit, steps=steps, rng=own_rng, tick=job.bar.update, emphasis=emphasis)
    return job.journal.once(Layers, lambda piece: fitted(samples, images, piece[0]), (start, samples))
