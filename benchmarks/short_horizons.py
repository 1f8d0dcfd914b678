"""Plants of 6 to 12 states whose horizons are too short:  python benchmarks/defaults.py short_horizons:masses

Their costs and ranges were written once, before any result; do not retune them.
"""

import casadi as ca
import numpy as np

from emompc_gym import Problem, ProblemEnv


def _env(half_widths, steps, **model):
    problem = Problem(objective_names=["effort", "error"], **model)
    return ProblemEnv(problem, {name: {"from": -a, "to": a} for name, a in half_widths.items()}, max_steps=steps)


def masses():
    """Six masses between two walls, with three actuators between pairs of them (Wang and Boyd, 2010)."""
    x, v, u = ([ca.SX.sym(f"{name}{i}") for i in range(count)] for name, count in (("x", 6), ("v", 6), ("u", 3)))
    chain, forces = [0, *x, 0], [u[0], -u[0], u[1], u[2], -u[1], -u[2]]
    error, effort = sum(each**2 for each in x + v), sum(each**2 for each in u)
    return _env(
        {each.name(): 1 for each in x} | {each.name(): 0.5 for each in v},
        60,
        name="masses",
        state=x + v,
        control=u,
        dynamics=[*v, *(chain[i] - 2 * x[i] + chain[i + 2] + forces[i] for i in range(6))],
        running_cost=[effort + 0.01 * error, error + 0.01 * effort],
        control_bounds=(-0.5, 0.5),
        horizon=6,
        h=0.5,
        substeps="auto",
    )


def satellite():
    """A rigid body that three torques turn, with its attitude in modified Rodrigues parameters."""
    names = ("s1", "s2", "s3"), ("w1", "w2", "w3"), ("t1", "t2", "t3")
    attitude, rate, torque = ([ca.SX.sym(name) for name in each] for each in names)
    s, w, inertia = ca.vertcat(*attitude), ca.vertcat(*rate), ca.DM(np.array([10, 15, 20.0]))
    turning = ((1 - ca.sumsqr(s)) * w + 2 * ca.cross(s, w) + 2 * ca.dot(s, w) * s) / 4
    error, effort = 10 * ca.sumsqr(s) + ca.sumsqr(w), ca.sumsqr(ca.vertcat(*torque))
    return _env(
        dict.fromkeys(names[0], 0.3) | dict.fromkeys(names[1], 0.1),
        100,
        name="satellite",
        state=attitude + rate,
        control=torque,
        dynamics=ca.vertcat(turning, (ca.vertcat(*torque) - ca.cross(w, inertia * w)) / inertia),
        running_cost=[effort + 0.05 * error, error + 0.01 * effort],
        control_bounds=(-1, 1),
        horizon=12,
        h=0.5,
    )


def platoon():
    """Three lorries behind a steady leader. Each has an error in its gap, one in its speed, and a lagging engine."""
    gap, speed, pull, u = ([ca.SX.sym(f"{name}{i}") for i in range(3)] for name in ("gap", "speed", "pull", "u"))
    ahead, effort = [0, *speed], sum(each**2 for each in u)
    error = sum(each**2 for each in gap) + 0.5 * sum(each**2 for each in speed)
    return _env(
        {each.name(): width for group, width in ((gap, 4), (speed, 1.5), (pull, 0.5)) for each in group},
        80,
        name="platoon",
        state=gap + speed + pull,
        control=u,
        dynamics=[*(ahead[i] - speed[i] for i in range(3)), *pull, *((u[i] - pull[i]) / 0.5 for i in range(3))],
        running_cost=[effort + 0.02 * error, error + 0.05 * effort],
        inequality={f"clearance {i}": gap[i] >= -8 for i in range(3)},
        control_bounds=(-2, 1.5),
        horizon=10,
        h=0.25,
    )
