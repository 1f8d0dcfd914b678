"""The verdicts of a fitted build: a short one on each round, and a full one on the round that it delivers.

The full one has runs of its own, so that choosing the best round flatters none of its bounds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fitted.dial import Dial
from ..fitted.network import Network
from ..loop.effort import OF_A_BUILD, OF_A_ROUND, Length, effort_for
from ..loop.kept_verdicts import LISTED
from ..loop.pool import DriverPool
from ..loop.trial import Trial
from ..loop.verdict import Findings, take_verdict
from ..validation.report import Verdict, severity, shortfall
from . import calibration

_SPANNED_STARTS = 48


class Checked(NamedTuple):
    """A round's result."""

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
    return Checked(dial, [_findings(pool, network, dial, pilot, OF_A_ROUND, rng) for pool in pools])


def final_verdict(pool: DriverPool, network: Network, dial: Dial, pilot: Dial, rng: np.random.Generator) -> Verdict:
    return _findings(pool, network, dial, pilot, OF_A_BUILD, rng).verdict


def _findings(
    pool: DriverPool, network: Network, dial: Dial, pilot: Dial, length: Length, rng: np.random.Generator
) -> Findings:
    findings = take_verdict(Trial(pool, network, dial), effort_for(pool, length), rng, LISTED)
    verdict = findings.verdict
    verdict["span"] = calibration.span(pool, min(verdict["starts"], _SPANNED_STARTS), network, dial, pilot, rng)
    verdict["missed"] = shortfall(verdict)
    return findings
