"""What a multiobjective optimal control problem is, the groups under which it can be symmetric, and their check."""

from .checker import check_symmetry
from .matrix_groups import ContinuousMatrixGroup, MatrixGroup
from .problem import Problem
from .report import SymmetryReport
from .symmetry import SE2, Reflection, Rotation, Symmetry, Translation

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
