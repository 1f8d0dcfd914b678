"""The picture of a numerical identification."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...common.figures import plain
from ..front import Front


def draw_invariances(
    figure: Figure, found: Mapping[str, Any], tolerance: float, objectives: Sequence[str], controls: Sequence[str]
) -> None:
    """`found` has a `Dependence` for each parameter. The last two are names."""
    figure.set_size_inches(12, 3.3 * len(found))
    rows = figure.subplots(len(found), 3, squeeze=False)
    for (sets, fronts, distances), (name, dependence) in zip(rows, found.items(), strict=True):
        count = len(dependence.values)
        colours = colormaps["viridis"](np.linspace(0, 0.9, count))
        for i, (value, front) in enumerate(zip(dependence.values, dependence.fronts, strict=True)):
            label = f"{value:g}" if front.status.feasible else f"{value:g} ({front.status.name.lower()})"
            # Later sets are drawn thinner, so that sets which coincide all stay visible.
            _draw_set(sets, front, controls, color=colours[i], size=1 + 5 * (count - 1 - i) / (count - 1))
            shown = front.objectives[:, :2].T if front.status.feasible else np.zeros((2, 0))
            fronts.plot(*shown, "o", color=colours[i], markersize=3, label=label)
        sets.set_title(f"Pareto sets as {plain(name)} varies")
        fronts.set(title="Fronts", xlabel=plain(objectives[0]), ylabel=plain(objectives[1]))
        fronts.legend(title=plain(name), fontsize="small")

        order = np.argsort(dependence.values)
        distances.plot(dependence.values[order], 100 * dependence.distances[0, order], "o-", color="black")
        distances.axhline(100 * tolerance, color="tab:red", linestyle="--", label="tolerance")
        distances.set(
            xlabel=plain(name), ylabel="distance from the first set (%)", title=f"Verdict: {dependence.verdict}"
        )
        distances.set_ylim(0, max(distances.get_ylim()[1], 130 * tolerance))
        distances.legend(fontsize="small")


def _draw_set(axes: Axes, front: Front, controls: Sequence[str], color: np.ndarray, size: float) -> None:
    if not front.status.feasible:
        return
    points, steps, inputs = front.controls.shape
    names = [plain(name) for name in controls]
    if steps > 1:
        shown = front.controls[[0, points // 2, -1], :, 0].T
        axes.plot(np.arange(1, steps + 1), shown, color=color, linewidth=0.7 * size)
        axes.set(xlabel="step (both ends of the set, and its middle)", ylabel=names[0])
    elif inputs > 1:
        axes.plot(*front.controls[:, 0, :2].T, "o", color=color, markersize=2 + size)
        axes.set(xlabel=names[0], ylabel=names[1])
    else:
        axes.plot(np.linspace(0, 1, points), front.controls[:, 0, 0], "o", color=color, markersize=2 + size)
        axes.set(xlabel="share of the way along the front", ylabel=names[0])
