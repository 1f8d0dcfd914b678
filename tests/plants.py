"""Small plants that several tests drive."""

import casadi as ca
import gymnasium as gym
import numpy as np

from emompc_gym import Plant, Problem, ProblemEnv, ProblemWrapper, Sensor, Task

ROOM_GRID = {"warmth": np.linspace(8, 24, 9)}
LIFTING_GRID = {"x": np.linspace(-2, 2, 9), "load": [0.1, 0.5, 0.9]}


def heating(gain=1, **changes):
    warmth, power = ca.SX.sym("warmth"), ca.SX.sym("power")
    costs = [power**2 + 0.3 * (warmth - 21) ** 2, (warmth - 21) ** 2 + 0.01 * power**2]
    model = {"state": warmth, "control": power, "dynamics": gain * power - 0.3 * (warmth - 5), "running_cost": costs}
    return Problem(**model, control_bounds=(0, 10), horizon=10, h=0.3, **changes)


class Room(Plant):
    """Its heater takes time to warm up, which its problem does not know."""

    h, max_steps, states, inputs = 0.1, 60, ("warmth", "heater"), ("valve",)

    def __init__(self, gain=5, first=12, coldest=8, **recipe):
        self.gain, self.first, self.coldest, self.recipe = gain, first, coldest, recipe

    def start(self, now):
        return {"warmth": self.first}

    def rates(self, now):
        heater = 6 * (self.gain * (now.valve + 1) - now.heater)
        return {"warmth": now.heater - 0.3 * (now.warmth - 5), "heater": heater}

    def observe(self, now):
        return {"warmth": Sensor(now.warmth, -20, 50)}

    def rewards(self, now):
        return {"energy": -self.h * now.heater, "discomfort": -self.h * (now.warmth - 21) ** 2}

    def endings(self, now):
        return {"frozen": now.warmth < self.coldest}

    def tasks(self):
        return {"comfort": Task(heating(), ROOM_GRID, **self.recipe)}


class Thermostat(Task):
    """It cuts the heat above a temperature."""

    def __init__(self, warmest=19):
        super().__init__(heating(), ROOM_GRID)
        self.warmest = warmest

    def safety_filter(self, seen, control):
        return ca.if_else(seen["warmth"] > self.warmest, 0, control)


def lifting(**changes):
    """A load pulls x down. Holding it costs nothing, so with the right load there is no offset."""
    x, load, u = map(ca.SX.sym, ("x", "load", "u"))
    costs = [(u - load) ** 2 + 0.5 * x**2, x**2 + 0.05 * (u - load) ** 2]
    model = {"state": x, "parameters": load, "control": u, "dynamics": u - load, "running_cost": costs}
    return Problem(**model, control_bounds=(-3, 3), horizon=10, h=0.2, **changes)


def heavier(**options):
    usual = {"max_steps": 80, "mismatch": {"load": 1.6}}
    return ProblemEnv(lifting(), LIFTING_GRID, parameters=[0.5], **usual | options)


def rate_limited(**options):
    """As someone else's environment, whose observation lacks the last control."""
    scaled = gym.wrappers.RescaleAction(heavier(**options), np.float32([-3]), np.float32([3]))
    return ProblemWrapper(scaled, lifting(rate_bounds=(-1, 1)), LIFTING_GRID)
