"""From a CasADi expression to machine code that Numba kernels call, cached on disk."""
