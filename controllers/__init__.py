"""Controllers, built as `Controller(env, rho=...)`, and schedules for their preference."""

from ..environment.agent.estimation import KalmanFilter
from .base import Controller
from .budget import Budget
from .classical.pi_cruise import PICruise
from .classical.steering import LQR, PurePursuit
from .emompc import EMOMPC
from .learned import Learned
from .nmpc import NMPC
from .optimiser import Optimised, OptimisedSchedule, ScheduleOptimiser
from .preview_mpc import PreviewMPC
from .random_agent import RandomAgent
from .residual import ResidualAction
from .schedules import CurvatureHeuristic, Schedule, SpeedHeuristic, Switching
from .wrapper import RhoAction

__all__ = [
    "EMOMPC",
    "LQR",
    "NMPC",
    "Budget",
    "Controller",
    "CurvatureHeuristic",
    "KalmanFilter",
    "Learned",
    "Optimised",
    "OptimisedSchedule",
    "PICruise",
    "PreviewMPC",
    "PurePursuit",
    "RandomAgent",
    "ResidualAction",
    "RhoAction",
    "Schedule",
    "ScheduleOptimiser",
    "SpeedHeuristic",
    "Switching",
]
