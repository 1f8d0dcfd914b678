"""Stochastic descent on the cost of runs from many starts, each at its own place on the dial."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ...common.checks import Integers, Singles
from ..fitted import training
from ..fitted.training import Examples, Soap
from .batches import Batch, Runner
from .kernel import LANES

RUNS = 128  # in an update
_REPLAYED, _LONG = 32, LANES  # of those: the most that have come near a limit before; and those that go on longer
_NEARLY = 0.3  # of a tolerance
_RATE, _WARMING = 1e-3, 0.05
_MOST_GROWTH = 2.0  # of the gradient's norm, over its usual one
_ANCHORED = 128  # examples in an update
_PRICE = 1.0


class Anchors(NamedTuple):
    """Examples that the network is to keep to."""

    examples: Examples
    weight: float


def descend(
    runner: Runner,
    layers: list[Singles],
    runs: Batch,
    is_near: np.ndarray,
    anchors: list[Anchors],
    updates: int,
    longer: int,
    rng: np.random.Generator,
    tick: Callable[[], object],
) -> None:
    """In place."""
    optimisers, usual_norm, is_near = [Soap(layer) for layer in layers], np.inf, is_near.copy()
    with threadpool_limits(1, "blas"):
        for update in range(updates):
            rows, replayed = _drawn(is_near, rng)
            batch = runs.part(rows)
            batch.settings[RUNS - replayed :, -2] = 0
            batch.rows[:_LONG, runner.program.equations.names.index("max_steps")] *= longer
            results = runner(layers, batch, int(rng.integers(2**63)), with_gradient=True)
            is_near[rows] = results.failed | (results.worst > _NEARLY)

            norm = float(np.sqrt(sum(np.square(each).sum() for each in results.gradients)))
            if not np.isfinite(norm):
                continue
            factor = min(1, _MOST_GROWTH * usual_norm / (norm + 1e-30)) / RUNS
            usual_norm = norm if update == 0 else 0.9 * usual_norm + 0.1 * min(norm, _MOST_GROWTH * usual_norm)
            gradients = [factor * each for each in results.gradients]
            for examples, weight in anchors:
                chosen = rng.integers(len(examples.inputs), size=_ANCHORED)
                pulls = training.gradients(layers, Examples._make(each[chosen] for each in examples))
                gradients = [each + weight / _ANCHORED * pull for each, pull in zip(gradients, pulls, strict=True)]
            rate = _RATE * min((update + 1) / (_WARMING * updates), 1 - update / updates)
            for optimiser, gradient in zip(optimisers, gradients, strict=True):
                optimiser.step(RUNS * gradient, rate)
            tick()


def _drawn(is_near: np.ndarray, rng: np.random.Generator) -> tuple[Integers, int]:
    near = np.flatnonzero(is_near)
    replayed = min(_REPLAYED, len(near) // 4)
    return np.append(rng.integers(len(is_near), size=RUNS - replayed), rng.choice(near, replayed)).astype(int), replayed
