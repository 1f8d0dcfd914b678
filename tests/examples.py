"""Small problems whose answers are known."""

import casadi as ca
import numpy as np

from emompc_gym import Problem

A = np.array([[1.0, 0.1], [0.0, 1.0]])
B = np.array([[0.005], [0.1]])


def paraboloids(**changes):
    """The Pareto set is the segment from (0, 0) to the parameter."""
    u, p = ca.SX.sym("u", 2), ca.SX.sym("p", 2)
    arguments = {
        "control": u,
        "parameters": p,
        "running_cost": [ca.sumsqr(u), ca.sumsqr(u - p)],
        "control_bounds": (-3, 3),
    }
    return Problem(**arguments | {key: change(u, p) if callable(change) else change for key, change in changes.items()})


def linear_quadratic(horizon=8):
    """A double integrator in discrete time: the state's size against the control's."""
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    return Problem(
        state=x,
        control=u,
        next_state=ca.DM(A) @ x + ca.DM(B) @ u,
        running_cost=[ca.sumsqr(x) + 0.01 * u**2, u**2],
        terminal_cost=[ca.sumsqr(x), 0],
        control_bounds=(-50, 50),
        horizon=horizon,
        h=0.1,
    )


def cart(drag=0.2, **changes):
    """A cart that is to come near the origin with little effort, and to stay within ±2."""
    position, speed, force = ca.SX.sym("position"), ca.SX.sym("speed"), ca.SX.sym("force")
    arguments = {
        "state": [position, speed],
        "control": force,
        "dynamics": [speed, force - drag * speed],
        "running_cost": [position**2 + 0.1 * speed**2 + 0.01 * force**2, force**2],
        "inequality": position**2 - 4,
        "control_bounds": (-1, 1),
        "horizon": 6,
        "h": 0.25,
        "values": {"drag": drag},
    }
    return Problem(**arguments | changes)


CART_GRID = {"position": np.linspace(-1.5, 1.5, 7), "speed": [-1, -0.4, 0, 0.3, 1]}


def hypervolume_ratio(objectives, reference):
    """Both normalised to the reference's range, and measured from 1.1."""
    import moocore

    reference = moocore.filter_dominated(reference)
    low, span = reference.min(axis=0), np.maximum(np.ptp(reference, axis=0), 1e-3)
    corner = np.full(len(low), 1.1)
    ours, theirs = (moocore.hypervolume((front - low) / span, ref=corner) for front in (objectives, reference))
    return ours / theirs


def puck(symmetries=lambda p, v, u: [], **changes):
    """Two inputs; symmetric under every rotation and reflection about the origin."""
    p, v, u = ca.SX.sym("p", 2), ca.SX.sym("v", 2), ca.SX.sym("u", 2)
    arguments = {
        "state": [p, v],
        "control": u,
        "dynamics": [v, u - 0.3 * ca.sumsqr(v) * v],
        "running_cost": [ca.sumsqr(p) + 0.1 * ca.sumsqr(u), ca.sumsqr(u)],
        "terminal_cost": [0, ca.sumsqr(v)],
        "inequality": ca.sumsqr(u) - 1,
        "control_bounds": (-1, 1),
        "horizon": 4,
        "h": 0.3,
        "symmetries": symmetries(p, v, u),
    }
    return Problem(
        **arguments | {key: change(p, v, u) if callable(change) else change for key, change in changes.items()}
    )


def witting_objectives(u, gamma):
    """Example 3.12 of Witting's thesis, as the paper gives it."""
    common = ca.sqrt(1 + (u[0] + u[1]) ** 2) + ca.sqrt(1 + (u[0] - u[1]) ** 2)
    bump = gamma * ca.exp(-((u[0] - u[1]) ** 2))
    return [(common + u[0] - u[1]) / 2 + bump, (common - u[0] + u[1]) / 2 + bump]


def three_targets():
    """The Pareto set is the triangle of (0, 0), (2, 0) and the parameter."""
    return paraboloids(running_cost=lambda u, p: [ca.sumsqr(u), ca.sumsqr(u - ca.DM([2, 0])), ca.sumsqr(u - p)])
