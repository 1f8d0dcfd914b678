"""From exact solutions to a `Network`."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...common.checks import Flags, Floats, Singles
from ...common.copies import joined
from . import training
from .mirrors import Image, apply
from .network import Network

_HIDDEN_LAYERS = 3
_MARGIN = 0.05  # of the extent of what has been seen, by which the covered region is larger


class Samples(NamedTuple):
    """Exact solutions, a row each."""

    points: Singles
    positions: Singles  # on the dial
    controls: Singles  # of the point, scaled to [-1, 1], step after step
    statuses: np.ndarray
    constrained: Flags  # whether its run came close to an inequality
    at_rest: Flags  # whether its run had settled

    def rows(self, which: np.ndarray | slice) -> "Samples":
        return Samples._make(array[which] for array in self)


class Emphasis(NamedTuple):
    """How much errors count. At rest they do not pass, but add up to an offset."""

    controls: Sequence[float] = (1,)
    constrained: float = 1
    at_rest: float = 30
    copies_at_rest: int = 1


class Layers(NamedTuple):
    """A network while it is being fitted: for one image, and without the region that it covers."""

    centre: Floats
    spread: Floats
    first: Singles
    hidden: Singles
    last: Singles

    def matrices(self) -> list[Singles]:
        """Copies, layer by layer."""
        return [each.copy() for each in (self.first, *self.hidden, self.last)]

    def with_matrices(self, matrices: Sequence[Singles]) -> "Layers":
        return self._replace(first=matrices[0], hidden=np.array(matrices[1:-1]), last=matrices[-1])


def fit(
    samples: Samples,
    images: list[Image],
    start: Layers | int,
    steps: int,
    rng: np.random.Generator,
    tick: Callable[[], object],
    emphasis: Emphasis,
) -> Layers:
    """`start` is the last fit, or the width of a new network."""
    samples = joined([samples, *[samples.rows(samples.at_rest)] * (emphasis.copies_at_rest - 1)])
    layers = start if isinstance(start, Layers) else _new_layers(samples, images, start, rng)
    of_outputs = np.resize(np.array(emphasis.controls, np.float32), samples.controls.shape[1])
    of_rows = np.select([samples.at_rest, samples.constrained], [emphasis.at_rest, emphasis.constrained], 1)
    matrices = layers.matrices()
    training.fit(matrices, examples_of(samples, images, layers, of_rows), steps, rng, tick, of_outputs)
    return layers.with_matrices(matrices)


def _inputs(points: np.ndarray, positions: np.ndarray, images: list[Image]) -> Floats:
    return np.vstack([np.hstack([apply(image.points, points), positions]) for image in images])


def standard_inputs(points: np.ndarray, positions: np.ndarray, images: list[Image], layers: Layers) -> Floats:
    return (_inputs(points, positions, images) - layers.centre) / layers.spread


def _new_layers(samples: Samples, images: list[Image], width: int, rng: np.random.Generator) -> Layers:
    inputs = _inputs(samples.points, samples.positions, images)
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0)
    spread = np.where(spread > 1e-6 * np.abs(centre) + 1e-30, spread, 1 + np.abs(centre))
    first, *hidden, last = training.new_layers([len(centre), *[width] * _HIDDEN_LAYERS, samples.controls.shape[1]], rng)
    return Layers(centre, spread, first, np.array(hidden), last)


def examples_of(samples: Samples, images: list[Image], layers: Layers, weights: np.ndarray) -> training.Examples:
    """Each sample in each image, standardised for those layers."""
    inputs = standard_inputs(samples.points, samples.positions, images, layers)
    targets = np.vstack([apply(_each_step(image, samples), samples.controls) for image in images])
    each = np.tile(weights, len(images))[:, np.newaxis]
    return training.Examples._make(array.astype(np.float32) for array in (inputs, targets, each))


def widened(layers: Layers, width: int, rng: np.random.Generator) -> Layers:
    """The same function, with further units that have no effect yet."""
    old = layers.matrices()
    new = training.new_layers([len(layers.centre), *[width] * _HIDDEN_LAYERS, layers.last.shape[1]], rng)
    for small, large in zip(old, new, strict=True):
        kept = large[:, : small.shape[1]]
        kept[:] = 0
        kept[: len(small) - 1], kept[-1] = small[:-1], small[-1]
    return layers.with_matrices(new)


def _each_step(image: Image, samples: Samples) -> Floats:
    steps = samples.controls.shape[1] // image.controls.shape[1]
    return np.vstack([np.kron(np.eye(steps), image.controls[:-1]), np.tile(image.controls[-1], steps)])


def layers_of(network: Network) -> Layers:
    """The reverse of `finished`. A bias that the images cancel is lost, and does not matter."""
    last = np.vstack([len(network.last) * network.last[0].T, network.offsets])
    singles = (each.astype(np.float32) for each in (network.first[0], network.hidden, last))
    return Layers(network.centre, network.spread, *singles)


def finished(
    layers: Layers, images: list[Image], samples: Samples, pinned: Flags, prior: Network | None = None
) -> Network:
    """Each image's maps become part of the outer layers. `pinned` coordinates do not matter.

    It covers the samples, and all that its `prior` does.
    """
    count = samples.points.shape[1]
    centre, spread, firsts, lasts = layers.centre[:count], layers.spread[:count], [], []
    for image in images:
        first, turn = layers.first.astype(float), _each_step(image, samples)
        on_point = layers.first[:count] / spread[:, np.newaxis]
        first[:count] = spread[:, np.newaxis] * image.points[:-1] @ on_point
        first[-1] += (apply(image.points, centre) - centre) @ on_point
        firsts.append(first)
        lasts.append(np.vstack([layers.last[:-1] @ turn[:-1], apply(turn, layers.last[-1])]) / len(images))

    points = samples.points.astype(float)
    box = _with_margin(points)
    box[:, pinned] = points[0, pinned]
    standard = (points.clip(*box) - centre) / spread
    axes = prior.axes if prior else np.linalg.eigh(np.atleast_2d(np.einsum("ij,ik->jk", standard, standard)))[1]
    slabs = _with_margin(np.einsum("ij,jk->ik", standard, axes)) + np.array([[-0.05], [0.05]])
    if prior:
        box, slabs = _union(box, prior.box), _union(slabs, prior.slabs)
    last = np.array(lasts)
    weights = np.array(firsts), layers.hidden, last[:, :-1].mT, last[:, -1].sum(axis=0)
    rounded = (np.array(each, np.float32).astype(float, order="C") for each in weights)  # as they are stored
    return Network._make([layers.centre, layers.spread, *rounded, box, axes, slabs])


def _union(first: Floats, second: Floats) -> Floats:
    return np.array([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])


def _with_margin(rows: Floats) -> Floats:
    margin = _MARGIN * np.ptp(rows, axis=0) + 1e-6 * np.abs(rows).max(axis=0)
    return np.array([rows.min(axis=0) - margin, rows.max(axis=0) + margin])
