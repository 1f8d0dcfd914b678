"""Many Pareto sets: the control law, its build, its file and its lookup (Algorithms 1 and 3 of the paper)."""

from .building.build import build_library
from .law import ControlLaw
from .library import Library
from .recipe import Recipe
from .validation.measures import Validation
from .validation.report import Verdict

__all__ = ["ControlLaw", "Library", "Recipe", "Validation", "Verdict", "build_library"]
