"""The parameters of Algorithm 2."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from .._checks import choice, number, whole

METHODS = ("ellipse", "predictor-corrector")


@dataclass(frozen=True)
class SolverSettings:
    """Distances and trade-offs are measured with each objective scaled to its range on the front.

    Attributes:
        targets: reference points between the scalar minima (the paper's n_T).
        epsilon: a tail that trades one objective for the other at less than this rate is removed.
        d_e: how far the ellipse of targets lies from the two scalar minima.
        method: "ellipse", or "predictor-corrector" for evenly spaced points (two objectives).
        starts: initial controls tried for each scalar minimum.
        max_iterations: for each scalar solve.
    """

    targets: int = 18
    epsilon: float = 1e-3
    d_e: float = math.sqrt(2) - 1
    method: str = "ellipse"
    starts: int = 3
    max_iterations: int = 150

    def __post_init__(self) -> None:
        checked = {
            "targets": whole("targets", self.targets, low=0, high=5000),
            "epsilon": number("epsilon", self.epsilon, 0, 0.5),
            "d_e": number("d_e", self.d_e, 0.01, 0.99),
            "method": choice("method", self.method, METHODS),
            "starts": whole("starts", self.starts, high=10_000),
            "max_iterations": whole("max_iterations", self.max_iterations, high=10**6),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def make_settings(values: Mapping[str, Any]) -> SolverSettings:
    known = [field.name for field in fields(SolverSettings)]
    return SolverSettings(**{choice("solver setting", key, known): value for key, value in values.items()})
