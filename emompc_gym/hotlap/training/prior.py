"""A shipped network for another car, by similarity: a car of s times the size drives the same on a road of that size,
with √s times the speeds.
"""

import math
from typing import cast

import numpy as np

from ...explicit.fitted.law import FittedLaw
from ...explicit.fitted.network import Network
from ...explicit.library import Library
from ..problem import HotLapProblem, price_scale
from ..task import SHIPPED

# Each coordinate goes with this power of the size. Angles stay as they are.
_POWERS = {"v_x": 0.5, "v_y": 0.5, "r": -0.5, "d": 1, "stride": 1, "middle": 1, "half": 1}


def shipped_network(problem: HotLapProblem) -> Network:
    """That of the shipped car whose size is nearest."""
    car = problem.vehicle
    nearest = min(SHIPPED, key=lambda each: abs(math.log(car.size / each.size)))
    network = cast(FittedLaw, Library.load(SHIPPED[nearest]).law).network
    powers = np.array([_POWERS.get(name.split("[")[0], 0) for name in problem.coordinates])
    factors = (car.size / nearest.size) ** powers
    position = network.centre[-1] - math.log(price_scale(car) / price_scale(nearest))
    return network._replace(
        centre=np.append(factors * network.centre[:-1], position),
        spread=np.append(factors, 1) * network.spread,
        box=factors * network.box,
    )
