"""Gymnasium's own pendulum, which is too weak to rise without swinging: torque against the distance from upright."""

from typing import Any

import casadi as ca
import gymnasium as gym
import numpy as np

from emompc_gym import Problem, ProblemWrapper


def problem() -> Problem:
    angle, rate, torque = ca.SX.sym("angle"), ca.SX.sym("rate"), ca.SX.sym("torque")
    # The distance also counts the energy that it lacks to stand upright, or putting off the swing would pay.
    lack = ((rate**2 / 2 + 15 * (ca.cos(angle) - 1)) / 30) ** 2
    distance = lack + 0.5 * (1 - ca.cos(angle) + 0.01 * rate**2)
    return Problem(
        name="pendulum",
        state=[angle, rate],  # the angle is 0 upright
        control=torque,
        dynamics=[rate, 15 * ca.sin(angle) + 3 * torque],
        running_cost=[torque**2 + distance, distance + 0.005 * torque**2],
        terminal_cost=[3 * lack] * 2,
        objective_names=["torque", "distance from upright"],
        control_bounds=(-2, 2),
        horizon=30,
        h=0.1,  # two of the environment's steps
    )


def make(**options: Any) -> ProblemWrapper:
    grid = {"angle": np.linspace(-np.pi, np.pi, 81), "rate": np.linspace(-8, 8, 65)}
    return ProblemWrapper(
        gym.make("Pendulum-v1"), problem(), grid, observe=lambda o: [ca.atan2(o[1], o[0]), o[2]], **options
    )
