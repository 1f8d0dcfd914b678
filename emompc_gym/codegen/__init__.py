"""From a CasADi expression to machine code that Numba kernels call, cached on disk."""

from .internals import check_parts

check_parts()
