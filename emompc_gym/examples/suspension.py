"""A quarter car with an active suspension settles after a bump: the body's acceleration against the travel.

Its wheel hops at 12 Hz, too fast for one Runge-Kutta step a sample.
"""

from typing import Any

import casadi as ca

from emompc_gym import Problem, ProblemEnv

BODY, WHEEL, SPRING, TYRE, DAMPER = 300, 40, 18e3, 200e3, 1000  # kg, kg, N/m, N/m, N s/m
HALF_WIDTHS = {"travel": 0.1, "body_speed": 0.8, "tyre_deflection": 0.02, "wheel_speed": 1.5}


def problem(substeps: int | str = "auto", integrator: str = "runge-kutta") -> Problem:
    travel, body_speed, deflection, wheel_speed = state = [ca.SX.sym(name) for name in HALF_WIDTHS]
    force = ca.SX.sym("force")
    lift = force - SPRING * travel - DAMPER * (body_speed - wheel_speed)
    shaking, stroke, effort = (lift / BODY) ** 2, (100 * travel) ** 2, (force / 2000) ** 2
    return Problem(
        name="suspension",
        state=state,
        control=force,
        dynamics=[body_speed - wheel_speed, lift / BODY, wheel_speed, -(lift + TYRE * deflection) / WHEEL],
        running_cost=[shaking + 0.01 * stroke + 0.1 * effort, stroke + 0.01 * shaking + 0.1 * effort],
        terminal_cost=[0.05 * stroke + 5 * body_speed**2] * 2,
        objective_names=["body acceleration", "travel"],
        control_bounds=(-2000, 2000),
        horizon=15,
        h=0.03,
        substeps=substeps,
        integrator=integrator,
    )


def make(**options: Any) -> ProblemEnv:
    ranges = {name: {"from": -half, "to": half} for name, half in HALF_WIDTHS.items()}
    return ProblemEnv(problem(), ranges, **{"max_steps": 60, **options})
