"""What the tests of the hot lap share."""

from collections.abc import Hashable
from dataclasses import replace

import gymnasium as gym
import numpy as np
from copies import copy_of

from emompc_gym.hotlap import Track
from emompc_gym.hotlap.vehicle import CARS

G = 9.81
ROAD, MODEL = CARS["road"], CARS["model"]
STILL_AIR = replace(ROAD, drag=0, rolling=0, downforce=0)
FIELD = Track([[0, 0], [300, 0]], 1000, 1000)  # a car that has left it rolls on


def make(**options):
    maker = copy_of if all(isinstance(each, Hashable) for each in options.values()) else gym.make
    return maker("emompc_gym/HotLap-v0", **{"track": FIELD} | options).unwrapped


def drive(env, speed, action, seconds):
    """The states, from a straight run at that speed. `action` may be a function of the state."""
    env.reset(seed=0, options={"state": [0, 0, 0, speed, 0, 0, 0]})
    states = [env.state]
    for _ in range(round(seconds / env.h)):
        env.step(action(env.state) if callable(action) else action)
        states.append(env.state)
    return np.array(states)


def ring(radius, half_width):
    angles = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    return Track(radius * np.column_stack([np.cos(angles), np.sin(angles)]), half_width, half_width, name="ring")
