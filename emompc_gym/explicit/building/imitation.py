"""Imitating the solver by DAgger (Ross, Gordon and Bagnell, 2011): it labels the states that the network reaches."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from ...common.copies import joined
from ...pareto.status import Status
from ..fitted import regression
from ..fitted.mirrors import Image
from ..fitted.network import Network
from ..fitted.regression import Emphasis, Layers, Samples
from ..fitted.teacher import Softening
from ..loop.base import ClosedLoop
from ..loop.pieces import Exploration
from ..loop.pool import DriverPool, Job
from ..loop.rest import held, settling_steps
from ..validation.closed_loop import preferences
from .calibration import Pilot
from .critical import critical_starts

_AT_REST, _STEPS_AT_REST, _RUNS_AT_REST = 0.2, 2, 300  # the share of the examples; and their runs, in each piece
_CRITICAL, _REPLAYS = 0.6, 4  # the most of the other examples; and of the runs from each such start
_RARE = 0.1  # of the solves
_SHORTEST_RUN, _EXAMPLES_A_PIECE = 8, 1200


def demonstrate(
    pools: Sequence[DriverPool],
    count: int,
    pilot: Pilot,
    network: Network | None,
    softening: Softening | None,
    rng: np.random.Generator,
) -> Samples:
    """Examples, in equal parts from each loop.

    Where the loop comes to rest, the teacher is the problem itself, since a margin would move that place.
    """
    found = []
    if network and pools[-1].loop.is_endless and (resting := round(_AT_REST * count)):
        found.append(pools[-1].explore(list(_at_rest(pools[-1].loop, resting, pilot, network, rng)), None))
        found[0] = found[0].rows(slice(resting))
    share = -(-(count - sum(len(each.points) for each in found)) // len(pools))
    for pool in pools:
        pieces = list(_critical(pool, round(_CRITICAL * share), pilot, network, rng)) if network else []
        left = share - sum(each.steps * len(each.positions) for each in pieces)
        pieces += _explorations(pool.loop, left, pilot, network, rng)
        found.append(pool.explore(pieces, softening).rows(slice(share)))
    samples = joined(found)
    # A solve that stops early may be anywhere. But with kinks in the problem, many stop just short of the minimum.
    is_unfinished = samples.statuses == Status.NOT_CONVERGED
    return samples.rows(~is_unfinished) if is_unfinished.sum() < _RARE * len(is_unfinished) else samples


def _at_rest(
    loop: ClosedLoop, count: int, pilot: Pilot, network: Network, rng: np.random.Generator
) -> Iterator[Exploration]:
    for _ in range(0, count, _RUNS_AT_REST * _STEPS_AT_REST):
        starts, seed = held(loop.wide_starts(_RUNS_AT_REST, rng)), int(rng.integers(2**63))
        positions = pilot.dial.positions(preferences(len(pilot.dial.tables), _RUNS_AT_REST, rng))[:, np.newaxis]
        yield Exploration(starts, positions, _STEPS_AT_REST, network, seed, pilot.max_reach, 1, settling_steps(loop))


def _critical(
    pool: DriverPool, count: int, pilot: Pilot, network: Network, rng: np.random.Generator
) -> Iterator[Exploration]:
    if not (pool.loop.is_endless and (critical := critical_starts(pool, network, pilot.dial, rng))):
        return
    (cases, steps), at_once = critical, max(8, _EXAMPLES_A_PIECE // critical.steps)
    rows = rng.permutation(np.arange(len(cases.weights)).repeat(_REPLAYS))[: count // steps]
    for first in range(0, len(rows), at_once):
        starts, weights = cases.rows(rows[first : first + at_once])
        positions = pilot.dial.positions(weights)[:, np.newaxis]
        yield Exploration(starts, positions, steps, network, int(rng.integers(2**63)), pilot.max_reach, 1)


def _explorations(
    loop: ClosedLoop, count: int, pilot: Pilot, network: Network | None, rng: np.random.Generator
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
    emphasis: Emphasis,
    rng: np.random.Generator,
) -> Layers:
    """`start` is the last fit, or the width of a new network."""
    job.begin("fitting", steps)
    own_rng = rng.spawn(1)[0]  # a resumed build draws nothing from it
    fitted = functools.partial(regression.fit, steps=steps, rng=own_rng, tick=job.bar.update, emphasis=emphasis)
    return job.journal.once(Layers, lambda piece: fitted(samples, images, piece[0]), (start, samples))
