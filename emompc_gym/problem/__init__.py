"""What a multiobjective optimal control problem is, and the groups under which it can be symmetric."""

from .problem import Problem
from .symmetry import SE2, Reflection, Rotation, Symmetry, Translation

__all__ = ["SE2", "Problem", "Reflection", "Rotation", "Symmetry", "Translation"]
