"""The verdicts of a fitted build: a short one on each round, and a full one on the round that it delivers.

The full one has runs of its own, so that choosing the best round flatters none of its bounds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fitted.dial import Dial
from ..fitted.network import Network
from ..loop.effort import affordable_runs, effort_for
from ..loop.kept_verdicts import LISTED
from ..loop.pool import DriverPool
from ..loop.trial import Trial
from ..loop.verdict import USUAL_RUNS, Findings, take_verdict
from ..validation.report import Verdict, severity, shortfall
from . import calibration


class Length(NamedTuple):
    """Of a verdict, as `affordable_runs` and `effort_for` take it."""

    steps: int
    runs: int
    seconds: float
    starts: int  # at most


_SHORT, _FULL = Length(600_000, 4000, 5.0, 48), Length(3_000_000, USUAL_RUNS, 35.0, 400)
_SPANNED_STARTS = 48


class Checked(NamedTuple):
    """A round's result."""

    network: Network
    dial: Dial
    findings: list[Findings]  # in each loop

    @property
    def worst(self) -> int:
        """The number of the loop in which it does worst."""
        return int(np.argmax([severity(each.verdict) for each in self.findings]))

    @property
    def severity(self) -> float:
        return severity(self.findings[self.worst].verdict)


def check_round(
    pools: Sequence[DriverPool], network: Network, dial: Dial, pilot: Dial, rng: np.random.Generator
) -> Checked:
    return Checked(network, dial, [_findings(pool, network, dial, pilot, _SHORT, rng) for pool in pools])


def final_verdict(pool: DriverPool, best: Checked, pilot: Dial, rng: np.random.Generator) -> Verdict:
    return _findings(pool, best.network, best.dial, pilot, _FULL, rng).verdict


def _findings(
    pool: DriverPool, network: Network, dial: Dial, pilot: Dial, length: Length, rng: np.random.Generator
) -> Findings:
    effort = effort_for(pool, affordable_runs(pool.loop, length.steps, length.runs), length.seconds)
    effort = effort._replace(starts=min(effort.starts, length.starts))
    findings = take_verdict(Trial(pool, network, dial), effort, rng, LISTED)
    verdict = findings.verdict
    verdict["span"] = calibration.span(pool, min(verdict["starts"], _SPANNED_STARTS), network, dial, pilot, rng)
    verdict["missed"] = shortfall(verdict)
    return findings
