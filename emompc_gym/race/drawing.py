"""The picture of a lap."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ..common.figures import plain
from ..courses.track.drawing import close_up, draw_start, draw_track
from ..courses.track.track import Track
from ..environment.drawing import coloured_line, outcome
from ..environment.episode import Episode
from .task import PREVIEW_TIMES
from .vehicle import MAX_STEERING

_LAP_SHARE = 7 + len(PREVIEW_TIMES)  # its column, which rho may follow


def draw_lap(track: Track, speed: float, run: Episode, figure: Figure) -> None:
    figure.set_size_inches(10.5, 8.5)
    panels = figure.subplot_mosaic(
        [["map", "bend"], ["offset", "offset"], ["steering", "steering"]],
        height_ratios=[3.2, 1.15, 1],
        width_ratios=[1.7, 1],
    )
    deviation, time = run.objectives
    figure.suptitle(f"{plain(track.name)} at {speed:g} m/s: {outcome(run)} {time:.2f} s, ∫d² dt = {deviation:.4g} m² s")

    line, share = run.states[:, :2], run.observations[:, _LAP_SHARE].astype(float)
    for name, width in (("map", 1.6), ("bend", 2.5)):
        draw_track(track, panels[name])
        coloured = coloured_line(panels[name], line, run.rho, width)
    if np.isfinite(run.rho).any():
        figure.colorbar(coloured, ax=panels["bend"], label="ρ (0 safe, 1 fast)", shrink=0.8)
    draw_start(panels["map"], run.states[0])
    panels["map"].annotate("start", line[0], xytext=(8, 8), textcoords="offset points")

    # The close-up shows the tightest bend, or where the run ended early.
    centre = line[np.abs(run.observations[:, 4]).argmax() if run.finished else -1]
    reach = close_up(panels["bend"], centre, track.widths(share * track.length))
    panels["bend"].set_title("Tightest bend" if run.finished else "Where it ended")
    panels["map"].add_artist(Rectangle(centre - reach, 2 * reach, 2 * reach, fill=False, linewidth=0.8, alpha=0.6))

    distance = (np.unwrap(share, period=1) if track.closed else share) * track.length
    offset, room_left, room_right = run.observations[:, [3, 5, 6]].T
    panels["offset"].fill_between(distance, offset - room_right, offset + room_left, color="0.88", linewidth=0)
    coloured_line(panels["offset"], np.column_stack([distance, offset]), run.rho, 1.4)
    panels["offset"].set(ylabel="offset d (m)\nleft positive")
    steering = np.column_stack([distance[:-1], MAX_STEERING * run.actions[:, 0]])
    coloured_line(panels["steering"], steering, run.rho[:-1], 1.2)
    panels["steering"].sharex(panels["offset"])
    panels["steering"].set(xlabel="distance along the track (m)", ylabel="steering (rad)")
    for name in ("offset", "steering"):
        panels[name].margins(x=0)
        panels[name].grid(axis="y", linewidth=0.4)
