"""Stochastic descent on the cost of runs, while examples hold the network to what the solver has taught it."""

from collections.abc import Callable, Sequence

import numpy as np

from ...common.blas import one_blas_thread
from ...common.checks import Singles
from ...common.copies import joined
from ..fitted import training
from ..fitted.training import Examples, Soap
from .runs import Caution, TrainingRuns

Gradients = Callable[[], list[Singles]]

RUNS = 128  # in an update
_RATE, _WARMING = 2e-3, 0.05  # at its peak, and the share of the updates in which it rises
_MOST_GROWTH, _MEMORY = 2.0, 0.9  # of the gradient's norm over its usual one; and that of the usual one
_OTHER_CHOICE = 0.5  # an error in a scaled control that shows another minimum, such as an obstacle's other side


def descend(
    layers: list[Singles],
    runs: Sequence[TrainingRuns],
    anchors: Sequence[Examples],
    caution: Caution,
    updates: int,
    rng: np.random.Generator,
    tick: Callable[[], object],
) -> None:
    """In place. Each update also draws some of each kind of `anchors`."""

    def of_runs() -> list[Singles]:
        tick()
        return _summed([each.gradients(layers, RUNS // len(runs), caution, rng) for each in runs])

    peak = _RATE * (runs[0].asked.rate if runs[0].asked else 1)
    follow(layers, of_runs, updates, peak, (lambda: _towards(anchors, layers, caution, rng)) if anchors else None)


def follow(layers: list[Singles], of_runs: Gradients, updates: int, peak: float, further: Gradients | None) -> None:
    """In place, with the rate rising to its `peak`. The gradient of runs is kept from growing suddenly."""
    optimisers, usual_norm = [Soap(layer) for layer in layers], 0.0
    with one_blas_thread():
        for update in range(updates):
            gradients = of_runs()
            if not np.isfinite(norm := float(np.sqrt(sum(np.square(each).sum() for each in gradients)))):
                continue
            if 0 < _MOST_GROWTH * usual_norm < norm:
                gradients = [_MOST_GROWTH * usual_norm / norm * each for each in gradients]
                norm = _MOST_GROWTH * usual_norm
            usual_norm = _MEMORY * (usual_norm or norm) + (1 - _MEMORY) * norm
            if further:
                gradients = _summed([gradients, further()])
            rate = peak * min((update + 1) / (_WARMING * updates), 1 - update / updates)
            for optimiser, gradient in zip(optimisers, gradients, strict=True):
                optimiser.step(gradient, rate)


def _summed(gradients: Sequence[list[Singles]]) -> list[Singles]:
    return [np.sum(each, axis=0) for each in zip(*gradients, strict=True)]


def _towards(
    anchors: Sequence[Examples], layers: list[Singles], caution: Caution, rng: np.random.Generator
) -> list[Singles]:
    """The gradient of the errors in some examples of each kind."""
    drawn = joined([each.rows(rng.integers(len(each.inputs), size=RUNS)) for each in anchors])
    is_other_choice = training.error_sizes(layers, drawn) > _OTHER_CHOICE
    weights = np.where(is_other_choice, drawn.weights.clip(caution.other_choice), drawn.weights)
    return training.gradients(layers, drawn._replace(weights=weights))
