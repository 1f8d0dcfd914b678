"""A frame of the race: the car from above, heading up the screen, and the whole track in a corner."""

from collections.abc import Mapping

import numpy as np

from ...common.canvas import HEIGHT, INK, PAPER, RED, ROAD, WIDTH, Canvas, as_pixels, colour_of
from .track import Track

_BODY = np.array([0.85 + 0.2j, 0.55 + 0.36j, -0.7 + 0.38j, -0.8 + 0.28j])  # in wheelbases; the left half
_CABIN = np.array([0.3 + 0.24j, -0.4 + 0.27j])
_WHEEL = np.array([0.17 + 0.07j, -0.17 + 0.07j])


def draw_frame(
    track: Track, values: Mapping[str, float], wheelbase: float, steering: float, rho: float, readings: dict[str, str]
) -> np.ndarray:
    """`values` has the car's pose and its arc length."""
    arc, widest, canvas = values["arc"], track.widest, Canvas("#8fb573")
    car, scale = values["p1"] + 1j * values["p2"], 55 / widest
    # The camera follows the track's smoothed direction and not the car's, so that the car is seen to turn.
    view = np.sum(np.exp(1j * track.heading(arc + widest * np.linspace(-2, 4, 13))))

    def on_screen(points: np.ndarray) -> np.ndarray:
        return as_pixels((points - car) * scale * 1j * abs(view) / view + WIDTH / 2 - 0.72j * HEIGHT)

    def at(s: np.ndarray, offset: np.ndarray | float) -> np.ndarray:
        return track.position(s, offset) @ [1, 1j]

    # Marks are fixed to the ground, so that they pass by.
    stride = track.length / max(2, 2 * round(track.length / widest))
    marks = np.arange(-40, 60) + int(arc // stride)
    marks = marks if track.closed else marks[(marks >= 0) & (marks * stride <= track.length + 1e-6)]
    s = marks * stride
    left, right = track.widths(s)
    edges, centre = (on_screen(at(s, left)), on_screen(at(s, -right))), on_screen(at(s, 0.0))
    for i in range(len(s) - 1):
        canvas.polygon([edges[0][i], edges[0][i + 1], edges[1][i + 1], edges[1][i]], ROAD)
    for i, in_bend in enumerate(np.abs(track.curvature(s[:-1])) * widest > 0.05):
        for edge in edges:
            canvas.line(edge[i : i + 2], RED if in_bend and marks[i] % 2 else PAPER, 5 if in_bend else 2.5)
        if marks[i] % 2:
            canvas.line(centre[i : i + 2], "#c9ccd1", 1.5)
    for i in np.flatnonzero(marks % round(track.length / stride) == 0).tolist():
        canvas.line([edges[0][i], edges[1][i]], PAPER, 5)

    pose = wheelbase * np.exp(1j * values["theta"])
    for axle, angle in ((0.45, steering), (-0.5, 0.0)):
        for side in (0.38j, -0.38j):
            canvas.polygon(on_screen(car + pose * (axle + side + _whole(_WHEEL) * np.exp(1j * angle))), "black")
    canvas.polygon(on_screen(car + pose * _whole(_BODY) * 1.07), PAPER)
    canvas.polygon(on_screen(car + pose * _whole(_BODY)), colour_of(rho))
    canvas.polygon(on_screen(car + pose * _whole(_CABIN)), INK)

    _draw_map(canvas, at(np.linspace(0, track.length, 300), 0.0), car, rho)
    canvas.panel(readings, rho, ("safe", "fast"))
    return canvas.frame()


def _whole(half: np.ndarray) -> np.ndarray:
    return np.concatenate([half, half[::-1].conj()])


def _draw_map(canvas: Canvas, line: np.ndarray, car: complex, rho: float) -> None:
    middle = complex(line.real.max() + line.real.min(), line.imag.max() + line.imag.min()) / 2
    scale = 130 / max(np.ptp(line.real), np.ptp(line.imag))
    pixels = as_pixels((np.append(line, car) - middle) * scale + WIDTH - 85 - 85j)
    canvas.box((WIDTH - 160, 10, WIDTH - 10, 160), PAPER)
    canvas.line(pixels[:-1], ROAD, 2)
    canvas.disc(pixels[-1], 5, colour_of(rho))
