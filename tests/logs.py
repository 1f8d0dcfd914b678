"""Experiments with known parameters, simulated by SciPy."""

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

from emompc_gym import Problem, Sensor

TRUTH, RANGES = (
    {"stiffness": 9.0, "damping": 0.4, "gain": 2.0},
    {"stiffness": (0.5, 80), "damping": (0, 5), "gain": (0.1, 20)},
)
NOISE = 0.02


def pendulum(side=1, **changes):
    """With `side=-1` it is upside down."""
    angle, rate, torque, stiffness, damping, gain = map(ca.SX.sym, ("angle", "rate", "torque", *TRUTH))
    model = {"parameters": [stiffness, damping, gain], "running_cost": [angle**2, torque**2], "h": 0.1}
    model["dynamics"] = [rate, gain * torque - side * stiffness * ca.sin(angle) - damping * rate]
    return Problem(state=[angle, rate], control=torque, control_bounds=(-9, 9), **model | changes)


def encoder(now):
    return {"angle": Sensor(now.angle, -4, 4)}


def experiment(seed=0, side=1, rows=200, noise=NOISE, gusts=0.0):
    """At uneven times. Upside down, a controller that reads the noisy angle holds it up."""
    rng = np.random.default_rng(seed)
    times, wishes = np.cumsum(rng.uniform(0.03, 0.05, rows)), rng.uniform(-1, 1, rows // 20).repeat(20)
    state, angles, torques = [0.3, -0.5], [], []
    for i, step in enumerate(np.diff(times, append=times[-1] + 0.04)):
        angles.append(state[0] + noise * rng.normal())
        torques.append(wishes[i] - (side < 0) * (12 * angles[-1] + 40 * (angles[-1] - angles[max(0, i - 1)])))
        push = TRUTH["gain"] * torques[-1] + gusts * rng.normal()

        def rates(_, x, push=push):
            return [x[1], push - side * TRUTH["stiffness"] * np.sin(x[0]) - TRUTH["damping"] * x[1]]

        state = solve_ivp(rates, (0, step), state, rtol=1e-9, atol=1e-9, first_step=step / 2).y[:, -1]
    return {"time": times, "torque": np.array(torques), "angle": np.array(angles)}
