"""Random numbers that are a function of an episode's seed and of what they are for.

So every agent meets the same disturbance at the same step, and a batch's row the same as a single environment.
"""

import math

import numpy as np
from gymnasium.utils.seeding import np_random

from ..codegen.jit import helper

# The draws of an episode: its course, its rho, its wind and factors, and from START_DRAW on those of the plant's start.
COURSE_DRAW, RHO_DRAW, RANGE_DRAW, START_DRAW = 0, 1, 2, 6
_EPISODE_DRAWS = 16  # those of the steps follow
SEEDS = 2**52  # a float holds them exactly, with room to count episodes


def first_seed(seed: int) -> int:
    """Of the episode that follows `reset(seed=seed)`."""
    return int(np_random(seed)[0].integers(SEEDS))


def episode_draw(number: int) -> int:
    """Where there is no more room before the steps' draws, they count down from -1."""
    return number if number < _EPISODE_DRAWS else _EPISODE_DRAWS - 1 - number


@helper
def _scrambled(z: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@helper
def uniform(seed: float, draw: int) -> float:
    """In [0, 1)."""
    bits = _scrambled(_scrambled(np.uint64(seed)) + np.uint64(draw + 1) * np.uint64(0x9E3779B97F4A7C15))
    return float(bits >> np.uint64(11)) * 2.0**-53


@helper
def normal(seed: float, step: float, channel: int, channels: int) -> float:
    draw = _EPISODE_DRAWS + 2 * (max(32, channels) * int(step) + channel)
    return math.sqrt(-2 * math.log(1 - uniform(seed, draw))) * math.cos(math.tau * uniform(seed, draw + 1))
