"""The picture of a validation: how each measure is distributed, and where the control error lies."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...common.checks import Floats
from ...common.figures import plain
from .error_sources import CONTROL_ERROR

_BINS = 10
_COLUMNS = 5


def draw_validation(
    figure: Figure, summary: Mapping[str, Any], points: Floats, weights: Floats, measures: Mapping[str, Floats]
) -> None:
    """`summary` is that of `Validation.as_dict`; the others have a row for each draw."""
    columns = dict(zip(summary["axes"], points.T, strict=True))
    columns = {name: column for name, column in columns.items() if np.ptp(column) > 0}
    rows = [-(-len(measures) // _COLUMNS), -(-max(1, len(columns)) // _COLUMNS)]
    figure.set_size_inches(13, 0.4 + 2.7 * sum(rows))
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=rows)[:, 0]
    top.suptitle(plain(f"Error at {len(points):,} states from {summary['source']}"))
    for i, (name, values) in enumerate(measures.items()):
        axes = top.add_subplot(rows[0], _COLUMNS, i + 1, yscale="log", ylabel="share of draws above" if i == 0 else "")
        axes.step(np.sort(values), np.arange(len(values), 0, -1) / len(values), linewidth=1.2)
        label = f"{name}, share of range" if name == CONTROL_ERROR else name
        axes.set_xlabel(textwrap.fill(plain(label), 30))
        if (bound := summary["measures"][name]["bound"]) is not None:
            axes.axvline(bound, color="tab:red", linewidth=1)
            axes.set_title(f"{100 * summary['coverage']:g}% bound: {bound:.2g}", color="tab:red", fontsize="medium")
        axes.locator_params(axis="x", nbins=4)
        axes.grid(linewidth=0.4)

    bottom.suptitle("Control error along each axis, with the axis's share of the blame")
    labelled = {
        f"{name} ({summary['axes'][name]:.0%})": (column, summary["region"]["box"].get(name))
        for name, column in columns.items()
    }
    labelled["ρ" if weights.shape[1] == 2 else "weight of the second objective"] = weights[:, 1], None
    first = None
    for i, (label, (column, box)) in enumerate(labelled.items()):
        axes = bottom.add_subplot(rows[1], -(-len(labelled) // rows[1]), i + 1, sharey=first, xlabel=plain(label))
        first = first or axes
        for name, line in zip(("90%", "mean"), _profile(column, measures[CONTROL_ERROR]), strict=True):
            axes.plot(*line, marker=".", linewidth=1.2, label=name)
        if box:
            axes.axvspan(*box, color="tab:red", alpha=0.12, linewidth=0)
        axes.grid(linewidth=0.4)
    if first:
        first.set(ylabel="control error (red: worst region)", ylim=(0, None))
        first.legend(frameon=False, fontsize="small")


def _profile(column: Floats, errors: Floats) -> list[tuple[list[float], list[float]]]:
    groups = np.array_split(np.argsort(column), min(_BINS, len(column)))
    middles = [float(column[group].mean()) for group in groups]
    return [
        (middles, [float(np.quantile(errors[group], 0.9)) for group in groups]),
        (middles, [float(errors[group].mean()) for group in groups]),
    ]
