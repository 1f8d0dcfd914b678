"""The slider's two pictures. Axes and labels take Matplotlib most of its time, so they are drawn only once."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..common.checks import Floats
from ..common.figures import plain, rho_colours
from ..environment.drawing import controls_of
from ..environment.single import PlantEnv
from .ranking.drawing import score_labels
from .rollout import Rollout

_DPI = 90
_MOST_STATES = 3  # that get a panel each


class _Backdrop:
    """A figure as it is without `moving`, on which those are painted again and again."""

    def __init__(self, figure: Figure, moving: Sequence[Any]) -> None:
        self._canvas, self._moving = FigureCanvasAgg(figure), moving
        for artist in moving:
            artist.set_animated(True)
        self._canvas.draw()
        self._pixels = self._canvas.copy_from_bbox(figure.bbox)

    def png(self) -> bytes:
        self._canvas.restore_region(self._pixels)
        for artist in self._moving:
            self._canvas.figure.draw_artist(artist)
        Image.fromarray(np.asarray(self._canvas.buffer_rgba())).save(content := io.BytesIO(), "png", compress_level=2)
        return content.getvalue()


class _Panel(NamedTuple):
    label: str
    names: Sequence[str]
    values: Floats  # a column for each name


class RunPicture:
    """A run along its course or in time. `runs` are in the order of rho; they set the limits."""

    def __init__(self, env: PlantEnv, runs: Sequence[Rollout]) -> None:
        self._env, figure = env, Figure((7.9, 4.6), _DPI, layout="constrained")
        self._share: Any = getattr(env.plant, "position_share", None)
        self._on_course = self._share in env.observation_names
        labels = self._panels(runs[0])
        column = figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0]
        for i, run in enumerate(runs):
            along = self._along(run)
            for axes, (_, names, values) in zip(column, self._panels(run), strict=True):
                shown = i in (0, len(runs) - 1) and len(names) <= 2
                axes.plot(along[: len(values)], values, color="0.8", linewidth=0.7, visible=shown)
        self._lines = []
        for axes, (label, names, _) in zip(column, labels, strict=True):
            self._lines.append([axes.plot([], [], color=f"C{i % 10}", linewidth=1.3)[0] for i in range(len(names))])
            if len(names) > 1:
                beside: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
                beside["ncols"] = 1 + len(names) // 9
                axes.legend(self._lines[-1], map(plain, names), frameon=False, fontsize="small", **beside)
            axes.set_ylabel(plain(label))
            axes.margins(x=0)
            axes.grid(axis="y", linewidth=0.4)
        column[0].set_title("This run; in grey, those at ρ = 0 and ρ = 1")
        column[-1].set_xlabel("distance (m)" if self._on_course else "time")
        self._backdrop = _Backdrop(figure, [line for lines in self._lines for line in lines])

    def _seen(self, run: Rollout, names: Sequence[str]) -> Floats:
        return run.observations[:, [self._env.observation_names.index(name) for name in names]].astype(float)

    def _along(self, run: Rollout) -> Floats:
        if not self._on_course:
            return run.times
        return np.unwrap(self._seen(run, [self._share])[:, 0], period=1) * self._env.course.length

    def _panels(self, run: Rollout) -> list[_Panel]:
        plant = self._env.plant
        states, inputs, bounds = plant.labels()
        panels = [
            _Panel(label, names, self._seen(run, names))
            for label, names in plant.slider_traces.items()
            if set(names) <= set(self._env.observation_names)
        ]
        if not panels and len(states) <= _MOST_STATES:
            panels = [_Panel(name, [name], run.states[:, [i]]) for i, name in enumerate(states)]
        elif not panels:
            panels = [_Panel("state", states, run.states)]
        return [*panels, _Panel(inputs[0] if len(inputs) == 1 else "control", inputs, controls_of(run, bounds))]

    def png(self, run: Rollout, rho: float) -> bytes:
        along = self._along(run)
        for lines, panel in zip(self._lines, self._panels(run), strict=True):
            for line, values in zip(lines, panel.values.T, strict=True):
                line.set_data(along[: len(values)], values)
        return self._backdrop.png()


class FrontPicture:
    """The results of `runs`, and among them that of another."""

    def __init__(self, env: PlantEnv, runs: Sequence[Rollout]) -> None:
        self._plant, figure = env.plant, Figure((4.6, 4.2), _DPI, layout="constrained")
        first, second = score_labels(env.plant.score_names)
        axes = figure.add_subplot(xlabel=second, ylabel=first)
        axes.plot(*np.array([self._result(run) for run in runs]).T, ".-", color="0.5")
        axes.grid(linewidth=0.4)
        (self._mark,) = axes.plot([], [], "o", markersize=12, clip_on=False, in_layout=False)
        self._title = axes.set_title(" ")
        self._backdrop = _Backdrop(figure, [self._mark, self._title])

    def _result(self, run: Rollout) -> Floats:
        return self._plant.score(run).objectives[::-1] if run.finished else np.full(2, np.nan)

    def png(self, run: Rollout, rho: float) -> bytes:
        self._mark.set(data=self._result(run)[:, np.newaxis], color=rho_colours()(float(rho)))
        self._title.set_text(f"ρ = {rho:.2f}" + (" on the closed-loop front" if run.finished else " does not finish"))
        return self._backdrop.png()
