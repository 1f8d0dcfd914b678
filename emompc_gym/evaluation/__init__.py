"""Running controllers on environments."""

from .rollout import Rollout, rollout

__all__ = ["Rollout", "rollout"]
