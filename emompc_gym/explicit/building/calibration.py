"""Calibrating a fitted library's dial in closed loop: roughly by the solver, and then finely by the network.

With two objectives, the same starts are driven at many trade-offs. Those that are dominated are dropped, and so are
extremes where almost nothing more is gained. After polishing, so is an end where the solver's results hardly follow the
weights, if the network reaches as far without it. With more objectives, each is only scaled by its range.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.checks import Floats
from ..fitted.dial import Dial, by_scales, calibrated, spaced
from ..fitted.network import Network
from ..loop.base import Starts
from ..loop.pieces import EpisodeResults
from ..loop.pool import DriverPool
from ..recipe import Recipe

PILOT_RUNS = 12
_COARSE, _FINE = 15, 33  # positions on the dial
_WIDEST_RATIO = 10.0  # of two objectives' weights, in units of their scales: its logarithm
_MAX_REACH = 6.0  # times the ranges
_NUMB_END, _NUMB_STRETCH = 0.04, 0.12  # a share of rho at an end, which takes up more than that share of the positions
_HOPELESS = 5.0  # times its tolerance. A run that breaks a constraint by more would drown the others' costs


class Pilot(NamedTuple):
    dial: Dial
    max_reach: Floats  # in each coordinate. A run that goes further has diverged


def by_solver(pools: Sequence[DriverPool], scales: Floats, rng: np.random.Generator) -> Pilot:
    recipe, weighted = pools[0].recipe, bool(pools[0].weighted)
    if (spacing := pools[0].loop.training.spacing) and recipe.settings.weights:
        low, high = _widest_positions(recipe, weighted, scales)
        return Pilot(spaced(low + (high - low) * np.array(spacing), weighted), np.full(len(recipe.grid), _MAX_REACH))
    if len(scales) > 2:
        positions = by_scales(scales, weighted).positions(np.eye(len(scales)))
    else:
        positions = np.linspace(*_widest_positions(recipe, weighted, scales), _COARSE)[:, np.newaxis]
    objectives, reach = _sweep(pools, positions, PILOT_RUNS, None, rng)
    # The loop may go well beyond the ranges that its starts come from.
    max_reach = np.fmax(_MAX_REACH, _MAX_REACH / 2 * np.quantile(reach, 0.9, axis=0))
    if len(scales) == 2:
        objectives = objectives if pools[0].loop.training.dial_runs else objectives[:, :0]
        return Pilot(_evened(recipe, positions, objectives, weighted), max_reach)
    ranges = np.ptp(objectives[:, np.isfinite(objectives).all(axis=(0, 2))].sum(axis=1), axis=0)
    return Pilot(by_scales(ranges if (ranges > 0).all() else scales, weighted), max_reach)


def by_network(pools: Sequence[DriverPool], network: Network, pilot: Dial, rng: np.random.Generator) -> Dial:
    """Within the pilot's ends. With more than two objectives, the pilot stands."""
    if len(pilot.tables) > 2 or not pools[0].loop.training.dial_runs:
        return pilot
    positions = spread_out(pilot).positions(np.linspace([1, 0], [0, 1], _FINE))
    objectives, _ = _sweep(pools, positions, pools[0].loop.training.dial_runs, network, rng)
    return _evened(pools[0].recipe, positions, objectives, pilot.weighted)


def spread_out(dial: Dial, ends: Floats | None = None) -> Dial:
    """With two objectives, halfway to one that is even in the positions; and within those ends."""
    if len(dial.tables) > 2:
        return dial
    low, high = dial.ends if ends is None else ends
    table = (dial.tables[1].clip(low, high) + np.linspace(low, high, dial.tables.shape[1])) / 2
    return dial._replace(tables=np.array([dial.tables[0], table]))


