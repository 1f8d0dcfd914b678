"""Invented roads to learn on: chains of straights and bends, from hairpins to sweeps, and from narrow to wide."""

import math

import numpy as np

from ...common.checks import Floats
from ...courses.track.track import Track
from ..problem import usual_margin
from ..vehicle import Vehicle

_STEP = 1.0  # m between points. All lengths here are for the road car


def invented_road(car: Vehicle, length: float, rng: np.random.Generator) -> Track:
    """An open track for that car, which may cross itself. Its length is that many metres for the road car."""
    from scipy.ndimage import gaussian_filter1d  # slow to import

    count, least = round(length / _STEP), (car.width / 2 + 1.3 * usual_margin(car)) / car.size

    def wander(over: float) -> Floats:
        noise = gaussian_filter1d(rng.normal(size=count), over / _STEP)
        return noise / noise.std()

    usual = least + (_between(0.1, 2.5, rng) if rng.random() < 0.15 else rng.uniform(2, 9))
    common = rng.uniform(0, 0.2) * wander(_between(25, 200, rng))
    left, right = (
        (usual * np.exp(common + rng.uniform(0, 0.08) * wander(_between(15, 100, rng)))).clip(least) for _ in range(2)
    )
    # The car must be able to get round the outside of every bend.
    turning = 1.5 * car.wheelbase / car.size / math.tan(car.max_steering)
    tightest = max(4.5, 0.7 * turning, turning + least - 0.5 * usual)
    curvature = gaussian_filter1d(_bends(count, tightest, rng), _between(1.5, 10, rng) / _STEP)
    curvature += rng.uniform(0, 0.0012) * wander(_between(3, 25, rng))  # as a surveyed centre line has
    points = np.cumsum(_STEP * np.exp(1j * np.cumsum(curvature) * _STEP))
    points = np.column_stack([points.real, points.imag])
    return Track(points, left, right, scale=car.size, closed=False, tolerance=0, name="invented")


def _between(low: float, high: float, rng: np.random.Generator) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _bends(count: int, tightest: float, rng: np.random.Generator) -> Floats:
    pieces, side = [np.zeros(20)], 1
    while sum(map(len, pieces)) < count:
        straight = rng.choice([0, _between(8, 200, rng), rng.uniform(200, 1100)], p=[0.35, 0.45, 0.2])
        pieces.append(np.zeros(round(straight / _STEP)))
        if rng.random() < 0.15 + 0.3 * (straight > 200):  # a chicane, which a car can cut at far above its bends' pace
            radius, angle = _between(max(tightest, 12), 220, rng), _between(0.12, 1.0, rng)
            for _ in range(rng.integers(1, 5)):
                side, own = -side, max(tightest, radius * _between(0.6, 1.6, rng))
                length = own * angle * _between(0.6, 1.6, rng)
                pieces += [np.full(round(length / _STEP), side / own), np.zeros(rng.integers(round(30 / _STEP)))]
            continue
        radius = _between(tightest, 60, rng) if rng.random() < 0.55 else _between(40, 900, rng)
        angle = rng.uniform(0.2, 2.0 if rng.random() < 0.7 else 3.6)
        side *= -1 if rng.random() < 0.65 else 1
        ends = np.array([1, 1 if rng.random() < 0.5 else rng.uniform(0.25, 1)])[rng.permutation(2)] / radius
        length = min(angle / ends.mean(), rng.uniform(100, 550))
        pieces.append(side * np.linspace(ends[0], ends[1], round(length / _STEP)))
    return np.concatenate(pieces)[:count]
