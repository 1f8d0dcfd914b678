"""A search for bad starts. They are no random sample, so they count in no statistics."""

import numpy as np

from ...common.checks import Floats
from ...common.copies import joined
from ..validation.limits import constraint_spans
from .base import Region
from .pieces import EpisodeResults
from .trial import LOST, Cases, Trial

_CLIMBS = (0.4, 0.2, 0.1)  # shares of the way to another start
_ELITE, _BISECTIONS = 8, 3  # one start in so many is climbed from


def search(trial: Trial, region: Region, count: int, budget: int, rng: np.random.Generator) -> tuple[Cases, int]:
    """The lost starts that it finds, and how many runs it took. It begins with `count` on the region's edges.

    It climbs towards the limits from those that come closest. It then moves half of the starts that break one towards
    starts that break none, since the solver saves those that only just do.
    """
    cases, spans = trial.cases(region.edges(count, rng), rng), constraint_spans(trial.pool.recipe, "inequality")
    results, driven = trial.by_agent("searching", cases), count
    for share in _CLIMBS:
        closeness = np.where(trial.is_doubtful(results), -np.inf, _closeness(results, spans))
        elite = cases.rows(np.argsort(-closeness, kind="stable")[: -(-count // _ELITE)].repeat(2))
        moved = elite._replace(starts=region.between(elite.starts, region.edges(len(elite.weights), rng), share))
        cases, results = joined([cases, moved]), joined([results, trial.by_agent("searching", moved)])
        driven += len(moved.weights)

    is_doubtful = trial.is_doubtful(results)
    bad, good = rng.permutation(np.flatnonzero(is_doubtful))[: -(-count // 4)], np.flatnonzero(~is_doubtful)
    worst, own = cases.rows(bad), results.rows(bad)
    if len(bad) > 1 and len(good):
        rows = np.arange(1, len(bad), 2)
        safe = cases.starts.rows(rng.choice(good, len(rows)))
        for share in 0.5 ** np.arange(1, _BISECTIONS + 1):
            tried = Cases(region.between(worst.starts.rows(rows), safe, share), worst.weights[rows])
            still = trial.is_doubtful(found := trial.by_agent("searching", tried))
            worst = joined([worst, tried]).rows(_replaced(len(bad), rows, still))
            own, driven = joined([own, found]).rows(_replaced(len(bad), rows, still)), driven + len(rows)
    return worst.rows(trial.judged(worst, own, budget) == LOST), driven


def _closeness(results: EpisodeResults, spans: Floats) -> Floats:
    """To breaking an inequality; without any, how far it swings out."""
    return (results.excesses / spans).max(axis=1) if len(spans) else results.reach.max(axis=1)


def _replaced(count: int, rows: np.ndarray, where: np.ndarray) -> np.ndarray:
    """The numbers of `count` rows, with some of `rows` replaced by their copies, which follow them."""
    numbers = np.arange(count)
    numbers[rows[where]] = count + np.flatnonzero(where)
    return numbers
