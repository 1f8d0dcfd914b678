"""Pictures of a trip: the whole of it, and a frame with the car from the side and the signs ahead."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..common.canvas import HEIGHT, INK, PAPER, RED, ROAD, WIDTH, Canvas, as_pixels, colour_of
from ..common.figures import plain
from ..courses.route.route import Route
from ..environment.drawing import coloured_line, outcome
from ..environment.episode import Episode, Paths
from .vehicle import Vehicle

_SCALE = 3.5  # pixels a metre; the car and the signs are larger than life
_STEEPENING = 2.0
_CAR = complex(150, -0.76 * HEIGHT)
_BODY = np.array([0 + 7j, 0 + 17j, -16 + 22j, -28 + 33j, -58 + 34j, -69 + 22j, -70 + 7j])  # from its front
_WINDOWS = np.array([-21 + 22j, -30 + 30j, -56 + 31j, -63 + 22j])


def draw_trip(route: Route, vehicle: Vehicle, run: Episode, figure: Figure) -> None:
    figure.set_size_inches(10.5, 8)
    speed, torque, charge, preference = figure.subplots(4, sharex=True, height_ratios=[2.6, 1.3, 1.3, 0.8])
    km, energy = run.states[:, 4] / 1e3, run.info["energy_kwh"]
    consumption = f", {1e3 * energy / (km[-1] - km[0]):.1f} Wh/km" if km[-1] > km[0] else ""
    took = f"{run.objectives[1]:.1f} s, {energy:.3f} kWh{consumption}"
    figure.suptitle(f"{plain(route.name)}: {outcome(run, 'arrived')} {took}")

    edges = route.edges / 1e3
    _draw_route(route, speed)
    line = coloured_line(speed, np.column_stack([km, 3.6 * run.states[:, 0]]), run.rho, 1.8)
    speed.set_ylim(top=max(speed.get_ylim()[1], 4.2 * run.states[:, 0].max()))
    speed.legend(loc="upper right", ncols=2, frameon=False)

    coloured_line(torque, np.column_stack([km[:-1], vehicle.wheel_torque * run.actions[:, 0]]), run.rho, 1.2)
    torque.set(ylabel="wheel torque (N m)")
    coloured_line(charge, np.column_stack([km, 100 * run.states[:, 1]]), run.rho, 1.6)
    charge.set(ylabel="charge (%)")
    if np.ptp(route.heights) > 0:
        hills = charge.twinx()
        hills.fill_between(edges, route.heights, route.heights.min(), color="0.88", linewidth=0)
        hills.set_ylabel("height (m)", color="0.45")
        charge.set(zorder=hills.get_zorder() + 1, frame_on=False)
    if np.isfinite(run.rho).any():
        coloured_line(preference, np.column_stack([km[:-1], run.rho]), run.rho, 1.6)
        figure.colorbar(line, ax=speed, label="ρ (0 frugal, 1 fast)", pad=0.01)
    preference.set(xlabel="distance (km)", ylabel="ρ", xlim=(0, edges[-1]), ylim=(-0.08, 1.08))
    for axes in (speed, torque, charge, preference):
        axes.grid(axis="y", linewidth=0.4)


def draw_speeds(route: Route, axes: Axes, paths: Paths) -> None:
    _draw_route(route, axes)
    for label, colour, states in paths:
        axes.plot(states[:, 4] / 1e3, 3.6 * states[:, 0], color=colour, linewidth=1.2, label=label)
    axes.set(title="Driven speeds", xlabel="distance (km)", xlim=(0, route.length / 1e3))


def _draw_route(route: Route, axes: Axes) -> None:
    limits = 3.6 * np.append(route.limits, route.limits[-1])
    axes.step(route.edges / 1e3, limits, where="post", color="0.35", linewidth=1, label="limit")
    if len(route.stop_positions):
        marks = route.stop_positions / 1e3
        axes.plot(marks, 0 * marks, "s", color="tab:red", markersize=5, clip_on=False, label="stop", zorder=4)
    axes.set(ylabel="speed (km/h)", ylim=(0, 1.2 * limits.max()))


def draw_frame(route: Route, values: Mapping[str, float], rho: float) -> np.ndarray:
    position, canvas = values["position"], Canvas("#cfe5f5")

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
    canvas.polygon(as_pixels(_CAR + pose * _BODY), colour_of(rho))
    canvas.polygon(as_pixels(_CAR + pose * _WINDOWS), "#e8f2fa")
    for axle in as_pixels(_CAR + pose * np.array([-14 + 7j, -56 + 7j])):
        canvas.disc(axle, 7.5, INK)
        canvas.disc(axle, 3, "#c9ccd1")

    _draw_overview(canvas, route, position, values["v"], rho)
    readings = {
        "time": f"{values['time']:.1f} s",
        "speed": f"{3.6 * values['v']:.0f} of {3.6 * route.limit(position):.0f} km/h",
        "current": f"{values['current']:+.0f} A",
        "charge": f"{values['S']:.1%}",
    }
    canvas.panel(readings, rho, ("frugal", "fast"))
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


def _draw_overview(canvas: Canvas, route: Route, position: float, v: float, rho: float) -> None:
    def pixels(at: np.ndarray, speed: np.ndarray) -> np.ndarray:
        return np.column_stack([215 + (WIDTH - 240) * at / route.length, 84 - 60 * speed / route.limits.max()])

    canvas.box((200, 10, WIDTH - 10, 96), PAPER)
    along = np.linspace(0, route.length, 1000)
    canvas.line(pixels(along, route.limit(along)), ROAD, 1.5)
    for stop in pixels(route.stop_positions, 0 * route.stop_positions):
        canvas.disc(stop, 2.5, RED)
    canvas.disc(pixels(np.array([position]), np.array([v]))[0], 5, colour_of(rho))
