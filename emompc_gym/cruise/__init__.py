"""An electric vehicle on cruise control (section 5.2 of the paper)."""

from ..courses.route.route import Route
from .env import EVCruiseEnv, MOEVCruiseEnv
from .optimum.front import GlobalFront, global_front
from .problem import CruiseProblem
from .vehicle import Vehicle

__all__ = ["CruiseProblem", "EVCruiseEnv", "GlobalFront", "MOEVCruiseEnv", "Route", "Vehicle", "global_front"]
