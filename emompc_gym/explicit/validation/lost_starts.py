"""The picture of a verdict: where the runs that went wrong began."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.checks import Floats
from ...common.figures import Axes, Figure, plain

_MOST_COORDINATES = 4
_KINDS: dict[str, tuple[str, dict[str, Any]]] = {
    "unrecoverable": ("unrecoverable (a sample)", {"color": "0.75", "marker": ".", "s": 14, "linewidths": 0}),
    "shared": ("lost by the solver too", {"color": "tab:blue", "marker": ".", "s": 22, "linewidths": 0}),
    "search": ("lost in the search", {"color": "tab:orange", "marker": "x", "s": 16, "linewidths": 0.9}),
    "lost": ("lost", {"color": "tab:red", "marker": "o", "s": 16, "linewidths": 0}),
}


def draw_lost_starts(figures: Mapping[str, Any], figure: Figure) -> None:
    """A panel for each pair of the coordinates that tell most."""
    names, ranges = list(figures["ranges"]), np.array(list(figures["ranges"].values()), float).T
    points = {kind: np.reshape(figures["points"][kind], (-1, len(names))) for kind in _KINDS}
    shown = _telling(np.vstack([points[kind] for kind in ("lost", "shared", "search")]), ranges)
    pairs: list[tuple[int, int | None]] = list(itertools.combinations(shown, 2)) or [(shown[0], None)]
    columns = min(3, len(pairs))
    rows = len(pairs) // columns
    figure.set_size_inches(max(7, 3.4 * columns), 1.1 + 3 * rows)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, (across, up) in zip(panels, pairs, strict=True):
        _panel(axes, points, ranges, across, up)
        axes.set(xlabel=plain(names[across]), ylabel="" if up is None else plain(names[up]))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(plain(f"{figures['lost']:,} of {figures['runs']:,} runs lost on {figures['source']}"))


def _telling(points: Floats, ranges: Floats) -> list[int]:
    """Those in which the points are least like an even spread over the range."""
    widths = np.ptp(ranges, axis=0)
    shares = (np.sort(points, axis=0) - ranges[0]) / np.where(widths > 0, widths, 1)
    even = (np.arange(len(points))[:, np.newaxis] + 0.5) / max(1, len(points))
    distances = np.where(widths > 0, np.abs(shares - even).max(axis=0, initial=0), -1)
    count = np.clip((widths > 0).sum(), 1, _MOST_COORDINATES)
    return sorted(np.argsort(-distances, kind="stable")[:count].tolist())


def _panel(axes: Axes, points: Mapping[str, Floats], ranges: Floats, across: int, up: int | None) -> None:
    """With one coordinate, each kind of start has a line of its own."""
    (left, right), (bottom, top) = ranges[:, across], (-1, len(points)) if up is None else ranges[:, up]
    corners = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
    axes.plot(*corners, color="0.3", linewidth=0.8, linestyle="--", label="the ranges")
    for line, (kind, (label, style)) in enumerate(_KINDS.items()):
        if len(rows := points[kind]):
            axes.scatter(rows[:, across], np.full(len(rows), line) if up is None else rows[:, up], label=label, **style)
    if up is None:
        axes.set_yticks([])
