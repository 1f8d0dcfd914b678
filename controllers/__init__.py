"""Controllers, built as `Controller(env, rho=...)`, and schedules for their preference."""

from .base import Controller
from .emompc import EMOMPC
from .schedules import CurvatureHeuristic, Schedule, SpeedHeuristic, Switching

__all__ = ["EMOMPC", "Controller", "CurvatureHeuristic", "Schedule", "SpeedHeuristic", "Switching"]
