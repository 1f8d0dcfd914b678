"""The built-in and the random circuits: polygons whose corners are rounded."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.checks import Floats

_STEP = 2.0  # m between points
_EASING = 4.0  # m over which a straight becomes a bend


class TrackDesign(NamedTuple):
    corners: Sequence[tuple[float, float, float]]  # x, y and radius in metres; the start is before the first
    half_width: float
    scale: float = 1.0


# fmt: off
_PAPER = [
    (520, 0, 70), (600, 230, 60), (400, 330, 80), (330, 170, 50), (130, 190, 60), (60, 400, 60),
    (-190, 370, 80), (-120, 170, 90), (-250, 0, 50),
]
DESIGNS = {
    "parkland": TrackDesign([
        (350, 0, 24), (330, 75, 60), (400, 170, 38), (335, 250, 30), (250, 130, 55), (115, 100, 48),
        (110, 215, 70), (215, 320, 15), (10, 335, 95), (-45, 185, 55), (-170, 215, 42), (-235, 95, 75),
        (-140, 0, 70),
    ], 5.0),
    "harbour": TrackDesign([
        (210, 0, 14), (210, 90, 14), (300, 110, 18), (290, 220, 12), (150, 190, 25), (120, 85, 12),
        (45, 95, 12), (50, 215, 14), (-20, 225, 12), (-35, 160, 12), (-120, 150, 16), (-125, 0, 18),
    ], 4.0),
    "crossover": TrackDesign([
        (300, 155, 70), (380, 30, 55), (300, -30, 45), (315, -145, 32), (130, -130, 110), (-120, 120, 90),
        (-275, 150, 36), (-225, 30, 70), (-310, -100, 34), (-130, -135, 100), (130, 130, 110),
    ], 5.0),
    "speedway": TrackDesign([(380, 0, 110), (400, 240, 110), (0, 330, 400), (-400, 240, 110), (-380, 0, 110)], 7.0),
    "paper-large": TrackDesign(_PAPER, 15.0),
    "paper-small": TrackDesign(_PAPER, 15.0, scale=0.6),
}
# fmt: on


def designed(name: str) -> tuple[Floats, float, float]:
    """Points, left width, right width."""
    corners, half_width, scale = DESIGNS[name]
    return scale * _rounded(np.array(corners, dtype=float)), half_width, half_width


def generated(seed: int) -> tuple[Floats, Floats, Floats]:
    rng = np.random.default_rng(seed)
    while True:
        count = rng.integers(9, 17)
        corners = _untangled(rng.uniform(0, 1, (count, 2)) * rng.uniform(110, 170, 2) * np.sqrt(count))
        edges = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1)
        corners = np.roll(corners, -edges.argmax(), axis=0)  # the start is on the longest straight
        _, _, turns, edges = _corner_geometry(corners)
        # A bend may use nearly half of the shorter edge beside it.
        largest = 0.48 * np.minimum(edges, np.roll(edges, -1)) / np.tan(np.abs(turns) / 2)
        radii = np.minimum(largest, np.exp(rng.uniform(np.log(14), np.log(160), count)))
        if radii.min() < 12:
            continue
        points = _rounded(np.column_stack([corners, radii]))
        if _keeps_clear(points):
            phase = np.linspace(0, 2 * np.pi, len(points), endpoint=False)
            left, right = (5 + np.sin(rng.integers(2, 6) * phase + rng.uniform(0, 2 * np.pi)) for _ in range(2))
            return points, left, right


def _untangled(corners: Floats) -> Floats:
    """The corners in an order without crossings: reverse stretches for as long as that shortens the tour."""
    tour, improved = corners.tolist(), True
    while improved:
        improved = False
        for i in range(len(tour) - 2):
            for j in range(i + 2, len(tour)):
                a, b, c, d = tour[i], tour[i + 1], tour[j], tour[(j + 1) % len(tour)]
                if math.dist(a, c) + math.dist(b, d) < math.dist(a, b) + math.dist(c, d) - 1e-9:
                    tour[i + 1 : j + 1] = tour[j:i:-1]
                    improved = True
    return np.array(tour)


def _corner_geometry(corners: Floats) -> tuple[np.ndarray, np.ndarray, Floats, Floats]:
    """For each corner: itself and the direction into it as complex numbers, its turn, and the edge's length."""
    vertices = corners[:, 0] + 1j * corners[:, 1]
    edges = vertices - np.roll(vertices, 1)
    return vertices, edges / np.abs(edges), np.angle(np.roll(edges, -1) / edges), np.abs(edges)


def _rounded(corners: Floats) -> Floats:
    """Evenly spaced points along straights and arcs, smoothed so that the curvature has no jumps."""
    vertices, directions, turns, _ = _corner_geometry(corners)
    arcs = []
    for corner, direction, turn, radius in zip(vertices, directions, turns, corners[:, 2], strict=True):
        entry = corner - direction * radius * np.tan(abs(turn) / 2)
        inward = 1j * direction * np.sign(turn) * radius
        arcs.append(entry + inward * (1 - np.exp(1j * np.linspace(0, turn, 400))))
    start = [(arcs[-1][-1] + arcs[0][0]) / 2]
    path = np.concatenate([start, *arcs, start])
    arc = np.concatenate([[0], np.cumsum(np.abs(np.diff(path)))])
    count = round(arc[-1] / _STEP)
    points = np.interp(np.linspace(0, arc[-1], count, endpoint=False), arc, path)
    gaussian = np.exp(-2 * (np.pi * _EASING * np.fft.fftfreq(count, _STEP)) ** 2)
    smooth = np.fft.ifft(np.fft.fft(points) * gaussian)
    return np.column_stack([smooth.real, smooth.imag])


def _keeps_clear(points: Floats) -> bool:
    """Whether parts that are over 60 m apart along the track are over 22 m apart on the ground."""
    coarse = points[::3, 0] + 1j * points[::3, 1]
    steps = np.abs(np.arange(len(coarse))[:, np.newaxis] - np.arange(len(coarse)))
    far = np.minimum(steps, len(coarse) - steps) * 3 * _STEP > 60
    return bool(np.abs(coarse[:, np.newaxis] - coarse)[far].min() > 22)
