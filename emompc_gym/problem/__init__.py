"""What a multiobjective optimal control problem is, the groups under which it can be symmetric, and their check."""

from .problem import Problem
from .symmetry.checker import SymmetryReport, check_symmetry
from .symmetry.groups import SE2, Reflection, Rotation, Symmetry, Translation
from .symmetry.matrix_groups import ContinuousMatrixGroup, MatrixGroup

__all__ = [
    "SE2",
    "ContinuousMatrixGroup",
    "MatrixGroup",
    "Problem",
    "Reflection",
    "Rotation",
    "Symmetry",
    "SymmetryReport",
    "Translation",
    "check_symmetry",
]
