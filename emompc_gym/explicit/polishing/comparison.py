"""Whether a polished network does harm, beside the imitation that it came from. Both drive the same runs.

It may lose more runs only by one standard deviation of the paired difference, since no two networks lose just the same.
It may lie behind the imitation's front by a quarter of the tolerance. Both must also hold in episodes three times as
long, if the loop can go on. Its dial may step back by 0.5% of a range, and have steps of 2.5 times the mean. It may
rest further from the solver by 0.12% of a range.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...common.checks import Floats
from ...pareto.simplex import lattice, resolution_for
from ..fitted.dial import Dial
from ..loop import effort
from ..loop.rest import is_at_rest, rest_figures, settled
from ..loop.trial import Cases, Trial
from ..validation.closed_loop import behind
from ..validation.report import REST_TOLERANCE
from .runs import LONGER

_LENGTH = effort.Length(steps=1_000_000, runs=10_000, seconds=0)
_LEVELS, _RESTING = 11, 96  # of the dial; and runs that are to come to rest
_FRONT_SHARE, _SURER = 0.25, 5  # of the runs that count losses; and times as many, for a second look
_SAME_REST = 0.6 * REST_TOLERANCE
_AT_STAKE = 0.05  # of an objective: the least that its range counts as
_STEP_BACK, _LONG_STEP = 0.005, 2.5  # of an objective's range; and times the mean step


class Pair(NamedTuple):
    polished: Trial
    imitation: Trial


def harms(pair: Pair, allowed_cost: float, rng: np.random.Generator) -> Iterator[str]:
    """What is worse, in the order of how quickly that is found. `allowed_cost` is a share."""
    loop = pair.polished.pool.loop
    count = effort.affordable_runs(loop, _LENGTH)
    cases = pair.polished.cases(loop.checked_starts(count, rng), rng)
    for times in (1, LONGER) if loop.is_endless else (1,):
        where, steps = f" in episodes {times} times as long" if times > 1 else "", times * loop.steps
        some = cases.rows(slice(max(1, count // times**2)))
        if _loses_more(pair, some, steps):
            yield f"it lost more runs{where}"
        own, other = _fronts(pair, len(some.weights), steps, rng)
        if own.size and _lag(own, other) > allowed_cost:  # perhaps by the chance of a few starts
            own, other = _fronts(pair, _SURER * len(some.weights), steps, rng)
        if own.size and (lag := _lag(own, other)) > allowed_cost:
            yield f"it cost {lag:.1%} more at some rho{where}"
        is_calibrated = own.size and own.shape[1] == 2 and loop.training.dial_runs
        if is_calibrated and times == 1 and _is_less_even(own, other):
            yield "its dial was less even"


def extra_cost(pair: Pair, rng: np.random.Generator) -> float | None:
    """As a share, at the worst rho: under the dial's weights, where those apply. None if no run tells."""
    loop, dial = pair.polished.pool.loop, pair.polished.dial
    own, other = _fronts(pair, _SURER * effort.affordable_runs(loop, _LENGTH), loop.steps, rng)
    if not own.size:
        return None
    if not (dial and dial.weighted and loop.ruled_by_problem and (other > 0).all()):
        return _lag(own, other)
    weights = dial.goals(_levels(own.shape[1]))
    return float(((weights * own).sum(axis=1) / (weights * other).sum(axis=1)).max() - 1)


def rests_elsewhere(pair: Pair, rng: np.random.Generator) -> bool:
    cases = pair.polished.cases(pair.polished.pool.loop.checked_starts(_RESTING, rng), rng)

    def offset(trial: Trial) -> float:
        return rest_figures(trial, cases)["usual_rest_offset"] or 0

    return (own := offset(pair.polished)) > _SAME_REST and own > offset(pair.imitation)


def places_of_rest(trial: Trial, dial: Dial, rng: np.random.Generator) -> Floats:
    """A row for each run that settles: its point, and its position on the dial."""
    count = max(_RESTING, effort.affordable_runs(trial.pool.loop, _LENGTH) // 10)
    cases, _, results = settled(trial, trial.cases(trial.pool.loop.checked_starts(count, rng), rng))
    return np.hstack([results.lowest, dial.positions(cases.weights)])[is_at_rest(results, trial.bounds)]


def _loses_more(pair: Pair, cases: Cases, steps: int) -> bool:
    """By more than one standard deviation of the paired difference, since no two networks lose just the same runs."""
    own, other = (trial.is_doubtful(trial.by_agent("comparing", cases, steps=steps)) for trial in pair)
    return bool(own.sum() - other.sum() > math.sqrt((own != other).sum()))


def _levels(objectives: int) -> Floats:
    return lattice(objectives, resolution_for(objectives, _LEVELS))


def _fronts(pair: Pair, runs: int, steps: int, rng: np.random.Generator) -> Floats:
    """Each one's mean objectives along its dial, from starts that both keep everywhere. Empty if there are none.

    It drives a share of so many `runs`.
    """
    levels = _levels(pair.polished.objectives)
    count = max(1, round(_FRONT_SHARE * runs / len(levels)))
    starts = pair.polished.pool.loop.checked_starts(count, rng)
    each = Cases(starts.rows(np.tile(np.arange(count), len(levels))), levels.repeat(count, axis=0))
    results = [trial.by_agent("comparing", each, steps=steps) for trial in pair]
    is_broken = np.array([trial.is_broken(found) for trial, found in zip(pair, results, strict=True)])
    if not (is_kept := ~is_broken.reshape(-1, count).any(axis=0)).any():
        return np.zeros((2, 0))
    return np.array([found.objectives.reshape(len(levels), count, -1)[:, is_kept].mean(axis=1) for found in results])


def _lag(own: Floats, other: Floats) -> float:
    """By what share one front is behind another, where it is most so. A front that is not convex is behind itself."""
    return float(behind(own, other).max() - behind(other, other).max())


def _is_less_even(own: Floats, other: Floats) -> bool:
    if np.prod(other[-1] - other[0]) >= 0:  # the other dial trades nothing, as under a delay that makes it swing
        return False
    ranges = [np.maximum(np.ptp(each, axis=0), _AT_STAKE * np.abs(each).max(axis=0) + 1e-300) for each in (own, other)]
    steps = [np.diff(each, axis=0) * [-1, 1] / size for each, size in zip((own, other), ranges, strict=True)]
    steps = [each * np.sign(each.sum()) for each in steps]
    goes_back = -steps[0].min() > max(_STEP_BACK, -steps[1].min())
    return bool(goes_back or steps[0].max() > max(_LONG_STEP / len(steps[0]), 1.2 * steps[1].max()))
