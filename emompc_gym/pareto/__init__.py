"""From one problem to its Pareto set (Algorithm 2 of the paper)."""

from .front import Front
from .invariance.black_box import BlackBox
from .invariance.identification import Invariances, identify_invariances
from .settings import SolverSettings
from .solve import solve_pareto, solve_pareto_many
from .status import Status

__all__ = [
    "BlackBox",
    "Front",
    "Invariances",
    "SolverSettings",
    "Status",
    "identify_invariances",
    "solve_pareto",
    "solve_pareto_many",
]
