"""Johansson's four tanks (2000) in their minimum-phase setting, in cm, s and V. Benchmarks use them too."""

import casadi as ca

from emompc_gym import Problem, ProblemEnv

AREAS, HOLES, PUMPS, SHARES = (28, 32, 28, 32), (0.071, 0.057, 0.071, 0.057), (3.33, 3.35), (0.7, 0.6)
RANGES = {"h1": (4, 20), "h2": (4, 20), "h3": (0.3, 10), "h4": (0.3, 10), "r1": (8, 19), "r2": (8, 19)}


def tanks_problem(strength=1.0):
    """The lower two follow their set points, and none may overflow. `strength` is a factor on both pumps."""
    (*levels, r1, r2), volts = map(ca.SX.sym, RANGES), ca.vertcat(ca.SX.sym("v1"), ca.SX.sym("v2"))
    first, second = SHARES
    outflows = ca.DM(HOLES) * ca.sqrt(2 * 981 * ca.fmax(ca.vertcat(*levels), 1e-4))
    inflows = ca.DM([[first, 0], [0, second], [0, 1 - second], [1 - first, 0]]) @ ca.diag(ca.DM(PUMPS))
    rates = (strength * inflows @ volts - outflows + ca.vertcat(outflows[2:], 0, 0)) / ca.DM(AREAS)
    steady = ca.inv(inflows[:2, :] + inflows[2:, :]) @ (ca.DM(HOLES[:2]) * ca.sqrt(2 * 981 * ca.vertcat(r1, r2)))
    effort, error = ca.sumsqr(volts - steady), (levels[0] - r1) ** 2 + (levels[1] - r2) ** 2
    return Problem(
        name="four tanks",
        state=levels,
        control=volts,
        parameters=[r1, r2],
        dynamics=rates,
        objective_names=["effort", "error"],
        running_cost=[effort + 0.02 * error, error + 0.02 * effort],
        terminal_cost=[10 * error] * 2,
        inequality=[level <= 20 for level in levels],
        control_bounds=(0, 10),
        horizon=20,
        h=3.0,
    )


def four_tanks(**options):
    ranges = {name: {"from": low, "to": high} for name, (low, high) in RANGES.items()}
    return ProblemEnv(tanks_problem(), ranges, **{"max_steps": 100} | options)
