"""Plants and policies whose verdicts can be worked out by hand."""

import casadi as ca
import numpy as np

from emompc_gym import Problem, ProblemEnv


def wall(growth=0.0, gain=1.0):
    """A point on a line, with a wall at 0.8. With a growth of 2, nothing holds it beyond 0.5."""
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    return Problem(
        name="wall",
        state=x,
        control=u,
        dynamics=growth * x + gain * u,
        running_cost=[u**2 + 0.2 * x**2, x**2 + 0.05 * u**2],
        terminal_cost=[5 * x**2] * 2,
        inequality={"wall": x <= 0.8},
        control_bounds=(-1, 1),
        horizon=5,
        h=0.2,
        substeps=3,
    )


def before_a_wall(growth=0.0, lowest=-1.0, **options):
    return ProblemEnv(wall(growth), {"x": {"from": lowest, "to": 0.8}}, **{"max_steps": 15} | options)


def careless(seen):
    """From beyond 0.5 it runs into the wall: from a sixth of the range -1 to 0.8."""
    return np.where(seen > 0.5, 1.0, -seen)
