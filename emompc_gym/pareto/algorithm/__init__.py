"""Algorithm 2 of the paper: from scalar solves to a front. It runs around any of the `solvers`."""
