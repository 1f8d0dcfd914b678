"""Gymnasium's own pendulum, which is too weak to rise without swinging: torque against the distance from upright."""

from typing import Any

import casadi as ca
import gymnasium as gym

from emompc_gym import Problem, ProblemWrapper


def problem() -> Problem:
    angle, rate, torque = ca.SX.sym("angle"), ca.SX.sym("rate"), ca.SX.sym("torque")
    distance = 1 - ca.cos(angle) + 0.01 * rate**2
    return Problem(
        name="pendulum",
        state=[angle, rate],  # the angle is 0 upright
        control=torque,
        dynamics=[rate, 15 * ca.sin(angle) + 3 * torque],
        running_cost=[torque**2 + 0.01 * distance, distance + 0.002 * torque**2],
        objective_names=["torque", "distance from upright"],
        control_bounds=(-2, 2),
        horizon=20,
        h=0.1,  # two of the environment's steps
    )


def make(**options: Any) -> ProblemWrapper:
    ranges = {"angle": {"from": -ca.pi, "to": ca.pi}, "rate": {"from": -8, "to": 8}}
    return ProblemWrapper(
        gym.make("Pendulum-v1"), problem(), ranges, observe=lambda o: [ca.atan2(o[1], o[0]), o[2]], **options
    )
