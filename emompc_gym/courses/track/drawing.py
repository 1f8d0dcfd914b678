"""Pictures of a track, and of the lines that were driven on it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ...common.checks import Floats
from .track import Track

_CLOSE_UP = 9  # half the close-up's side, in half widths of the track


def draw_track(track: Track, axes: Axes) -> None:
    s = np.linspace(0, track.length, min(len(track.table), 8000))
    left, right = track.widths(s)
    edges = track.position(s, left), track.position(s, -right)
    axes.add_collection(PolyCollection([np.vstack([edges[0], edges[1][::-1]])], color="0.88", linewidth=0))
    for edge in edges:
        axes.plot(*edge.T, color="0.45", linewidth=0.6)
    axes.plot(*track.position(s).T, color="0.6", linewidth=0.6, dashes=(5, 5))
    axes.set(xlabel="x (m)", ylabel="y (m)")


def draw_start(axes: Axes, state: Floats) -> None:
    """On a map of the whole track, an arrow at the pose that a state begins with."""
    axes.plot(*state[:2], marker=(3, 0, np.degrees(state[2]) - 90), color="black", markersize=10, zorder=4)
    axes.set_aspect("equal", adjustable="datalim")


def close_up(axes: Axes, centre: Floats, widths: Sequence[Floats]) -> float:
    """Show a square that suits a track of those widths. Returns half its side."""
    reach = _CLOSE_UP * float(np.median(widths))
    axes.set(xlim=centre[0] + [-reach, reach], ylim=centre[1] + [-reach, reach], aspect="equal")
    return reach


def draw_lines(track: Track, axes: Axes, paths: Sequence[tuple[str, str, Floats]]) -> None:
    """The driven lines through the tightest bend, and the whole track as an inset. A path: label, colour, states."""
    s = np.linspace(0, track.length, 4000)
    centre = track.position(s[np.abs(track.curvature(s)).argmax()])
    draw_track(track, axes)
    for label, colour, states in paths:
        axes.plot(*states[:, :2].T, color=colour, linewidth=1.4, label=label, zorder=3)
    close_up(axes, centre, track.widths(s))
    axes.set(anchor="W", title="Driven lines in the tightest bend")
    inset = axes.inset_axes((1.02, 0.3, 0.4, 0.4), aspect="equal")
    inset.plot(*track.position(s).T, color="0.45", linewidth=1)
    inset.plot(*centre, "s", markerfacecolor="none", color="black", markersize=9)
    inset.margins(0.1)
    inset.set_axis_off()
