"""One step of an ordinary differential equation, as an expression."""

from collections.abc import Callable
from typing import Any

import casadi as ca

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
    slope = ca.substitute(ca.jacobian(rates(x), x), x, start)
    matrix = 2 * ca.SX.eye(x.numel()) - dt * slope
    k1 = ca.solve(matrix, dt * rates(start))
    k2 = ca.solve(matrix, dt * rates(start) + 4 * k1)
    k3 = ca.solve(matrix, dt * rates(start + 2 * k1) + k1 - k2)
    k4 = ca.solve(matrix, dt * rates(start + 2 * k1 + k3) + k1 - k2 - 8 / 3 * k3)
    return start + 2 * k1 + k3 + k4
