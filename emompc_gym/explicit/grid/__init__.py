"""The control laws that interpolate between nodes: the plain grid and the adaptive one."""
