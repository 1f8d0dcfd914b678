"""One step of an ordinary differential equation, as an expression."""

from collections.abc import Callable
from typing import Any

import casadi as ca

from .symbols import without_calls

Rates = Callable[[ca.SX], ca.SX]
INTEGRATORS = ("runge-kutta", "implicit")


def runge_kutta(rates: Rates, start: ca.SX, dt: Any) -> ca.SX:
    k1 = rates(start)
    k2 = rates(start + dt / 2 * k1)
    k3 = rates(start + dt / 2 * k2)
    k4 = rates(start + dt * k3)
    return start + dt / 6 * (k1 + 2 * (k2 + k3) + k4)


def rosenbrock(rates: Rates, start: ca.SX, dt: Any) -> ca.SX:
    """RODAS3 (Sandu and others, 1997): of order three, and L-stable. Being linearly implicit, it needs no iteration."""
    x = ca.SX.sym("x", start.numel())
    slope = ca.substitute(without_calls(ca.jacobian(rates(x), x)), x, start)
    solve = _factored(2 * ca.SX.eye(x.numel()) - dt * slope)
    k1 = solve(dt * rates(start))
    k2 = solve(dt * rates(start) + 4 * k1)
    k3 = solve(dt * rates(start + 2 * k1) + k1 - k2)
    k4 = solve(dt * rates(start + 2 * k1 + k3) + k1 - k2 - 8 / 3 * k3)
    return start + 2 * k1 + k3 + k4


def _factored(matrix: ca.SX) -> Callable[[ca.SX], ca.SX]:
    """b -> matrix⁻¹ b, by Gaussian elimination on the diagonal's pivots, which the states' units do not change.

    CasADi's own `solve` is a QR without scaling, and loses all digits if one state is in Pa and another in m.
    """
    size, rest = matrix.size1(), ca.SX(matrix)
    lower, upper = ca.SX.eye(size), ca.SX(size, size)
    for k in range(size):
        multiples = rest[1:, 0] / rest[0, 0]
        lower[k + 1 :, k], upper[k, k:] = multiples, rest[0, :]
        rest = rest[1:, 1:] - multiples @ rest[0, 1:]
    return lambda right: ca.solve(upper, ca.solve(lower, right))  # it only substitutes in a triangular matrix
