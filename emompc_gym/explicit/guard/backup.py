"""All that a guard's build finds, as a value that can be stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...codegen.wide import LONG
from ...common.checks import Floats, Singles
from ...errors import LibraryError
from ..archive import BACKUP, read_archive, write_archive
from .model import GuardFunctions

SQUASH = 4.0  # standard deviations that the network's inputs approach, however far the plant goes
LEAST_MARGIN = 3e-5  # of a limit's span, for single precision
MOST_STEPS = 10_000


def squashed(standardised: Any) -> Any:
    return standardised / (1 + (standardised / SQUASH) ** 2) ** 0.5


@dataclass(frozen=True, eq=False)
class Backup:
    """The controller that a guard falls back on, and the conditions under which it is known to be safe.

    Attributes:
        steps: N, for how long it is predicted.
        limits: their names.
        figures: what the check of its margins found, and in which environment.
    """

    centre: Floats  # of the network's inputs
    spread: Floats
    first: Singles  # its layers. Each one's last row is its bias
    hidden: Singles
    last: Singles
    spans: Floats  # of the limits' excesses. Margins are shares of these
    margins: Floats
    end_set: Floats  # (2, measures): the lowest and the highest of `end_measures`
    probes: Floats  # rows of arguments and results of the model's step, by which the model is known again
    steps: int
    limits: tuple[str, ...]
    figures: Mapping[str, Any] = field(default_factory=dict)

    @property
    def layers(self) -> list[Singles]:
        return [self.first, self.hidden, self.last]

    @property
    def clearances(self) -> Floats:
        """For `steer`."""
        return 2 * LEAST_MARGIN * self.spans

    @property
    def offsets(self) -> Floats:
        """What is added to the excesses' shares: in a loose judgement, and in a strict one.

        A limit without a margin is kept by `admissible`, up to rounding.
        """
        return np.where(self.margins > 0, [np.zeros_like(self.margins), self.margins], -LEAST_MARGIN)

    def network_inputs(self, inputs: Floats) -> Floats:
        return squashed((inputs - self.centre) / self.spread)

    def end_measures(self, before: Floats, after: Floats, excesses: Floats) -> Floats:
        """Of a step, from the features around it: where it ends, how far it goes, and how near it comes to limits."""
        centre, spread = (each[: before.shape[1]] for each in (self.centre, self.spread))
        return np.hstack([squashed((after - centre) / spread), (after - before) / spread, excesses / self.spans])

    def fits(self, functions: GuardFunctions) -> bool:
        """Whether it was built for that model."""
        sizes, (given, found) = functions.sizes, functions.advance.sx_in() + functions.advance.sx_out()
        shapes = self.probes.shape[1], len(self.centre), len(self.spans), self.last.shape[1], self.end_set.shape[1]
        measures = 2 * sizes.features + sizes.limits
        if shapes != (given.numel() + found.numel(), sizes.inputs, sizes.limits, sizes.controls, measures):
            return False
        again = probed(functions, self.probes[:, : given.numel()])
        return bool(np.allclose(again, self.probes, rtol=1e-7, atol=1e-9))

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """For an archive: its part of the header, and its arrays."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays = {f"guard_{name}": value for name, value in values.items() if isinstance(value, np.ndarray)}
        return {"guard": {"steps": self.steps, "limits": self.limits, "figures": dict(self.figures)}}, arrays

    @classmethod
    def from_stored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        """It raises a `LookupError`, `TypeError` or `ValueError` unless they are whole, as the kernels trust them."""
        own, found = header["guard"], {}
        for name in ("centre", "spread", "first", "hidden", "last", "spans", "margins", "end_set", "probes"):
            found[name] = np.array(arrays[f"guard_{name}"], "f4" if name in ("first", "hidden", "last") else "f8")
            if not np.isfinite(found[name]).all():
                raise ValueError(f"the guard's {name} holds other than finite numbers")
        backup = cls(**found, steps=int(own["steps"]), limits=tuple(map(str, own["limits"])), figures=own["figures"])
        backup._check()
        return backup

    def save(self, path: Path) -> None:
        write_archive(path, *self.stored(), BACKUP)

    @classmethod
    def load(cls, path: Path) -> Self:
        stored = read_archive(path, BACKUP)
        try:
            return cls.from_stored(*stored)
        except (LookupError, TypeError, ValueError) as error:
            raise LibraryError(f"{path} is not a valid backup ({error}). Build it again") from None

    def _check(self) -> None:
        (inputs,), (limits,), (_, width) = self.centre.shape, self.spans.shape, self.first.shape
        shapes = [each.shape for each in (self.spread, self.first, self.hidden, self.margins)]
        is_whole = shapes == [(inputs,), (inputs + 1, width), (width + 1, width), (limits,)] and not width % LONG
        is_whole &= (len(self.last), len(self.end_set), len(self.limits)) == (width + 1, 2, limits)
        is_whole &= self.last.ndim == self.end_set.ndim == self.probes.ndim == 2 and isinstance(self.figures, Mapping)
        if not (is_whole and self.probes.size and 0 < self.steps <= MOST_STEPS):
            raise ValueError("the guard's parts do not match")
        if (self.spread <= 0).any() or (self.spans <= 0).any() or (self.margins < 0).any():
            raise ValueError("a spread, span or margin of the guard is out of range")


def probed(functions: GuardFunctions, given: Floats) -> Floats:
    """Rows of states and outputs of the network, with what the model makes of them."""
    states = given[:, : functions.sizes.state]
    controls = functions.kernels.steer.rows(np.pad(given, [(0, 0), (0, functions.sizes.limits)]))
    found = functions.kernels.advance.rows(np.hstack([states, controls]))
    return np.hstack([given, np.nan_to_num(found)])
