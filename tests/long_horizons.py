"""Plants that need a long horizon, and their optimum by multiple shooting in IPOPT, written without the package."""

import casadi as ca
import numpy as np


def cart_pole(horizon=100, h=0.05):
    """Upright at angle 0. Left alone, a tilt grows by a factor of e in 0.25 s."""
    x, force = ca.SX.sym("x", 4), ca.SX.sym("force")
    position, angle, speed, rate = x.elements()
    cart, pole, length, sin, cos = 1.0, 0.1, 0.5, ca.sin(angle), ca.cos(angle)
    push = (force + pole * length * rate**2 * sin) / (cart + pole)
    turning = (9.81 * sin - cos * push) / (length * (4 / 3 - pole * cos**2 / (cart + pole)))
    return {
        "state": x,
        "control": force,
        "dynamics": ca.vertcat(speed, rate, push - pole * length * turning * cos / (cart + pole), turning),
        "running_cost": ca.vertcat(0.1 * force**2 + angle**2, position**2 + angle**2 + 0.001 * force**2),
        "terminal_cost": ca.vertcat(ca.sumsqr(x), ca.sumsqr(x)),
        "control_bounds": (-10, 10),
        "horizon": horizon,
        "h": h,
    }


def quadrotor(horizon=60):
    """Position, velocity, roll, pitch, yaw and body rates; four rotors in a plus."""
    x, f, weight = ca.SX.sym("x", 12), ca.SX.sym("f", 4), 9.81
    position, velocity, (roll, pitch, yaw), rates = x[:3], x[3:6], x[6:9].elements(), x[9:]
    sin, cos, (p, q, r), inertia = ca.sin, ca.cos, rates.elements(), ca.DM([0.01, 0.01, 0.02])
    up = ca.vertcat(
        cos(yaw) * sin(pitch) * cos(roll) + sin(yaw) * sin(roll),
        sin(yaw) * sin(pitch) * cos(roll) - cos(yaw) * sin(roll),
        cos(pitch) * cos(roll),
    )
    across = q * sin(roll) + r * cos(roll)
    turning = ca.vertcat(p + across * ca.tan(pitch), q * cos(roll) - r * sin(roll), across / cos(pitch))
    torque = ca.vertcat(0.2 * (f[1] - f[3]), 0.2 * (f[2] - f[0]), 0.02 * (f[0] - f[1] + f[2] - f[3]))
    spinning = (torque - ca.cross(rates, inertia * rates)) / inertia
    effort, tilt = ca.sumsqr(4 * f / weight - 1) / 4, roll**2 + pitch**2 + 0.2 * yaw**2
    miss, spin = ca.sumsqr(position), ca.sumsqr(rates)
    last = 2 * miss + 0.5 * ca.sumsqr(velocity) + tilt + 0.02 * spin
    return {
        "state": x,
        "control": f,
        "dynamics": ca.vertcat(velocity, ca.sum1(f) * up - ca.DM([0, 0, weight]), turning, spinning),
        "running_cost": ca.vertcat(effort + 2 * tilt + 0.02 * spin, miss + 0.05 * effort + 0.5 * tilt + 0.01 * spin),
        "terminal_cost": ca.vertcat(last, last),
        "control_bounds": (0, weight / 2),
        "horizon": horizon,
        "h": 0.05,
    }


QUADROTOR_RANGES = np.array([2, 2, 2, 2, 2, 2, 0.6, 0.6, 0.6, 3, 3, 1])


def multiple_shooting(statement):
    """A function (start, weights) -> the least weighted sum, and its controls. It starts from the plant at rest."""
    x, u, h, steps = (statement[key] for key in ("state", "control", "h", "horizon"))
    f, running = (ca.Function(key, [x, u], [statement[key]]) for key in ("dynamics", "running_cost"))
    k1 = f(x, u)
    k2 = f(x + h / 2 * k1, u)
    k3 = f(x + h / 2 * k2, u)
    end = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + h * k3, u))
    step = ca.Function("step", [x, u], [end, h / 2 * (running(x, u) + running(end, u))]).map(steps)

    opti = ca.Opti()
    states, controls = opti.variable(x.numel(), steps + 1), opti.variable(u.numel(), steps)
    start, weights, (low, high) = opti.parameter(x.numel()), opti.parameter(2), statement["control_bounds"]
    ends, costs = step(states[:, :-1], controls)
    objectives = ca.sum2(costs) + ca.Function("last", [x], [statement["terminal_cost"]])(states[:, -1])
    opti.minimize(ca.dot(weights, objectives))
    opti.subject_to(
        [states[:, 0] == start, ca.vec(states[:, 1:] - ends) == 0, opti.bounded(low, ca.vec(controls), high)]
    )
    for key, where in (("inequality", states[:, 1:]), ("terminal_equality", states[:, -1])):
        if key in statement:
            values = ca.vec(ca.Function(key, [x], [statement[key]])(where))
            opti.subject_to(values <= 0 if key == "inequality" else values == 0)
    opti.set_initial(controls, (low + high) / 2)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})

    def solve(at, shares):
        opti.set_value(start, at)
        opti.set_value(weights, shares)
        found = opti.solve()
        return found.value(opti.f), found.value(controls).T

    return solve
