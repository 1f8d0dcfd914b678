"""A library as C99."""

from .sources import export_c

__all__ = ["export_c"]
