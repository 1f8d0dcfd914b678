"""A problem's parameters from logged experiments."""

from .fitting import fit_parameters
from .result import Fit

__all__ = ["Fit", "fit_parameters"]
