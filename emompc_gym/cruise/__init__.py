"""An electric vehicle on cruise control (section 5.2 of the paper)."""

from ..courses.route.route import Route
from .env import EVCruiseEnv, MOEVCruiseEnv, global_front
from .optimum.front import GlobalFront
from .preview.problem import CruisePreviewProblem
from .problem import CruiseProblem
from .vehicle import Vehicle

__all__ = [
    "CruisePreviewProblem",
    "CruiseProblem",
    "EVCruiseEnv",
    "GlobalFront",
    "MOEVCruiseEnv",
    "Route",
    "Vehicle",
    "global_front",
]
