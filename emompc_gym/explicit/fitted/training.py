"""Fitting the layers of a network to examples, in NumPy.

The optimiser is SOAP (Vyas and others, 2024): Adam, in the eigenvectors of each layer's gradients.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...common.blas import one_blas_thread
from ...common.checks import Integers, Singles

_BATCH, _HARD = 512, 320  # rows, and those of them that are drawn by their error
_NEW_ERRORS, _TRIED = 400, 60_000  # after so many steps, so many examples' errors are measured again
_GROSS = 0.05  # an error that is no more likely to be drawn for being larger, since it may be at a jump
_RATE = 6e-3
_MEMORY, _LONG_MEMORY = 0.95, 0.99
_NEW_BASES = 20  # steps
_QUADRATIC = 0.02  # an error up to this counts by its square, and a larger one by its size


class Examples(NamedTuple):
    inputs: Singles
    targets: Singles  # within ±1. Going beyond one that is on its bound costs nothing
    weights: Singles  # (examples, 1), or one for each target

    def rows(self, which: Integers) -> "Examples":
        return Examples._make(each[which] for each in self)


def new_layers(sizes: Sequence[int], rng: np.random.Generator) -> list[Singles]:
    """A matrix for each, whose last row is the bias."""
    layers = [
        rng.normal(0, inputs**-0.5, (inputs + 1, outputs)).astype(np.float32) for inputs, outputs in pairwise(sizes)
    ]
    for layer in layers[1:]:
        layer[:-1] *= 0.7
        layer[-1] = -1.3 * layer[:-1].sum(axis=0)  # against the activation's mean
    layers[-1] *= 0.1
    return layers


def fit(
    layers: list[Singles],
    examples: Examples,
    steps: int,
    rng: np.random.Generator,
    tick: Callable[[], object],
    emphasis: Singles | float = 1.0,
) -> None:
    """In place. `emphasis` weighs each output's error."""
    optimisers = [Soap(layer) for layer in layers]
    with one_blas_thread():  # the result must not depend on threads
        for step in range(steps):
            if step % _NEW_ERRORS == 0:
                batches = _batches(layers, examples, rng)
            rows = batches[step % _NEW_ERRORS]
            rate = _RATE * min((step + 1) / 100, 1.0, 1.25 * (1 - step / steps))
            slopes = gradients(layers, examples.rows(rows), emphasis)
            for optimiser, gradient in zip(optimisers, slopes, strict=True):
                optimiser.step(gradient, rate)
            tick()


def _batches(layers: list[Singles], examples: Examples, rng: np.random.Generator) -> Integers:
    """The rows for the next steps. Most are drawn by their present error, since the worst errors lose the runs."""
    count, chances = len(examples.inputs), []
    tried = rng.permutation(count)[:_TRIED]
    for rows in np.array_split(tried, 1 + len(tried) // _BATCH):
        errors = error_sizes(layers, examples.rows(rows))
        chances.append(np.sqrt(examples.weights[rows, 0]) * errors.max(axis=1).clip(1e-9, _GROSS))
    shares = np.concatenate(chances, dtype=float)
    hard = rng.choice(tried, (_NEW_ERRORS, _HARD), p=shares / shares.sum())
    return np.hstack([hard, rng.integers(count, size=(_NEW_ERRORS, _BATCH - _HARD))])


def error_sizes(layers: list[Singles], examples: Examples) -> Singles:
    return np.abs(forward(layers, examples.inputs)[0].clip(-1, 1) - examples.targets)


def forward(layers: list[Singles], inputs: Singles) -> tuple[Singles, list[Singles], list[Singles]]:
    """The outputs; what each layer is given; and the root in each activation."""
    values, roots = [inputs], []
    for layer in layers[:-1]:
        sums = values[-1] @ layer[:-1] + layer[-1]
        roots.append(np.sqrt(sums * sums + 1))
        values.append(sums + roots[-1])  # `network.activation`, whose slope is its value over the root
    return values[-1] @ layers[-1][:-1] + layers[-1][-1], values, roots


def gradients(layers: list[Singles], examples: Examples, emphasis: Singles | float = 1.0) -> list[Singles]:
    """Of the summed loss."""
    inputs, targets, weights = examples
    outputs, values, roots = forward(layers, inputs)
    errors = outputs - targets
    counts = (np.abs(targets) < 1 - 1e-6) | (errors * targets < 0)
    pull = emphasis * weights * (errors / _QUADRATIC).clip(-1, 1) * counts
    found, ones = [], np.ones(len(inputs), inputs.dtype)
    for i in reversed(range(len(layers))):
        found.append(np.vstack([values[i].T @ pull, ones @ pull]))
        if i:
            pull = pull @ layers[i][:-1].T * values[i] / roots[i - 1]
    return found[::-1]


class Soap:
    def __init__(self, layer: Singles) -> None:
        self._layer, self._count = layer, 0
        self._mean, self._squares = np.zeros((2, *layer.shape), np.float32)
        self._left, self._right = (np.zeros((size, size), np.float32) for size in layer.shape)

    def step(self, gradient: Singles, rate: float) -> None:
        self._left += (1 - _LONG_MEMORY) * (gradient @ gradient.T - self._left)
        self._right += (1 - _LONG_MEMORY) * (gradient.T @ gradient - self._right)
        if self._count % _NEW_BASES == 0:
            self._rows, self._columns = (np.linalg.eigh(side)[1] for side in (self._left, self._right))
        self._count += 1
        self._mean += (1 - _MEMORY) * (gradient - self._mean)
        self._squares += (1 - _LONG_MEMORY) * (np.square(self._rows.T @ gradient @ self._columns) - self._squares)
        sizes = np.sqrt(self._squares / (1 - _LONG_MEMORY**self._count)) + 1e-6
        direction = (self._rows.T @ self._mean @ self._columns / sizes).clip(-1, 1)
        self._layer -= rate * (self._rows @ direction @ self._columns.T)
