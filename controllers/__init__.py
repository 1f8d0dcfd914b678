"""Controllers, built as `Controller(env, rho=...)`, and schedules for their preference."""

from .base import Controller
from .emompc import EMOMPC
from .schedules import CurvatureHeuristic, Schedule, Switching

__all__ = ["EMOMPC", "Controller", "CurvatureHeuristic", "Schedule", "Switching"]
