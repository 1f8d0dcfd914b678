"""Confidence intervals, and which differences between agents are significant."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...common.checks import Floats

_RISK = 0.05


def estimate(samples: Sequence[float] | Floats) -> dict[str, Any]:
    """Their mean, and the half-width of Student's interval around it."""
    if len(samples) < 2:
        return {"mean": float(samples[0]) if len(samples) else None, "interval": None}
    from scipy.special import stdtrit

    error = np.std(samples, ddof=1) / np.sqrt(len(samples))
    return {"mean": float(np.mean(samples)), "interval": float(stdtrit(len(samples) - 1, 1 - _RISK / 2) * error)}


def beaten_by_each(samples: Mapping[str, Floats]) -> dict[str, list[str]]:
    """By paired t-tests. With Holm's correction, the risk of any false claim among all pairs is 5%."""
    pairs = list(itertools.combinations(samples, 2))
    chances = {(first, second): _chance(samples[first] - samples[second]) for first, second in pairs}
    found = set()
    for place, (first, second) in enumerate(sorted(pairs, key=chances.__getitem__)):
        if chances[first, second] > _RISK / (len(pairs) - place):
            break
        found.add((first, second) if samples[first].mean() > samples[second].mean() else (second, first))
    return {agent: [other for other in samples if (agent, other) in found] for agent in samples}


def _chance(differences: Floats) -> float:
    """The p-value. Equal differences show no scatter to judge by: they come from repeating one episode."""
    if len(differences) < 2 or np.ptp(differences) < 1e-12:
        return 1.0
    from scipy.special import stdtr

    t = abs(differences.mean()) / differences.std(ddof=1) * np.sqrt(len(differences))
    return float(2 * stdtr(len(differences) - 1, -t))
