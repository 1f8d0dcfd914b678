"""The picture of a comparison."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ..common.figures import plain

if TYPE_CHECKING:
    from .comparison import Comparison

_MOST_COURSES = 6
_MARKERS = "osD^vP*X"


def draw_comparison(comparison: "Comparison", figure: Figure) -> None:
    courses, seed = comparison.courses[:_MOST_COURSES], comparison.seeds[0]
    figure.set_size_inches(11.5, 4.4 * len(courses))
    for (fronts, lines), course in zip(figure.subplots(len(courses), 2, squeeze=False), courses, strict=True):
        plant, paths = comparison._plants[course], []
        for i, agent in enumerate(comparison.agents):
            style = {"color": f"C{i % 10}", "marker": _MARKERS[i % len(_MARKERS)], "markersize": 5}
            points, front = comparison._points(agent=agent, course=course), comparison.front(agent, course)
            fronts.plot(points[:, 1], points[:, 0], linestyle="", alpha=0.3, **style)
            label = plain(agent) + ("" if len(points) else " (no run completed)")
            fronts.plot(front[:, 1], front[:, 0], linestyle="-" if front.shape[1] == 2 else "", label=label, **style)
            if runs := [run for run in comparison._select(agent=agent, course=course, seed=seed) if run._states.size]:
                middle = runs[len(runs) // 2]
                shown = "" if middle.rho is None else f", ρ = {np.round(middle.rho, 2).tolist()}"
                paths.append((plain(agent) + shown, f"C{i % 10}", middle._states))
        plant._draw_comparison(fronts, lines, paths)
        names = [name.replace("^2", "²") for name in comparison.objective_names]
        fronts.set(title=f"Closed-loop fronts: {plain(course)}", xlabel=plain(names[1]), ylabel=plain(names[0]))
        fronts.grid(linewidth=0.4)
        fronts.legend(frameon=False)
        if paths:
            lines.legend(fontsize="small", framealpha=0.9)
