"""The pictures of a hot lap: the line coloured by speed, the speed beside the optimum's, and the g-g diagram."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import EngFormatter

from ..common.checks import Floats
from ..common.figures import plain
from ..courses.track.drawing import draw_start, draw_track
from ..courses.track.track import Track
from ..environment.drawing import outcome
from ..environment.episode import Episode, Paths
from ..environment.variations import Variations
from ..errors import InputError
from .optimum.front import best_races, best_with_wear
from .vehicle import GRAVITY, Vehicle

_OPTIMUM: dict[str, Any] = {"color": "black", "linewidth": 0.9, "linestyle": "--", "zorder": 4}


class Setting(NamedTuple):
    track: Track
    car: Vehicle
    laps: int


def draw_lap(setting: Setting, run: Episode, figure: Figure) -> None:
    figure.set_size_inches(11.5, 9.5)
    layout: Any = [["map", "grip"], ["speed", "speed"], ["controls", "controls"]]
    panels = figure.subplot_mosaic(layout, height_ratios=[3, 1.5, 1], width_ratios=[1.6, 1])
    (wear, time), track, states = run.objectives, setting.track, run.states
    figure.suptitle(f"{plain(track.name)}: {outcome(run)} {time:.2f} s, with {_energy(wear)} of sliding")

    _draw_line(track, states, panels["map"])
    _draw_grip(setting.car, [("", "C0", states)], panels["grip"])
    distance, speeds = _distances(track, states), panels["speed"]
    speeds.plot(distance, _kmh(states), linewidth=1.4, label="driven")
    if run.finished and distance[0] < 1e-3 * track.length:  # the optimum starts on the line
        with contextlib.suppress(InputError):  # there is none, or it would take too long
            best = best_with_wear(*setting, wear)
            label = f"optimum with {_energy(best.wear)}: {best.time:.2f} s"
            speeds.plot(best.arc, 3.6 * best.speeds, label=label, **_OPTIMUM)
    speeds.set(ylabel="speed (km/h)", ylim=0)

    controls = panels["controls"]
    controls.sharex(speeds)
    for values, name, colour in zip(run.actions.T, ("steering", "pedal"), ("C2", "C1"), strict=True):
        controls.plot(distance[:-1], values, linewidth=1, color=colour, label=name)
    if np.isfinite(run.rho).any():
        controls.plot(distance[:-1], run.rho[: len(run.actions)], linewidth=1, color="0.3", label="ρ")
    controls.set(xlabel="distance along the track (m)", ylabel="action", ylim=(-1.08, 1.08))
    for axes in (speeds, controls):
        axes.margins(x=0)
        axes.grid(axis="y", linewidth=0.4)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=3, frameon=False)


def draw_comparison(setting: Setting, fronts: Axes, speeds: Axes, paths: Paths, varied: Variations) -> None:
    """The room of `speeds` is shared with the first agent's line and the g-g diagram."""
    cell, figure, track = speeds.get_subplotspec(), speeds.figure, setting.track
    grid = cell.subgridspec(2, 2, height_ratios=[1.5, 1], width_ratios=[1.4, 1])  # type: ignore[union-attr]
    speeds.set_subplotspec(grid[1, :])
    for label, colour, states in paths:
        speeds.plot(_distances(track, states), _kmh(states), color=colour, linewidth=1.1, label=label)
    if not varied.random_start:
        with contextlib.suppress(InputError):
            best = best_races(*setting, 1.0, None)
            label = "optimum, undisturbed" if varied.change_the_plant else "optimum"
            fronts.plot(best.times, best.energies, label=label, **_OPTIMUM)
            if paths:
                nearest = np.abs(np.log(best.energies / _wear(paths[0][2]))).argmin()
                label = f"optimum with {_energy(best.energies[nearest])}"
                speeds.plot(best.positions, 3.6 * best.speeds[nearest], label=label, **_OPTIMUM)
    fronts.yaxis.set_major_formatter(EngFormatter())
    speeds.set(xlabel="distance along the track (m)", ylabel="speed (km/h)", ylim=0)
    speeds.margins(x=0)
    if paths:
        speeds.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")
        _draw_line(track, paths[0][2], line := figure.add_subplot(grid[0, 0]))
        line.set_title(paths[0][0])
        _draw_grip(setting.car, paths, figure.add_subplot(grid[0, 1]))


def _energy(joules: float) -> str:
    return EngFormatter("J").format_data(float(f"{joules:.3g}"))


def _kmh(states: Floats) -> Floats:
    return 3.6 * np.hypot(states[:, 3], states[:, 4])


def _sample_time(states: Floats) -> float:
    """From the states alone, since a comparison keeps only some."""
    speeds = _kmh(states) / 3.6
    return np.linalg.norm(np.diff(states[:, :2], axis=0), axis=1).sum() / max(1e-9, np.trapezoid(speeds))


def _wear(states: Floats) -> float:
    return max(1e-9, _sample_time(states) * states[:, 6].sum())


def _distances(track: Track, states: Floats) -> Floats:
    """Along the centre line. The heading tells the branches of a crossing apart."""
    from scipy.spatial import KDTree

    def poses(points: Floats, headings: Floats) -> Floats:
        return np.column_stack([points, track.widest * np.cos(headings), track.widest * np.sin(headings)])

    arc = np.linspace(0, track.length, len(track.table))[:-1]
    found = arc[KDTree(poses(track.position(arc), track.heading(arc))).query(poses(states[:, :2], states[:, 2]))[1]]
    return np.unwrap(found, period=track.length) if track.closed else found


def _draw_line(track: Track, states: Floats, axes: Axes) -> None:
    kept = states[:: -(-len(states) // 3000)]
    draw_track(track, axes)
    pieces = list(np.stack([kept[:-1, :2], kept[1:, :2]], axis=1))
    line = LineCollection(pieces, array=_kmh(kept)[1:], cmap="viridis", linewidths=2.2, capstyle="round", zorder=3)
    axes.add_collection(line)
    draw_start(axes, states[0])
    axes.figure.colorbar(line, ax=axes, label="speed (km/h)", shrink=0.8)


def _draw_grip(car: Vehicle, paths: Paths, axes: Axes) -> None:
    for _, colour, states in paths:
        velocity = (states[:, 3] + 1j * states[:, 4]) * np.exp(1j * states[:, 2])
        heading = np.exp(-0.5j * (states[1:, 2] + states[:-1, 2]))
        felt = np.diff(velocity) * heading / (max(1e-9, _sample_time(states)) * GRAVITY)
        axes.plot(felt.imag, felt.real, ".", color=colour, markersize=2, alpha=0.4)
    axes.add_patch(Circle((0, 0), car.friction, fill=False, linewidth=0.8))
    reach = 1.4 * car.friction
    axes.set(xlim=(reach, -reach), ylim=(-reach, reach), aspect="equal", xlabel="to the left (g)", ylabel="forward (g)")
    axes.set_title("g-g, and the grip at rest")
    axes.grid(linewidth=0.4)
