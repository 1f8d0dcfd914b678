"""From exact solutions to a `Network`."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...common.checks import Flags, Floats, Singles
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


def joined(parts: Sequence[Samples]) -> Samples:
    return Samples._make(map(np.concatenate, zip(*parts, strict=True)))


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
    inputs = np.vstack([np.hstack([apply(image.points, samples.points), samples.positions]) for image in images])
    targets = np.vstack([apply(_each_step(image, samples), samples.controls) for image in images]).astype(np.float32)
    if isinstance(start, Layers):
        centre, spread = start.centre, start.spread
        layers = [each.copy() for each in (start.first, *start.hidden, start.last)]
    else:
        centre, spread = inputs.mean(axis=0), inputs.std(axis=0)
        spread = np.where(spread > 1e-6 * np.abs(centre) + 1e-30, spread, 1 + np.abs(centre))
        layers = training.new_layers([len(centre), *[start] * _HIDDEN_LAYERS, targets.shape[1]], rng)
    of_outputs = np.resize(np.array(emphasis.controls, np.float32), targets.shape[1])
    of_rows = np.select([samples.at_rest, samples.constrained], [emphasis.at_rest, emphasis.constrained], 1)
    weights = np.tile(of_rows.astype(np.float32), len(images))[:, np.newaxis]
    standard = ((inputs - centre) / spread).astype(np.float32)
    training.fit(layers, training.Examples(standard, targets, weights), steps, rng, tick, of_outputs)
    return Layers(centre, spread, layers[0], np.array(layers[1:-1]), layers[-1])


def widened(layers: Layers, width: int, rng: np.random.Generator) -> Layers:
    """The same function, with further units that have no effect yet."""
    old = [layers.first, *layers.hidden, layers.last]
    new = training.new_layers([len(layers.centre), *[width] * _HIDDEN_LAYERS, layers.last.shape[1]], rng)
    for small, large in zip(old, new, strict=True):
        kept = large[:, : small.shape[1]]
        kept[:] = 0
        kept[: len(small) - 1], kept[-1] = small[:-1], small[-1]
    return layers._replace(first=new[0], hidden=np.array(new[1:-1]), last=new[-1])


def _each_step(image: Image, samples: Samples) -> Floats:
    steps = samples.controls.shape[1] // image.controls.shape[1]
    return np.vstack([np.kron(np.eye(steps), image.controls[:-1]), np.tile(image.controls[-1], steps)])


def finished(layers: Layers, images: list[Image], samples: Samples, pinned: Flags) -> Network:
    """Each image's maps become part of the outer layers. `pinned` coordinates do not matter."""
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
    axes = np.linalg.eigh(np.atleast_2d(np.einsum("ij,ik->jk", standard, standard)))[1]
    along = np.einsum("ij,jk->ik", standard, axes)
    last = np.array(lasts)
    weights = np.array(firsts), layers.hidden, last[:, :-1].mT, last[:, -1].sum(axis=0)
    rounded = (np.array(each, np.float32).astype(float, order="C") for each in weights)  # as they are stored
    return Network._make(
        [layers.centre, layers.spread, *rounded, box, axes, _with_margin(along) + np.array([[-0.05], [0.05]])]
    )


def _with_margin(rows: Floats) -> Floats:
    margin = _MARGIN * np.ptp(rows, axis=0) + 1e-6 * np.abs(rows).max(axis=0)
    return np.array([rows.min(axis=0) - margin, rows.max(axis=0) + margin])
