"""What the pictures of all plants share, and the usual pictures of a plant."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure

from ..common.checks import Floats
from ..common.figures import plain, rho_colours
from .episode import Episode, Paths


def coloured_line(axes: Axes, points: Floats, rho: Floats, width: float) -> LineCollection:
    """The line through `points`, each stretch in the colour of the rho at its start."""
    # One piece for each run of equal colour: one for each step would take seconds to draw.
    shades = np.nan_to_num(rho[: len(points) - 1]).round(2)
    starts = np.flatnonzero(np.diff(shades, prepend=-1))
    pieces = [points[start : end + 1] for start, end in zip(starts, [*starts[1:], len(points)], strict=False)]
    line = LineCollection(pieces, linewidths=width, capstyle="round", joinstyle="round", zorder=3)
    if np.isfinite(rho).any():
        line.set(array=shades[starts], cmap=rho_colours(), norm=Normalize(0, 1))
    axes.add_collection(line)
    axes.autoscale_view()
    return line


def outcome(run: Episode, verb: str = "finished") -> str:
    """For a title, before the time that it took."""
    return f"{verb} in" if run.finished else f"not finished ({run.info['ending'].replace('_', ' ')}) after"


def controls_of(run: Episode, bounds: Any) -> Floats:
    """Its actions in the plant's units."""
    lower, upper = bounds
    return (lower + upper) / 2 + (upper - lower) / 2 * run.actions


def draw_episode(
    run: Episode, figure: Figure | SubFigure, objective_names: Sequence[str], labels: tuple[Any, ...]
) -> None:
    """States, controls and preference against time. `labels` are those of `Plant.labels`."""
    states, controls, preference = figure.subplots(3, sharex=True, height_ratios=[2, 1.5, 1])
    pairs = zip(objective_names, run.objectives, strict=True)
    figure.suptitle(plain(", ".join(f"{name} = {value:.4g}" for name, value in pairs)))
    state_names, input_names, bounds = labels
    weights = np.column_stack([1 - run.rho, run.rho]) if run.rho.ndim == 1 else run.rho
    panels = (
        (states, run.states, state_names, "state"),
        (controls, controls_of(run, bounds), input_names, "control"),
        (preference, weights, objective_names, "weight"),
    )
    for axes, values, names, label in panels:
        lines = axes.plot(run.times[: len(values)], values, drawstyle="default" if axes is states else "steps-post")
        axes.legend(lines, [plain(name) for name in names], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        axes.set_ylabel(label)
        axes.grid(linewidth=0.4)
    preference.set(xlabel="time", ylim=(-0.05, 1.05))


def draw_first_state(name: str, axes: Axes, paths: Paths) -> None:
    for label, colour, states in paths:
        axes.plot(np.linspace(0, 1, len(states)), states[:, 0], color=colour, label=label)
    axes.set(title="Trajectories", xlabel="share of the episode", ylabel=plain(name))
