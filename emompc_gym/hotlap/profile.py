"""How fast a point with the car's grip and power can follow a line."""

import math
from typing import NamedTuple

import numpy as np

from ..codegen.jit import jit
from ..common.checks import Floats
from .model import MOST_SHARE
from .vehicle import GRAVITY, Vehicle


class Usage(NamedTuple):
    """The shares of the grip that are used: the half axes of an ellipse."""

    cornering: float = 1.0
    drive: float = MOST_SHARE
    braking: float = MOST_SHARE


def speed_profile(car: Vehicle, curvature: Floats, steps: Floats, closed: bool, usage: Usage) -> Floats:
    """In m/s at each point. `steps` lead to the next point, and a circuit's first point is not repeated."""
    grip, lift = car.friction * GRAVITY, car.friction * car.downforce / car.mass  # at rest, and for each (m/s)²
    curvatures = np.abs(curvature) / usage.cornering
    squares = (grip / (curvatures - lift).clip(1e-12)).clip(car.crawl**2, car.top_speed**2)
    resistance, steps = (car.rolling / car.mass, car.drag / car.mass), np.array(steps, float)
    limits = {1: (usage.drive, car.power / car.mass, car.max_drive), -1: (usage.braking, None, car.max_braking)}
    for way, (share, power, most) in limits.items():
        figures = np.array([grip, lift, *resistance, share, power or math.inf, most or math.inf])
        _reachable(squares, curvatures, steps, figures, way, 2 if closed else 1)
    return np.sqrt(squares.clip(car.crawl**2))


@jit
def _reachable(squares: Floats, curvatures: Floats, steps: Floats, figures: Floats, way: int, rounds: int) -> None:
    """Lower each v² to what driving from the point before allows; or, the other `way`, braking for the next."""
    count, (at_rest, lift, rolling, drag, share, power, most) = len(squares), figures
    for k in range(rounds * count - 1):
        here = k % count if way > 0 else count - 1 - k % count
        there, square = (here + way) % count, squares[here]
        free = share * math.sqrt(max(0.0, (at_rest + lift * square) ** 2 - (square * curvatures[here]) ** 2))
        gain = min(free, power / math.sqrt(square), most) - way * (rolling + drag * square)
        squares[there] = min(squares[there], max(1e-6, square + 2 * gain * steps[here if way > 0 else there]))
