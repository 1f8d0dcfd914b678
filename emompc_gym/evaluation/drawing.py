"""The picture of a comparison."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..common.checks import Floats
from ..common.figures import plain
from ..environment.simulator import Simulator
from .runs import Run

_MOST_COURSES = 6
_MARKERS = "osD^vP*X"


class Results(NamedTuple):
    """Of one agent on one course."""

    agent: str
    points: Floats
    front: Floats
    runs: list[Run]  # from the first seed


def draw_comparison(panels: Mapping[str, tuple[Simulator, list[Results]]], figure: Figure) -> None:
    """`panels` are by the course's name."""
    courses = list(panels)[:_MOST_COURSES]
    *widths, height = panels[courses[0]][0].plant.comparison_inches
    figure.set_size_inches(sum(widths), height * len(courses))
    rows = figure.subplots(len(courses), 2, squeeze=False, width_ratios=widths)
    for (fronts, lines), course in zip(rows, courses, strict=True):
        (simulator, results), paths = panels[course], []
        for i, (agent, points, front, runs) in enumerate(results):
            style = {"color": f"C{i % 10}", "marker": _MARKERS[i % len(_MARKERS)], "markersize": 5}
            fronts.plot(points[:, 1], points[:, 0], linestyle="", alpha=0.3, **style)
            label = plain(agent) + ("" if len(points) else " (no run completed)")
            fronts.plot(front[:, 1], front[:, 0], linestyle="-" if front.shape[1] == 2 else "", label=label, **style)
            if runs := [run for run in runs if run._states.size]:
                middle = runs[len(runs) // 2]
                shown = "" if middle.rho is None else f", ρ = {np.round(middle.rho, 2).tolist()}"
                paths.append((plain(agent) + shown, f"C{i % 10}", middle._states))
        simulator.plant.draw_comparison(fronts, lines, paths, simulator.only_course("compare"), simulator.variations)
        names = [name.replace("^2", "²") for name in simulator.plant.score_names]
        fronts.set(title=f"Closed-loop fronts: {plain(course)}", xlabel=plain(names[1]), ylabel=plain(names[0]))
        fronts.grid(linewidth=0.4)
        fronts.legend(frameon=False)
        if paths and not lines.get_legend():
            lines.legend(fontsize="small", framealpha=0.9)
