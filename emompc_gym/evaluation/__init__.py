"""Running controllers on environments, and comparing them."""

from .ranking.comparison import Comparison
from .ranking.sweep import compare
from .rollout import Rollout, rollout
from .slider import rho_slider
from .suite.suite import Suite
from .validating import validate
from .verifying import verify

__all__ = ["Comparison", "Rollout", "Suite", "compare", "rho_slider", "rollout", "validate", "verify"]
