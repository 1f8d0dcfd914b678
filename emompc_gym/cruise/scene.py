"""A frame of the trip: the car from the side with the signs ahead, and the whole route's limits above."""

from typing import TYPE_CHECKING

import numpy as np

from ..environment.canvas import HEIGHT, INK, PAPER, RED, ROAD, WIDTH, Canvas, as_pixels, colour_of
from . import step as kernel

if TYPE_CHECKING:
    from .env import EVCruiseEnv

_SCALE = 3.5  # pixels a metre; the car and the signs are larger than life
_STEEPENING = 2.0
_CAR = complex(150, -0.76 * HEIGHT)
_BODY = np.array([0 + 7j, 0 + 17j, -16 + 22j, -28 + 33j, -58 + 34j, -69 + 22j, -70 + 7j])  # from its front
_WINDOWS = np.array([-21 + 22j, -30 + 30j, -56 + 31j, -63 + 22j])


def draw_frame(env: "EVCruiseEnv") -> np.ndarray:
    route, memory, canvas = env.route, env._memory, Canvas("#cfe5f5")
    position = memory[kernel.POSITION]

    def ground(at: np.ndarray) -> np.ndarray:
        return _CAR + _SCALE * (at - position + 1j * _STEEPENING * (route.height(at) - route.height(position)))

    road = as_pixels(ground(position + np.linspace(-50, 170, 90)))
    canvas.polygon([*road, (road[-1, 0], 2 * HEIGHT), (road[0, 0], 2 * HEIGHT)], "#8fb573")
    canvas.line(road + np.array([0, 5]), ROAD, 11)
    for start in 10 * (np.arange(-5, 18) + position // 10):
        canvas.line(as_pixels(ground(start + np.array([0, 4.0])) - 6j), PAPER, 1.5)

    changes = np.flatnonzero(np.diff(route.limits, prepend=0))
    near = changes[np.abs(route.starts[changes] - position - 60) < 120]
    for foot, limit in zip(ground(route.starts[near]), route.limits[near], strict=True):
        _draw_sign(canvas, foot, 52, f"{3.6 * limit:.0f}")
    for foot in ground(route.stop_positions[np.abs(route.stop_positions - position - 60) < 120]):
        _draw_sign(canvas, foot, 92, "STOP")

    tail = ground(np.array([position - 16]))[0]
    pose = (_CAR - tail) / abs(_CAR - tail)
    canvas.polygon(as_pixels(_CAR + pose * _BODY), colour_of(env.rho))
    canvas.polygon(as_pixels(_CAR + pose * _WINDOWS), "#e8f2fa")
    for axle in as_pixels(_CAR + pose * np.array([-14 + 7j, -56 + 7j])):
        canvas.disc(axle, 7.5, INK)
        canvas.disc(axle, 3, "#c9ccd1")

    _draw_route(canvas, env)
    readings = {
        "time": f"{memory[kernel.TIME]:.1f} s",
        "speed": f"{3.6 * memory[kernel.V]:.0f} of {3.6 * route.limit(position):.0f} km/h",
        "current": f"{memory[kernel.CURRENT]:+.0f} A",
        "charge": f"{memory[kernel.S]:.1%}",
    }
    canvas.panel(readings, env.rho, ("frugal", "fast"))
    return canvas.frame()


def _draw_sign(canvas: Canvas, foot: complex, height: float, text: str) -> None:
    post = as_pixels(foot + np.array([0, 1j * height]))
    canvas.line(post, "#777c84", 2.5)
    if text == "STOP":
        canvas.polygon(as_pixels(foot + 1j * height + 19 * np.exp(1j * np.pi * (np.arange(8) + 0.5) / 4)), RED)
        canvas.text(post[1], text, 11, PAPER, anchor="mm")
    else:
        canvas.disc(post[1], 18, RED)
        canvas.disc(post[1], 14, PAPER)
        canvas.text(post[1], text, 13, anchor="mm")


def _draw_route(canvas: Canvas, env: "EVCruiseEnv") -> None:
    route, (v, *_, position) = env.route, env.state

    def place(at: np.ndarray, speed: np.ndarray) -> np.ndarray:
        return np.column_stack([215 + (WIDTH - 240) * at / route.length, 84 - 60 * speed / route.limits.max()])

    canvas.box((200, 10, WIDTH - 10, 96), PAPER)
    along = np.linspace(0, route.length, 1000)
    canvas.line(place(along, route.limit(along)), ROAD, 1.5)
    for stop in place(route.stop_positions, 0 * route.stop_positions):
        canvas.disc(stop, 2.5, RED)
    canvas.disc(place(np.array([position]), np.array([v]))[0], 5, colour_of(env.rho))
