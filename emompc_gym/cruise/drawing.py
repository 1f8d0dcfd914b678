"""The picture of a trip."""

import contextlib
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..common.figures import plain
from ..courses.route.route import Route
from ..environment.base import Paths
from ..environment.drawing import coloured_line
from ..errors import InputError
from .env import EVCruiseEnv
from .optimum.front import global_front
from .vehicle import Vehicle

if TYPE_CHECKING:
    from ..evaluation.rollout import Rollout


def draw_trip(route: Route, vehicle: Vehicle, run: "Rollout", figure: Figure) -> None:
    figure.set_size_inches(10.5, 8)
    speed, torque, charge, preference = figure.subplots(4, sharex=True, height_ratios=[2.6, 1.3, 1.3, 0.8])
    km, energy = run.states[:, 4] / 1e3, run.info["energy_kwh"]
    outcome = "arrived in" if run.finished else f"not finished ({run.info['ending'].replace('_', ' ')}) after"
    consumption = f", {1e3 * energy / (km[-1] - km[0]):.1f} Wh/km" if km[-1] > km[0] else ""
    figure.suptitle(f"{plain(route.name)}: {outcome} {run.objectives[1]:.1f} s, {energy:.3f} kWh{consumption}")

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


def draw_speeds(env: EVCruiseEnv, fronts: Axes, axes: Axes, paths: Paths) -> None:
    """The driven speeds, and among the fronts the global optimum's."""
    if not env._variations.random_start:  # the optimum is of the whole route
        with contextlib.suppress(InputError):  # no trip is possible
            best = global_front(env)
            label = "global optimum" + (", undisturbed" if env._variations.change_the_plant else "")
            fronts.plot(best.times, best.energies, "--", color="black", linewidth=1, label=label)
    _draw_route(env.route, axes)
    for label, colour, states in paths:
        axes.plot(states[:, 4] / 1e3, 3.6 * states[:, 0], color=colour, linewidth=1.2, label=label)
    axes.set(title="Driven speeds", xlabel="distance (km)", xlim=(0, env.route.length / 1e3))


def _draw_route(route: Route, axes: Axes) -> None:
    limits = 3.6 * np.append(route.limits, route.limits[-1])
    axes.step(route.edges / 1e3, limits, where="post", color="0.35", linewidth=1, label="limit")
    if len(route.stop_positions):
        marks = route.stop_positions / 1e3
        axes.plot(marks, 0 * marks, "s", color="tab:red", markersize=5, clip_on=False, label="stop", zorder=4)
    axes.set(ylabel="speed (km/h)", ylim=(0, 1.2 * limits.max()))