def after_polishing(
    pools: Sequence[DriverPool], network: Network, imitation: Network, dial: Dial, rng: np.random.Generator
) -> Dial:
    """Within the imitation's `dial`. It leaves out an end that the imitation hardly follows, and that it does not need.

    There the solver's horizon decides and not the weights, and for a polished network the episode's length would.
    """
    if not pools[0].loop.training.dial_runs:
        return dial
    if len(dial.tables) > 2 or _has_given_ends(pools[0].recipe):
        return by_network(pools, network, spread_out(dial), rng)
    ends, inner = np.array(dial.ends), dial.positions(np.abs(np.eye(2) - _NUMB_END))[:, 0]
    starts = pools[0].loop.usual_starts(pools[0].loop.training.dial_runs, rng)
    own, other = _summed(pools[0], starts, [(network, inner[:, np.newaxis]), (imitation, ends[:, np.newaxis])])
    is_reached = np.diag(own) <= np.diag(other) + _NUMB_END * np.ptp(other, axis=0)
    is_numb = np.abs(inner - ends) > _NUMB_STRETCH * np.ptp(ends)
    return by_network(pools, network, spread_out(dial, np.where(is_numb & is_reached, inner, ends)), rng)


def span(pool: DriverPool, count: int, network: Network, dial: Dial, pilot: Dial, rng: np.random.Generator) -> float:
    """The least share of an objective's range under the solver that the dial covers. A poor fit may shrink it.

    An end that beats the solver's, under the solver's weights there, covers that end.
    """
    starts, ends = pool.loop.usual_starts(count, rng), np.eye(len(dial.tables))
    own, exact = _summed(pool, starts, [(network, dial.positions(ends)), (None, pilot.positions(ends))])
    is_beaten = (pilot.goals(ends) * (own - exact)).sum(axis=1) <= 0
    covered, whole = np.ptp(np.vstack([own, exact[is_beaten]]), axis=0), np.ptp(exact, axis=0)
    at_stake = whole > 0.01 * np.abs(exact).max(axis=0)
    return round(float((covered[at_stake] / whole[at_stake]).min(initial=1)), 3)


def _summed(pool: DriverPool, starts: Starts, laws: Sequence[tuple[Network | None, Floats]]) -> Floats:
    """(laws, their positions, objectives), over the starts that all get through from."""
    objectives = np.array([hopeful_objectives(pool, pool.sweep("the dial", starts, at, law)) for law, at in laws])
    return objectives[:, :, np.isfinite(objectives).all(axis=(0, 1, 3))].sum(axis=2)


def _sweep(
    pools: Sequence[DriverPool], positions: Floats, count: int, network: Network | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The same starts at each position: (positions, runs, objectives), and each run's reach.

    It is in the first loop in which some run gets through at all positions, since the others cannot be compared.
    """
    for pool in pools:
        results = pool.sweep("the dial", pool.loop.usual_starts(count, rng), positions, network)
        if np.isfinite(objectives := hopeful_objectives(pool, results)).all(axis=(0, 2)).any():
            break
    return objectives, np.concatenate(results.reach)


def hopeful_objectives(pool: DriverPool, results: EpisodeResults) -> Floats:
    """Of a sweep, with NaN for runs that are far beyond a constraint; unless that leaves no start."""
    is_hopeless = (results.violations > _HOPELESS * np.array(list(pool.loop.tolerances.values()))).any(axis=2)
    if is_hopeless.any(axis=0).all():
        return results.objectives
    return np.where(is_hopeless[..., np.newaxis], np.nan, results.objectives)


def _evened(recipe: Recipe, positions: Floats, objectives: Floats, weighted: bool) -> Dial:
    return calibrated(positions[:, 0], objectives, weighted, trim=not _has_given_ends(recipe))


def _has_given_ends(recipe: Recipe) -> bool:
    return bool(recipe.settings.weights) or recipe.dial != (0, 1)


def _widest_positions(recipe: Recipe, weighted: bool, scales: Floats) -> tuple[float, float]:
    if not weighted:
        return recipe.dial[0], recipe.dial[-1]
    level, weights = np.log(scales[0] / scales[1]), recipe.settings.weights or (0, 1)
    low, high = (
        np.log(w / (1 - w)) if 0 < w < 1 else level + (2 * w - 1) * _WIDEST_RATIO for w in (weights[0], weights[-1])
    )
    return low, max(low, high)
