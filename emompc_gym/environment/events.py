"""What a compiled step reports, and the pieces that all step kernels share."""

import math

import numpy as np

from ..codegen.jit import helper
from ..common.checks import Floats, Singles

RUNNING, BAD_ACTION, REPORT, FINISHED, TIME_LIMIT, FIRST_FAILURE = range(6)  # REPORT: running, with news
ENDINGS = {FINISHED: "finished", TIME_LIMIT: "time_limit"}


@helper
def all_finite(values: np.ndarray) -> bool:
    finite = True
    for i in range(len(values)):
        finite &= math.isfinite(values[i])
    return finite


@helper
def clip(value: float, limit: float) -> float:
    return min(limit, max(-limit, value))


@helper
def weighted(rewards: Singles, weights: Floats) -> float:
    total = 0.0
    for i in range(len(rewards)):
        total += weights[i] * rewards[i]
    return total
