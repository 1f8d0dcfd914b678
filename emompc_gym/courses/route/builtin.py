"""The built-in and the random routes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.checks import Floats

_GRADE_STEP = 20.0  # m between changes of gradient


class RouteDesign(NamedTuple):
    rows: Sequence[tuple[float, float, float]]  # distance in m, limit in km/h, stop in s
    hills: Sequence[tuple[float, float, float]] = ()  # waves of gradient: amplitude, length in m, phase


# fmt: off
DESIGNS = {
    "paper": RouteDesign([
        (0, 50, 0), (700, 70, 0), (1400, 100, 0), (2700, 70, 0), (3200, 50, 0), (3600, 50, 10), (3900, 30, 0),
        (4200, 80, 0), (5400, 50, 0), (6000, 0, 0),
    ]),
    "simple": RouteDesign([(0, 50, 0), (400, 80, 0), (1200, 50, 0), (1500, 0, 0)]),
    "hilly": RouteDesign(
        [(0, 60, 0), (600, 90, 0), (2600, 60, 0), (3100, 60, 8), (3500, 80, 0), (5000, 0, 0)],
        hills=[(0.045, 2500, 0), (0.02, 830, 0)],
    ),
}
# fmt: on


def designed(name: str) -> tuple[Floats, Floats, Floats, Floats]:
    """Distances, limits, grades and stops in SI units."""
    return _rows(DESIGNS[name])


def generated(seed: int) -> tuple[Floats, Floats, Floats, Floats]:
    rng = np.random.default_rng(seed)
    limits = (30, 50, 60, 70, 80, 100, 120, 130)
    rows: list[tuple[float, float, float]] = []
    at, level, length = 0.0, int(rng.integers(0, 4)), rng.uniform(3000, 8000)
    while at < length:
        stop = rng.integers(3, 30) if rows and level < 4 and rng.uniform() < 0.5 else 0
        rows.append((at, float(limits[level]), float(stop)))
        at += round(limits[level] / 3.6 * rng.uniform(12, 70))
        level = int(np.clip(level + rng.choice([-4, -2, -1, 1, 2, 3]), 0, len(limits) - 1))
    rows.append((at, 0.0, 0.0))
    steepness = rng.uniform(0, 0.04)
    hills = [
        (steepness * share, rng.uniform(1, 2) * wave, rng.uniform(0, 2 * np.pi))
        for share, wave in ((1, 1500), (0.6, 400))
    ]
    return _rows(RouteDesign(rows, hills))


def _rows(design: RouteDesign) -> tuple[Floats, Floats, Floats, Floats]:
    marks, limits, stops = np.array(design.rows, dtype=float).T
    at = np.union1d(marks, np.arange(0, marks[-1], _GRADE_STEP) if design.hills else [])
    row = np.searchsorted(marks, at, side="right") - 1
    grades = np.zeros(len(at))
    for amplitude, wave, phase in design.hills:
        grades += amplitude * np.sin(2 * np.pi * (at + _GRADE_STEP / 2) / wave + phase)
    return at, limits[row] / 3.6, grades, np.where(at == marks[row], stops[row], 0)
