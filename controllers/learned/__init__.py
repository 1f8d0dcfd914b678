"""The learned baseline: its controller, its weights, and how they are trained."""

from .policy import Learned

__all__ = ["Learned"]
