"""The picture of a comparison."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...common.checks import Floats
from ...common.figures import plain
from ...environment.simulator import Simulator
from .reading import Results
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


Panels = Mapping[str, list[AgentResults]]  # by the course's name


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
    if standings and np.ptp(powers := np.log10([each.microseconds for each in standings])) < 1:  # or it has no label
        axes.update_datalim([(10 ** np.floor(powers.min()), 0), (10 ** np.ceil(powers.max()), 0)], updatey=False)
    axes.margins(0.25, 0.15)
    axes.autoscale_view()
    axes.grid(linewidth=0.4)
    # From the top down, each name goes beside its point and those near that, and below any name that is in its way.
    to_shares, taken = axes.transScale + axes.transLimits, [(np.inf, np.inf)]
    points = [to_shares.transform(np.array([each.microseconds, np.mean(each.qualities)])) for each in standings]
    for agent, microseconds, qualities, colour in sorted(standings, key=lambda each: -np.mean(each.qualities)):
        x, y = own = to_shares.transform(np.array([microseconds, np.mean(qualities)]))
        x = max(other_x for other_x, other_y in points if other_x - x < _NAME / 2 and abs(other_y - y) < 1.5 * _LINE)
        y = min([y, *(other_y - _LINE for other_x, other_y in taken if abs(other_x - x) < _NAME)])
        taken.append((x, y))
        leader: dict[str, Any] = {"color": colour, "linewidth": 0.6, "linestyle": ":", "zorder": 1}  # if it has moved
        axes.plot([own[0], x], [own[1], y], transform=axes.transAxes, scalex=False, scaley=False, **leader)
        axes.annotate(plain(agent), (x, y), (7, 0), "axes fraction", "offset points", color=colour, va="center")


def draw_comparison(
    panels: Panels, standings: Sequence[Standing], simulators: Mapping[str, Simulator], figure: Figure
) -> None:
    """Beside each course's fronts, its plant draws what was driven."""
    courses = list(panels)[:_MOST_COURSES]
    *widths, height = simulators[courses[0]].plant.comparison_inches
    for (fronts, lines), course in zip(_rows(figure, standings, widths, [height] * len(courses)), courses, strict=True):
        simulator, paths = simulators[course], []
        _draw_results(fronts, course, panels[course], simulator.plant.score_names)
        for i, (agent, _, _, runs) in enumerate(panels[course]):
            if runs := [run for run in runs if run._states.size]:
                middle = runs[len(runs) // 2]
                shown = "" if middle.rho is None else f", ρ = {np.round(middle.rho, 2).tolist()}"
                paths.append((plain(agent) + shown, f"C{i % 10}", middle._states))
        simulator.plant.draw_comparison(fronts, lines, paths, simulator.only_course("compare"), simulator.variations)
        fronts.legend(frameon=False)
        if paths and not lines.get_legend():
            lines.legend(fontsize="small", framealpha=0.9)


def draw_fronts(panels: Panels, standings: Sequence[Standing], results: Results, figure: Figure) -> None:
    """Of results without their plants."""
    courses = list(panels)[:_MOST_COURSES]
    columns = 1 if len(courses) == 1 else 2
    rows = _rows(figure, standings, [11 / columns] * columns, [3.6] * -(-len(courses) // columns))
    for axes, course in itertools.zip_longest(itertools.chain(*rows), courses):
        if course is None:
            axes.remove()
            continue
        _draw_results(axes, course, panels[course], results.objective_names)
        if (optimum := results.optima.get(course)) is not None:
            axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # it may reach far beyond the agents
            axes.plot(optimum[:, 1], optimum[:, 0], "k--", linewidth=1, label="optimum")
    rows[0][0].legend(frameon=False, fontsize="small")


def _rows(figure: Figure, standings: Sequence[Standing], widths: list[float], heights: list[float]) -> list[list[Axes]]:
    """Empty axes of those sizes in inches, below the standings."""
    figure.set_size_inches(sum(widths), _STANDINGS_INCHES + sum(heights))
    grid = figure.add_gridspec(
        1 + len(heights), len(widths), width_ratios=widths, height_ratios=[_STANDINGS_INCHES, *heights]
    )
    rows = [[figure.add_subplot(grid[1 + i, j]) for j in range(len(widths))] for i in range(len(heights))]
    draw_standings(top := figure.add_subplot(grid[0, :]), standings)
    top.set(title="Quality against decision time: up and to the left is better", ylabel="hypervolume")
    return rows


def _draw_results(axes: Axes, course: str, results: Sequence[AgentResults], objective_names: Sequence[str]) -> None:
    for i, (agent, points, front, _) in enumerate(results):
        style: dict[str, Any] = {"color": f"C{i % 10}", "marker": _MARKERS[i % len(_MARKERS)], "markersize": 5}
        axes.plot(points[:, 1], points[:, 0], linestyle="", alpha=0.3, **style)
        label = plain(agent) + ("" if len(points) else " (no run completed)")
        axes.plot(front[:, 1], front[:, 0], linestyle="-" if front.shape[1] == 2 else "", label=label, **style)
    names = score_labels(objective_names)
    axes.set(title=f"Closed-loop fronts: {plain(course)}", xlabel=names[1], ylabel=names[0])
    axes.grid(linewidth=0.4)
