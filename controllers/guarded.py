"""The guard as the last stage of an agent."""

from typing import Any

import numpy as np

from ..common.checks import Floats, Integers
from ..explicit.guard.decisions import STATUSES, GuardDecisions
from ..explicit.lookup import Decisions


class GuardStage:
    """It keeps the guard's memory, and its statuses at the last decision."""

    def __init__(self, decisions: GuardDecisions) -> None:
        self.decisions, self._memory, self._statuses = decisions, np.zeros((0, decisions.memory)), np.zeros(1, int)

    @property
    def status(self) -> Any:
        names = STATUSES[self._statuses]
        return str(names[0]) if len(names) == 1 else names

    def apply(self, observations: Floats, decided: Decisions, steps: Integers) -> None:
        """In place. The other stages' memory ends with the action, which must be the one that is applied."""
        blank = np.zeros((len(steps), self.decisions.memory))
        memory = np.where(steps[:, np.newaxis] > 0, self._memory, 0) if self._memory.shape == blank.shape else blank
        decided.actions[:], self._memory, self._statuses = self.decisions(observations, memory, decided.actions)
        if decided.memory.size:
            decided.memory[:, -decided.actions.shape[1] :] = decided.actions
