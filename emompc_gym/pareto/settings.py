"""The parameters of Algorithm 2."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.checks import as_dataclass, choice, finite_array, number, whole
from ..errors import InputError

METHODS = ("ellipse", "predictor-corrector", "weighted-sum")


@dataclass(frozen=True)
class SolverSettings:
    """The solver's settings, which `solve_pareto` and `Recipe` take as keywords. See docs/solver.md.

    Distances and trade-offs are measured with each objective scaled to its range on the front.

    With two objectives, wide gaps that a dent or a knee leaves are filled by solving again. "predictor-corrector"
    (section 2.1 of the paper) first solves with the ellipse, to learn the front's length and gaps, and so costs a few
    times as much.

    Attributes:
        targets: reference points between the scalar minima (the paper's n_T).
        epsilon: a tail that trades one objective for the other at less than this rate is removed.
        d_e: how far the ellipse of targets lies from the two scalar minima.
        method: "ellipse"; with two objectives also "predictor-corrector", for evenly spaced points, and "weighted-sum",
            which reaches convex parts only.
        weights: for "weighted-sum", the rising weights of the second objective, in the objectives' own units. They take
            the place of the targets, and evenly spaced values of rho select them.
        starts: initial controls tried for each scalar minimum.
        max_iterations: for each scalar solve.
    """

    targets: int = 18
    epsilon: float = 1e-3
    d_e: float = math.sqrt(2) - 1
    method: str = "ellipse"
    starts: int = 3
    max_iterations: int = 150
    weights: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        checked = {
            "targets": whole("targets", self.targets, low=0, high=5000),
            "epsilon": number("epsilon", self.epsilon, 0, 0.5),
            "d_e": number("d_e", self.d_e, 0.01, 0.99),
            "method": choice("method", self.method, METHODS),
            "starts": whole("starts", self.starts, high=10_000),
            "max_iterations": whole("max_iterations", self.max_iterations, high=10**6),
            "weights": _weights(self.weights, self.method),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def _weights(weights: Any, method: str) -> tuple[float, ...] | None:
    if (weights is None) == (method == "weighted-sum"):
        raise InputError("weights and the method 'weighted-sum' go together")
    if weights is None:
        return None
    values = finite_array("weights", weights)
    if values.ndim != 1 or not 2 <= len(values) <= 5000 or (np.diff(values, prepend=0, append=1) < 0).any():
        raise InputError(f"weights must be two or more numbers that rise within 0 to 1, not {weights!r:.80}")
    return tuple(values.tolist())


def make_settings(values: Mapping[str, Any]) -> SolverSettings:
    return as_dataclass(SolverSettings, "solver", values)
