"""Frames for `render()`: a surface to draw on, and a window to show it in."""

import functools
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .checks import Floats
from .figures import rho_colours

WIDTH, HEIGHT = 720, 448
INK, PAPER, ROAD, RED = "#22262b", "#f7f7f4", "#4d525a", "#d8382e"
_OVERSAMPLING = 2  # drawn larger and then reduced, which smooths the edges


@functools.cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), size * _OVERSAMPLING)


def colour_of(rho: float) -> tuple[int, ...]:
    return tuple(int(channel) for channel in rho_colours()(float(rho), bytes=True)[:3])


class Canvas:
    """Coordinates are pixels from the top left."""

    def __init__(self, background: str) -> None:
        self._image = Image.new("RGB", (WIDTH * _OVERSAMPLING, HEIGHT * _OVERSAMPLING), background)
        self._pen = ImageDraw.Draw(self._image)

    def _scaled(self, points: Any) -> list[float]:
        return (_OVERSAMPLING * np.clip(points, -1e4, 1e4)).ravel().tolist()

    def polygon(self, points: Any, colour: Any) -> None:
        self._pen.polygon(self._scaled(points), fill=colour)

    def line(self, points: Any, colour: Any, width: float = 1) -> None:
        self._pen.line(self._scaled(points), fill=colour, width=round(width * _OVERSAMPLING), joint="curve")

    def disc(self, centre: Any, radius: float, colour: Any) -> None:
        self._pen.ellipse(self._scaled([np.subtract(centre, radius), np.add(centre, radius)]), fill=colour)

    def box(self, corners: Sequence[float], colour: Any) -> None:
        self._pen.rounded_rectangle(self._scaled(corners), 6 * _OVERSAMPLING, fill=colour)

    def text(self, position: Any, text: str, size: int = 13, colour: Any = INK, anchor: str = "lm") -> None:
        x, y = self._scaled(position)
        self._pen.text((x, y), text, fill=colour, font=_font(size), anchor=anchor)

    def panel(self, readings: dict[str, str], rho: float, ends: tuple[str, str]) -> None:
        """The readings, and below them rho on its scale."""
        base = 28 + 19 * len(readings)
        self.box((10, 10, 190, base + 48), PAPER)
        for row, (label, value) in enumerate(readings.items()):
            self.text((20, 26 + 19 * row), label, colour="#666b73")
            self.text((180, 26 + 19 * row), value, anchor="rm")
        self.text((100, base), f"ρ = {rho:.2f}", 14, anchor="mm")
        for share in np.arange(32) / 32:
            self.line([(20 + 160 * share, base + 19), (25.5 + 160 * share, base + 19)], colour_of(share), 6)
        self.disc((20 + 160 * rho, base + 19), 7, INK)
        self.disc((20 + 160 * rho, base + 19), 5, colour_of(rho))
        self.text((20, base + 36), ends[0], 11, "#666b73")
        self.text((180, base + 36), ends[1], 11, "#666b73", anchor="rm")

    def frame(self) -> np.ndarray:
        return np.array(self._image.reduce(_OVERSAMPLING))


def as_pixels(points: np.ndarray) -> Floats:
    """Complex numbers, with the imaginary part upwards from the frame's top edge, as (x, y)."""
    return np.stack([points.real, -points.imag], axis=-1)


class Window:
    """Shows frames in a Matplotlib window, no faster than real time."""

    def __init__(self, interval: float) -> None:
        import matplotlib.pyplot as plt

        self._figure = plt.figure(figsize=(WIDTH / 100, HEIGHT / 100), dpi=100)
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._image = axes.imshow(np.zeros((HEIGHT, WIDTH, 3), np.uint8), interpolation="none")
        self._interval, self._due = interval, 0.0
        if self._figure.canvas.required_interactive_framework:
            self._figure.show()

    def show(self, frame: np.ndarray) -> None:
        self._image.set_data(frame)
        self._figure.canvas.draw_idle()
        self._figure.canvas.flush_events()
        time.sleep(max(0.0, self._due - time.monotonic()))
        self._due = time.monotonic() + self._interval

    def close(self) -> None:
        import matplotlib.pyplot as plt

        plt.close(self._figure)
