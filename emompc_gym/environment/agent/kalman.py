"""The two steps of a Kalman filter, as expressions.

The covariance is kept as a root S, with P = S Sᵀ. So it cannot lose its sign, and single precision goes as far as
double precision would with P itself.
"""

from typing import Any, NamedTuple

import casadi as ca

_TINY = 1e-30


class Correction(NamedTuple):
    gain: ca.SX
    root: ca.SX
    spread: ca.SX  # the standard deviation of the innovation


def predicted_root(root: ca.SX, slopes: ca.SX, noise: ca.SX) -> ca.SX:
    """A triangular root of A P Aᵀ + diag(noise)², by modified Gram-Schmidt on the rows of [A S, diag(noise)]."""
    rows, found = ca.vertsplit(ca.horzcat(slopes @ root, ca.diag(noise))), ca.SX(*root.shape)
    for i in range(len(rows)):
        found[i, i] = ca.sqrt(ca.sumsqr(rows[i]) + _TINY)
        direction = rows[i] / found[i, i]
        for j in range(i + 1, len(rows)):
            found[j, i] = rows[j] @ direction.T
            rows[j] = rows[j] - found[j, i] * direction
    return found


def correction(root: ca.SX, slopes: ca.SX, is_read: Any) -> Correction:
    """Potter's, for one reading whose noise is 1. `slopes` is its row. Without the reading, the gain is 0."""
    seen = (slopes @ root).T
    spread = ca.sqrt(ca.sumsqr(seen) + 1)
    gain = ca.if_else(is_read, root @ seen / spread**2, 0)
    return Correction(gain, root - (gain * (spread / (spread + 1))) @ seen.T, spread)
