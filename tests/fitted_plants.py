"""Plants with too many states for a grid."""

import casadi as ca
from long_horizons import QUADROTOR_RANGES, quadrotor

from emompc_gym import Problem, ProblemEnv
from emompc_gym.problem import Reflection


def ranges(problem, half_widths):
    return {name: {"from": -half, "to": half} for name, half in zip(problem.state_names, half_widths, strict=True)}


def planar_quadrotor(**changes):
    x, z, tilt, v_x, v_z, rate, thrust, torque = map(ca.SX.sym, ("x", "z", "tilt", "v_x", "v_z", "rate", "T", "M"))
    mass, gravity, miss = 0.486, 9.81, x**2 + z**2
    effort = (thrust / (mass * gravity) - 1) ** 2 + (torque / 0.2) ** 2
    rates = [-thrust * ca.sin(tilt) / mass, thrust * ca.cos(tilt) / mass - gravity, torque / 0.00383]
    problem = Problem(
        state=[x, z, tilt, v_x, v_z, rate],
        control=[thrust, torque],
        dynamics=[v_x, v_z, rate, *rates],
        running_cost=[effort + tilt**2, miss + 0.01 * effort + 0.001 * rate**2],
        terminal_cost=[5 * miss + v_x**2 + v_z**2 + tilt**2 + 0.05 * rate**2] * 2,
        control_bounds=([0, -0.2], [2 * mass * gravity, 0.2]),
        horizon=20,
        h=0.05,
        symmetries=[Reflection(x, tilt, v_x, rate, torque)],
    )
    return ProblemEnv(problem, ranges(problem, [2, 2, 0.6, 2, 2, 3]), max_steps=100, **changes)


def whole_quadrotor(**changes):
    problem = Problem(**quadrotor(20))
    return ProblemEnv(problem, ranges(problem, QUADROTOR_RANGES), max_steps=100, **changes)
