"""An episode as plain data: what a plant scores and draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..common.checks import Floats, Singles

Paths = Sequence[tuple[str, str, Floats]]  # for each agent of a comparison: a label, a colour and states


@dataclass(frozen=True, eq=False, repr=False)
class Episode:
    """See `Rollout`."""

    times: Floats
    states: Floats
    observations: Singles
    actions: Floats
    rewards: Floats
    vector_rewards: Singles
    rho: Floats
    info: dict[str, Any]

    @property
    def objectives(self) -> Floats:
        """The episode's cost in each objective. Less is better, but an unfinished episode has not paid in full."""
        return self.info["objectives"]

    @property
    def finished(self) -> bool:
        """Whether the episode ended in success. `info["ending"]` says how it ended."""
        return self.info["finished"]


class Score(NamedTuple):
    """An episode as `compare` sees it.

    Args:
        objectives: (objectives,), where less is better.
        violations: how far it broke each rule, by the rule's name.
        kept_rules: if false, the episode is no point of a front. Neither is one that did not finish.
    """

    objectives: Floats
    violations: dict[str, float]
    kept_rules: bool = True
