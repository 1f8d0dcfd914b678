"""A cart between two walls, for which it is known exactly what can be saved."""

import casadi as ca
import numpy as np

from emompc_gym import Problem, ProblemEnv

H = 0.1
RANGES = {"x": np.linspace(-1, 1, 9), "v": np.linspace(-2, 2, 9)}


def walled(**changes):
    """Its costs pull it into the wall at x = 1."""
    x, v, u = map(ca.SX.sym, "xvu")
    costs = [u**2 + (x - 1.5) ** 2, (x - 1.5) ** 2 + 0.01 * u**2]
    usual = {"dynamics": [v, u], "running_cost": costs, "inequality": {"right": x <= 1, "left": -x <= 1}}
    return Problem(state=[x, v], control=u, control_bounds=(-1, 1), horizon=20, h=H, **usual | changes)


def between_walls(problem=None, **options):
    return ProblemEnv(problem or walled(), RANGES, **{"max_steps": 60} | options)


def furthest(x, v):
    """From the middle, at any sample, when it brakes as hard as it can."""
    t = H * np.arange(1, 40)[:, np.newaxis]
    braking = np.minimum(t, np.abs(v))
    return np.abs(x + v * braking - np.sign(v) * braking**2 / 2).max(axis=0)


def bang_bang(shape, steps, seed=0):
    """Each is held for ten steps."""
    return np.random.default_rng(seed).choice([-1.0, 1.0], (steps // 10 + 1, *shape)).repeat(10, axis=0)[:steps]
