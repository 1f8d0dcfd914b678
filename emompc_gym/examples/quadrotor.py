"""A quadrotor with twelve states and four rotors flies to the origin: effort against the miss."""

from typing import Any

import casadi as ca

from emompc_gym import Problem, ProblemEnv

MASS, GRAVITY, ARM, DRAG_ARM = 1.0, 9.81, 0.2, 0.02  # kg, m/s², m; and the yaw torque for each N of thrust
INERTIA = ca.DM([0.01, 0.01, 0.02])  # kg m²
HALF_WIDTHS = [2] * 6 + [0.6] * 3 + [3, 3, 1]


def problem() -> Problem:
    position, velocity, spin = ca.SX.sym("position", 3), ca.SX.sym("velocity", 3), ca.SX.sym("spin", 3)
    roll, pitch, yaw, f = ca.SX.sym("roll"), ca.SX.sym("pitch"), ca.SX.sym("yaw"), ca.SX.sym("thrust", 4)
    sin, cos = ca.sin, ca.cos
    up = ca.vertcat(
        cos(yaw) * sin(pitch) * cos(roll) + sin(yaw) * sin(roll),
        sin(yaw) * sin(pitch) * cos(roll) - cos(yaw) * sin(roll),
        cos(pitch) * cos(roll),
    )
    turning = spin[1] * sin(roll) + spin[2] * cos(roll)
    angles = [spin[0] + turning * ca.tan(pitch), spin[1] * cos(roll) - spin[2] * sin(roll), turning / cos(pitch)]
    torque = ca.vertcat(ARM * (f[1] - f[3]), ARM * (f[2] - f[0]), DRAG_ARM * (f[0] - f[1] + f[2] - f[3]))

    effort, miss = ca.sumsqr(4 * f / (MASS * GRAVITY) - 1) / 4, ca.sumsqr(position)
    tilt, spinning = roll**2 + pitch**2 + 0.2 * yaw**2, ca.sumsqr(spin)
    return Problem(
        name="quadrotor",
        state=[position, velocity, roll, pitch, yaw, spin],
        control=f,
        dynamics=[
            velocity,
            up * ca.sum1(f) / MASS - ca.DM([0, 0, GRAVITY]),
            *angles,
            (torque - ca.cross(spin, INERTIA * spin)) / INERTIA,
        ],
        running_cost=[effort + 2 * tilt + 0.02 * spinning, miss + 0.05 * effort + 0.5 * tilt + 0.01 * spinning],
        terminal_cost=[2 * miss + 0.5 * ca.sumsqr(velocity) + tilt + 0.02 * spinning] * 2,
        objective_names=["effort", "miss"],
        control_bounds=(0, MASS * GRAVITY / 2),
        horizon=20,
        h=0.05,
    )


def make(**options: Any) -> ProblemEnv:
    craft = problem()
    ranges = {name: {"from": -half, "to": half} for name, half in zip(craft.state_names, HALF_WIDTHS, strict=True)}
    return ProblemEnv(craft, ranges, **{"max_steps": 100, **options})
