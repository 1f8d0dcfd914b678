"""A budget as the preference."""

from .budget import Budget

__all__ = ["Budget"]
