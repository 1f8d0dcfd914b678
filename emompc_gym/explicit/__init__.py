"""Many Pareto sets: the grid, the build, the file and the lookup (Algorithms 1 and 3 of the paper)."""

from .building.build import build_library
from .library import Library
from .recipe import Recipe
from .validation.measures import Validation

__all__ = ["Library", "Recipe", "Validation", "build_library"]
