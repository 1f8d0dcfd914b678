"""The starts from which a network has most to learn. Its own runs find them, at a fraction of the solver's cost."""

from typing import NamedTuple

import numpy as np

from ..fitted.dial import Dial
from ..fitted.network import Network
from ..loop.pool import DriverPool
from ..loop.trial import Cases, Trial

_STEPS, _MOST_RUNS = 1_500_000, 12_000  # that it drives
_NEARLY, _FAR = 0.4, 6.0  # times a constraint's tolerance
_FEWEST_OTHERS = 32
_AFTERMATH = 5  # steps


class Critical(NamedTuple):
    cases: Cases
    steps: int  # within which most of them go wrong


def critical_starts(pool: DriverPool, network: Network, dial: Dial, rng: np.random.Generator) -> Critical | None:
    """Those from which it just breaks a constraint, or nearly; and fewer of the worse, which may be unrecoverable."""
    loop, trial = pool.loop, Trial(pool, network, dial)
    cases = trial.cases(loop.wide_starts(min(_MOST_RUNS, _STEPS // loop.steps), rng), rng)
    results, tolerances = trial.by_agent("searching", cases), np.array(list(loop.tolerances.values()))
    worst = (results.violations[:, : len(tolerances)] / tolerances).max(axis=1, initial=0)
    is_near = (worst > _NEARLY) & (worst < _FAR) & (results.failures == "")
    near, others = np.flatnonzero(is_near), np.flatnonzero(trial.is_doubtful(results) & ~is_near)
    cases = cases.rows(np.append(near, others[: max(_FEWEST_OTHERS, len(near) // 4)]))
    if not len(cases.weights):
        return None
    lengths = trial.by_agent("searching", cases, tolerances=_NEARLY * tolerances).lengths
    return Critical(cases, min(loop.steps, int(np.quantile(lengths, 0.7)) + _AFTERMATH))
