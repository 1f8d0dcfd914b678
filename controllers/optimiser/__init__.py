"""The best schedule of rho for one course."""

from .controller import Optimised
from .search import OptimisedSchedule, ScheduleOptimiser

__all__ = ["Optimised", "OptimisedSchedule", "ScheduleOptimiser"]
