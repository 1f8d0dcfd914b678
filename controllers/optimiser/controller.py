"""EMOMPC under optimised schedules, as a controller with a rho of its own."""

from typing import Any

import numpy as np

from ...common.checks import Floats, Integers, Singles
from ...explicit.cache import LibraryLike
from ...explicit.library import Library
from ..base import Controller
from ..emompc import EMOMPC
from .search import OptimisedSchedule, ScheduleOptimiser


class Optimised(Controller):
    """EMOMPC under the best schedules of rho for one course. See docs/preference.md.

    Args:
        env: the environment, with that one course.
        rho: picks a schedule by its place on the front: 0 the most careful, 1 the fastest.
        library, safety_filter: as for `EMOMPC`.

    Attributes:
        schedules: those of `ScheduleOptimiser.front`.
    """

    def __init__(
        self, env: Any, rho: Any = None, *, library: LibraryLike | None = None, safety_filter: bool = True
    ) -> None:
        super().__init__(env, rho)
        self._agent = EMOMPC(env, library=library, safety_filter=safety_filter)
        self.safety_filter = self._agent.safety_filter
        self.schedules = ScheduleOptimiser(env, library=self._agent.library).front()
        objectives = np.array([schedule.objectives for schedule in self.schedules])
        scaled = (objectives - objectives.min(axis=0)) / np.ptp(objectives, axis=0).clip(1e-300)
        self._positions = (1 + scaled[:, 0] - scaled[:, 1]) / 2

    @staticmethod
    def schedule_within(env: Any, time: float, library: Library) -> OptimisedSchedule:
        """`ScheduleOptimiser.best`, for the command line, which knows controllers only by their entry points."""
        return ScheduleOptimiser(env, library=library).best(time=time)

    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
        picks = np.broadcast_to(np.abs(self._positions - weights[:, 1:]).argmin(axis=1), len(steps))
        rhos, (entry, metres) = np.empty(len(steps)), self._legend.position or (0, 0.0)
        for pick in set(picks.tolist()):
            rhos[picks == pick] = self.schedules[pick]._rhos_at(observations[picks == pick, entry] * metres)
        return self._agent._decide(observations, np.column_stack([1 - rhos, rhos]), steps)
