"""The picture of a comparison."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..common.checks import Floats
from ..common.figures import plain
from ..environment.simulator import Simulator
from .runs import Run

_MOST_COURSES, _STANDINGS_INCHES = 6, 2.9
_NAME, _LINE = 0.2, 0.075  # the width and the height of a name, as shares of the axes
_MARKERS = "osD^vP*X"


class AgentResults(NamedTuple):
    """Of one agent on one course."""

    agent: str
    points: Floats
    front: Floats
    runs: list[Run]  # from the first seed


class Standing(NamedTuple):
    """Of one agent over all courses and seeds."""

    agent: str
    microseconds: float  # its median decision
    qualities: Sequence[float]
    colour: str


def score_labels(names: Sequence[str]) -> list[str]:
    return [plain(name).replace("^2", "²") for name in names]


def draw_standings(axes: Axes, standings: Sequence[Standing]) -> None:
    """Quality against decision time: each agent's mean, and a bar from its least to its greatest."""
    axes.set(xscale="log", xlabel="time for a decision (µs)")
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_formatter("")
    for _, microseconds, qualities, colour in standings:
        axes.plot([microseconds] * 2, [min(qualities), max(qualities)], color=colour, linewidth=2, alpha=0.5)
        axes.plot(microseconds, np.mean(qualities), "o", color=colour, markersize=7)
    for _, microseconds, qualities, _ in standings:  # so that a tiny difference does not fill the axes
        axes.update_datalim([(microseconds, share * np.mean(qualities)) for share in (0.95, 1.05)])
    axes.margins(0.25, 0.15)
    axes.autoscale_view()
    axes.grid(linewidth=0.4)
    # From the top down, each name goes beside its point, and below any earlier name that is in its way.
    to_shares, taken = axes.transScale + axes.transLimits, [(np.inf, np.inf)]
    for agent, microseconds, qualities, colour in sorted(standings, key=lambda each: -np.mean(each.qualities)):
        x, y = to_shares.transform(np.array([microseconds, np.mean(qualities)]))
        y = min([y, *(other_y - _LINE for other_x, other_y in taken if abs(other_x - x) < _NAME)])
        taken.append((x, y))
        axes.annotate(plain(agent), (x, y), (7, 0), "axes fraction", "offset points", color=colour, va="center")


def draw_comparison(
    panels: Mapping[str, tuple[Simulator, list[AgentResults]]], standings: Sequence[Standing], figure: Figure
) -> None:
    """`panels` are by the course's name."""
    courses = list(panels)[:_MOST_COURSES]
    *widths, height = panels[courses[0]][0].plant.comparison_inches
    heights = [_STANDINGS_INCHES] + [height] * len(courses)
    figure.set_size_inches(sum(widths), sum(heights))
    grid = figure.add_gridspec(len(heights), 2, width_ratios=widths, height_ratios=heights)
    rows = [[figure.add_subplot(grid[1 + i, side]) for side in (0, 1)] for i in range(len(courses))]
    draw_standings(top := figure.add_subplot(grid[0, :]), standings)
    top.set(title="Quality against decision time: up and to the left is better", ylabel="hypervolume")
    for (fronts, lines), course in zip(rows, courses, strict=True):
        (simulator, results), paths = panels[course], []
        for i, (agent, points, front, runs) in enumerate(results):
            style: dict[str, Any] = {"color": f"C{i % 10}", "marker": _MARKERS[i % len(_MARKERS)], "markersize": 5}
            fronts.plot(points[:, 1], points[:, 0], linestyle="", alpha=0.3, **style)
            label = plain(agent) + ("" if len(points) else " (no run completed)")
            fronts.plot(front[:, 1], front[:, 0], linestyle="-" if front.shape[1] == 2 else "", label=label, **style)
            if runs := [run for run in runs if run._states.size]:
                middle = runs[len(runs) // 2]
                shown = "" if middle.rho is None else f", ρ = {np.round(middle.rho, 2).tolist()}"
                paths.append((plain(agent) + shown, f"C{i % 10}", middle._states))
        simulator.plant.draw_comparison(fronts, lines, paths, simulator.only_course("compare"), simulator.variations)
        names = score_labels(simulator.plant.score_names)
        fronts.set(title=f"Closed-loop fronts: {plain(course)}", xlabel=names[1], ylabel=names[0])
        fronts.grid(linewidth=0.4)
        fronts.legend(frameon=False)
        if paths and not lines.get_legend():
            lines.legend(fontsize="small", framealpha=0.9)
