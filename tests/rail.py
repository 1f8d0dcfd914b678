"""The pendulum on a cart of acados' first example, on a rail of ±1 m. Benchmarks use it too."""

import casadi as ca

from emompc_gym import Problem, ProblemEnv
from emompc_gym.problem import Reflection

CART, POLE, GRAVITY, LENGTH = 1.0, 0.1, 9.81, 0.8
HALF_WIDTHS = {"x": 1, "theta": 0.4, "v": 2, "omega": 2}


def cartpole(with_gain=False, **options):
    """The gain is a parameter, a factor on the force."""
    x, theta, v, omega, force, gain = map(ca.SX.sym, (*HALF_WIDTHS, "force", "gain"))
    sin, cos, push = ca.sin(theta), ca.cos(theta), gain * force if with_gain else force
    mass, swing = CART + POLE * sin**2, POLE * LENGTH * sin * omega**2
    error = 10 * x**2 + 10 * theta**2 + 0.1 * v**2 + 0.1 * omega**2
    problem = Problem(
        name="cartpole",
        state=[x, theta, v, omega],
        control=force,
        parameters=gain if with_gain else None,
        dynamics=[
            v,
            omega,
            (push - swing + POLE * GRAVITY * cos * sin) / mass,
            ((push - swing) * cos + (CART + POLE) * GRAVITY * sin) / (LENGTH * mass),
        ],
        objective_names=["effort", "error"],
        running_cost=[0.1 * force**2 + 0.05 * error, error + 0.001 * force**2],
        terminal_cost=[10 * x**2 + 50 * theta**2 + 5 * v**2 + 5 * omega**2] * 2,
        inequality=[x <= 1, -x <= 1],
        control_bounds=(-80, 80),
        horizon=25,
        h=0.04,
        symmetries=[Reflection(x, theta, v, omega, force)],
    )
    ranges = {name: {"from": -half, "to": half} for name, half in HALF_WIDTHS.items()}
    ranges |= {"gain": 1} if with_gain else {}
    return ProblemEnv(problem, ranges, max_steps=125, endings=lambda now: {"fell": ca.fabs(now.theta) > 1.5}, **options)
