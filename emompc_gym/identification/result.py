"""What a fit has found: its report and its picture."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..common.checks import Floats
from ..common.figures import Figure, make_figure, plain

_FACTORS = (0.2, 5.0)  # the most that an environment takes as a mismatch
_DEVIATIONS = 2.0


class Trace(NamedTuple):
    """Of one log. Both arrays are (times, sensors), with NaN where there is no reading."""

    name: str
    times: Floats
    recorded: Floats
    modelled: Floats


@dataclass(frozen=True, repr=False)
class Fit:
    """What `fit_parameters` finds. It prints as a report.

    Attributes:
        values: of the parameters, by name. Those that were given a number are among them.
        errors: each fitted one's standard error; infinite if the data say nothing of it.
        rms, held_out_rms: the root mean square of each sensor's error, in the logs and in those that were held out.
        indistinct: groups of parameters that the data cannot tell apart.
        first_states: for each log, its first state by name.
        is_simulated: whether those errors are of a plain simulation. For an unstable plant they are of a prediction,
            one row ahead.
    """

    values: dict[str, float]
    errors: dict[str, float]
    rms: dict[str, float]
    held_out_rms: dict[str, float] | None
    indistinct: list[tuple[str, ...]]
    first_states: list[dict[str, float]]
    is_simulated: bool
    _ranges: dict[str, tuple[float, float]] = field(compare=False)
    _sensors: Sequence[str] = field(compare=False)  # of the traces' columns
    _traces: Sequence[Trace] = field(compare=False)

    @property
    def mismatch(self) -> dict[str, tuple[float, float]]:
        """For `ProblemEnv`: the factors on each fitted value that two standard errors allow, within its range."""
        found = {}
        for name, error in self.errors.items():
            if value := self.values[name]:
                ends = np.clip([value - _DEVIATIONS * error, value + _DEVIATIONS * error], *self._ranges[name])
                low, high = np.sort(ends / value).clip(*_FACTORS).tolist()
                found[name] = low, high
        return found

    def __str__(self) -> str:
        lines, width = [], max(map(len, [*self.errors, *self.rms]))
        for name, error in self.errors.items():
            value, (low, high) = self.values[name], self._ranges[name]
            is_at_an_end = any(abs(value - end) < 1e-4 * (abs(end) or high - low) for end in (low, high))
            remark = ", at the end of its range" if is_at_an_end else ""
            lines.append(f"  {name:<{width}} = {value:.5g} ± {error:.2g}{remark}")
        kind = "simulation" if self.is_simulated else "prediction one row ahead, since the plant is unstable"
        lines.append(f"The error of the {kind} (root mean square):")
        held_out = self.held_out_rms or {}
        for name, rms in self.rms.items():
            held = f", and {held_out[name]:.3g} held out" if name in held_out else ""
            lines.append(f"  {name:<{width}}   {rms:.3g}{held}")
        return "\n".join(["Parameters, with their standard errors:", *lines, *map(indistinct_text, self.indistinct)])

    __repr__ = __str__

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the model against the record: a row for each sensor, and a column for each log.

        Args:
            path: a file to save the picture to. Without one, pyplot shows it.

        Returns:
            The Matplotlib figure.
        """
        return make_figure(self._draw, path)

    def _draw(self, figure: Figure) -> None:
        figure.set_size_inches(1.5 + 5 * len(self._traces), 1 + 2.2 * len(self.rms))
        panels = figure.subplots(len(self.rms), len(self._traces), sharex="col", sharey="row", squeeze=False)
        for trace, own in zip(self._traces, panels.T, strict=True):
            own[0].set_title(plain(trace.name))
            own[-1].set_xlabel("time")
            for panel, name in zip(own, self.rms, strict=True):
                recorded, modelled = (each[:, self._sensors.index(name)] for each in (trace.recorded, trace.modelled))
                shown = np.isfinite(recorded) | np.isnan(trace.times)
                panel.plot(trace.times, recorded, ".", color="0.6", markersize=3, label="record")
                panel.plot(trace.times[shown], modelled[shown], color="tab:red", linewidth=1.2, label="model")
        for panel, name in zip(panels[:, 0], self.rms, strict=True):
            panel.set_ylabel(plain(name))
        figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2, markerscale=3)


def indistinct_text(names: Sequence[str]) -> str:
    if len(names) == 1:
        return f"The data say next to nothing of {names[0]}."
    return f"The data cannot tell {', '.join(names[:-1])} and {names[-1]} apart; give one of them a number."
