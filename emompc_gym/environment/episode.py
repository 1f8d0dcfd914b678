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
        """Over the episode. Those of an unfinished one cover only the part that was driven."""
        return self.info["objectives"]

    @property
    def finished(self) -> bool:
        return self.info["finished"]


class Score(NamedTuple):
    """An episode as a comparison sees it. Unless it finished and `kept_rules`, it is no point of a front."""

    objectives: Floats
    violations: dict[str, float]
    kept_rules: bool = True
