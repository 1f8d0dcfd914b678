"""An online solver of weighted sums that approaches a hard node in small steps.

A plan over distance cannot be shifted, so the last one is tried as it is. Near the limits of an unstable plant it may
then tumble, and the solver settle in a poor minimum. Nodes on the way from the last one keep it in the right basin.
"""

import numpy as np

from ..common.checks import Floats
from .online import OnlineSolver, WarmStart
from .status import Status

_JUMP = 0.1  # a rise of the sum by this share, from one solve to the next, is suspect
_STEPS = 4


class StepwiseSolver(OnlineSolver):
    """After its own first entry, a warm start's `search` holds the last node, weights and objectives."""

    def cold_starts(self, states: Floats, parameters: Floats) -> list[WarmStart]:
        size = 1 + states.shape[1] + parameters.shape[1] + 2 * len(self.objectives)
        return [warm._replace(search=np.zeros(size)) for warm in super().cold_starts(states, parameters)]

    def solve(self, state: Floats, parameters: Floats, weights: Floats, warm: WarmStart, later: bool = False) -> Status:
        before, node = WarmStart._make(map(np.copy, warm)), np.concatenate([state, parameters, weights])
        last_node, last_sum = before.search[1 : 1 + len(node)], before.search[1 + len(node) :] @ weights
        status, reached = super().solve(state, parameters, weights, warm, later), self.objectives
        if before.streak[0] >= 0 and (status != Status.SOLVED or reached @ weights > last_sum + _JUMP * abs(last_sum)):
            for between in np.linspace(last_node, node, _STEPS + 1)[1:]:
                at, known, goal = np.split(between, [len(state), len(state) + len(parameters)])
                second = super().solve(at, known, goal, before)
            if second.feasible and not (status.feasible and reached @ weights <= self.objectives @ weights):
                status, reached = second, self.objectives
                for old, new in zip(warm, before, strict=True):
                    old[:] = new
        warm.search[1:] = *node, *reached
        return status
