"""Invented roads to learn on: chains of straights and bends, from hairpins to sweeps, and from narrow to wide."""

import math

import numpy as np

from ...common.checks import Floats
from ...courses.track.track import Track
from ..problem import usual_margin
from ..vehicle import Vehicle
from .hardship import hardship_for

_STEP = 1.0  # m between points. All lengths here are for the road car


def invented_road(car: Vehicle, length: float, rng: np.random.Generator) -> Track:
    """An open track for that car, which may cross itself. Its length is that many metres for the road car."""
    count, least = round(length / _STEP), (car.width / 2 + 1.3 * usual_margin(car)) / car.size

    def wander(shortest: float, longest: float) -> Floats:
        noise = _smoothed(rng.normal(size=count), _between(shortest, longest, rng))
        return noise / noise.std()

    usual = least + (_between(0.1, 2.5, rng) if rng.random() < 0.15 else rng.uniform(2, 9))
    # The car must be able to get round the outside of every bend.
    turning = 1.3 * car.wheelbase / car.size / math.tan(car.max_steering)
    bends = _bends(count, max(3.5, turning + least - 0.8 * usual), hardship_for(car).tight, rng)
    curvature = _smoothed(bends, _between(1.2, 10, rng))
    bent = (30 * _smoothed(np.abs(curvature), 8)).clip(max=1)
    curvature += rng.uniform(0, 0.0012) * wander(3, 25)  # as a surveyed centre line has

    common = rng.uniform(0, 0.2) * wander(25, 200)
    sides = usual * np.exp([common + rng.uniform(0, 0.08) * wander(15, 100) + _funnels(bent, rng) for _ in range(2)])
    if rng.random() < hardship_for(car).rough:
        sides *= np.exp(rng.uniform(0, 0.07) * np.array([wander(2, 10), wander(2, 10)]))
        curvature += (rng.random() < 0.4) * _between(0.001, 0.008, rng) * wander(3, 8)
        # The centre line strays between the edges, most of all in bends.
        over = _between(4, 12, rng)
        astray = max(0, rng.uniform(-0.002, 0.003)) * over**2 * (0.3 + bent) * wander(over, over)
        curvature, sides = curvature + np.gradient(np.gradient(astray)) / _STEP**2, sides + np.array([-astray, astray])

    points, (left, right) = np.cumsum(_STEP * np.exp(1j * np.cumsum(curvature) * _STEP)), sides.clip(least)
    points = np.column_stack([points.real, points.imag])
    return Track(points, left, right, scale=car.size, closed=False, tolerance=0, name="invented")


def _smoothed(values: Floats, over: float) -> Floats:
    from scipy.ndimage import gaussian_filter1d  # slow to import

    return gaussian_filter1d(values, over / _STEP)


def _funnels(bent: Floats, rng: np.random.Generator) -> Floats:
    """The logarithm of a factor on a width that changes within some metres, as it often does in a tight bend."""
    changes = np.cumsum(rng.random(len(bent)) < _STEP * (0.002 + 0.02 * bent))
    levels = max(0, rng.uniform(-0.2, 0.3)) * rng.normal(size=changes[-1] + 1).clip(-1.5, 1.5)
    return _smoothed(levels[changes], _between(2.5, 8, rng))


def _between(low: float, high: float, rng: np.random.Generator) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _bends(count: int, tightest: float, tight_chicanes: float, rng: np.random.Generator) -> Floats:
    pieces, side, fast = [np.zeros(20)], 1, rng.choice([0.1, 0.7], p=[0.75, 0.25])  # the share of fast sweeps
    while sum(map(len, pieces)) < count:
        straight = rng.choice([0, _between(8, 200, rng), rng.uniform(200, 1100)], p=[0.35, 0.45, 0.2])
        pieces.append(np.zeros(round(straight / _STEP)))
        is_sweep = rng.random() < fast
        # A chicane, which a car can cut at far above its bends' pace.
        if not is_sweep and rng.random() < 0.15 + 0.3 * (straight > 200):
            radius, angle = _between(max(tightest, 12), 220, rng), _between(0.12, 1.0, rng)
            if rng.random() < tight_chicanes:
                radius, angle = _between(tightest, 2 * tightest + 10, rng), rng.uniform(0.4, 1.5)
            for _ in range(rng.integers(1, 5)):
                side, own = -side, max(tightest, radius * _between(0.6, 1.6, rng))
                length = own * angle * _between(0.6, 1.6, rng)
                pieces += [np.full(round(length / _STEP), side / own), np.zeros(rng.integers(round(30 / _STEP)))]
            continue
        radius = _between(tightest, 60, rng) if rng.random() < 0.55 else _between(40, 900, rng)
        angle = rng.uniform(0.2, 2.0 if rng.random() < 0.7 else 3.6)
        if is_sweep:
            radius, angle = _between(70, 500, rng), rng.uniform(0.2, 1.2)
        elif straight > 200 and rng.random() < 0.3:  # a hairpin
            radius, angle = _between(tightest, 2 * tightest + 5, rng), rng.uniform(2, 3.4)
        side *= -1 if rng.random() < 0.65 else 1
        ends = np.array([1, 1 if rng.random() < 0.5 else rng.uniform(0.25, 1)])[rng.permutation(2)] / radius
        length = min(angle / ends.mean(), rng.uniform(100, 550))
        pieces.append(side * np.linspace(ends[0], ends[1], round(length / _STEP)))
    return np.concatenate(pieces)[:count]
