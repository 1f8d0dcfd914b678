"""A quadrotor in a vertical plane flies to the origin: effort against the miss. Its mass can be estimated."""

from typing import Any

import casadi as ca

from emompc_gym import Problem, ProblemEnv
from emompc_gym.problem import Reflection

MASS, INERTIA, GRAVITY, MOST_TORQUE = 0.486, 0.00383, 9.81, 0.2  # kg, kg m², m/s², N m
HALF_WIDTHS = {"x": 2, "z": 2, "tilt": 0.6, "v_x": 2, "v_z": 2, "rate": 3}


def problem() -> Problem:
    x, z, tilt, v_x, v_z, rate = state = [ca.SX.sym(name) for name in HALF_WIDTHS]
    thrust, torque, mass = ca.SX.sym("thrust"), ca.SX.sym("torque"), ca.SX.sym("mass")
    effort, miss = (thrust / (mass * GRAVITY) - 1) ** 2 + (torque / MOST_TORQUE) ** 2, x**2 + z**2
    push = thrust / mass
    return Problem(
        name="planar quadrotor",
        state=state,
        control=[thrust, torque],
        parameters=mass,
        dynamics=[v_x, v_z, rate, -push * ca.sin(tilt), push * ca.cos(tilt) - GRAVITY, torque / INERTIA],
        running_cost=[effort + tilt**2, miss + 0.01 * effort + 0.001 * rate**2],
        terminal_cost=[5 * miss + v_x**2 + v_z**2 + tilt**2 + 0.05 * rate**2] * 2,
        objective_names=["effort", "miss"],
        control_bounds=([0, -MOST_TORQUE], [2 * MASS * GRAVITY, MOST_TORQUE]),
        horizon=20,
        h=0.05,
        symmetries=[Reflection(x, tilt, v_x, rate, torque)],
    )


def make(**options: Any) -> ProblemEnv:
    ranges: dict[str, Any] = {name: {"from": -half, "to": half} for name, half in HALF_WIDTHS.items()}
    ranges["mass"] = {"from": 0.55 * MASS, "to": 1.45 * MASS}
    return ProblemEnv(problem(), ranges, **{"max_steps": 100, **options})
