"""From one problem to its Pareto set (Algorithm 2 of the paper)."""

from .front import Front
from .settings import SolverSettings
from .solve import solve_pareto, solve_pareto_many
from .status import Status

__all__ = ["Front", "SolverSettings", "Status", "solve_pareto", "solve_pareto_many"]
