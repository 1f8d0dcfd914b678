"""Running controllers on environments, and comparing them."""

from .comparison import Comparison
from .rollout import Rollout, rollout
from .slider import rho_slider
from .sweep import compare
from .validating import validate
from .verifying import verify

__all__ = ["Comparison", "Rollout", "compare", "rho_slider", "rollout", "validate", "verify"]
