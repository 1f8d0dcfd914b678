"""Moving a polished network's places of rest back to the imitation's.

Descent holds them by a penalty, which leaves an error. Where the gain is low, even a tiny one is an offset.
"""

import numpy as np

from ...common.blas import one_blas_thread
from ...common.checks import Floats
from ..fitted import regression, training
from ..fitted.mirrors import Image
from ..fitted.regression import Layers, Samples

_AT_REST = 1000  # times as much as a change elsewhere, an error at rest counts
_ELSEWHERE = 5000  # examples, at most
_RIDGE = 1e-8


def pinned(layers: Layers, imitation: Layers, images: list[Image], resting: Floats, samples: Samples) -> Layers:
    """By least squares in the last layer, which changes as little as it can at the `samples` that are not at rest.

    `resting` has a point and a position in each row.
    """
    moving = samples.rows(~samples.at_rest)
    moving, size = moving.rows(slice(None, None, 1 + len(moving.points) // _ELSEWHERE)), samples.points.shape[1]
    at_rest = regression.standard_inputs(resting[:, :size], resting[:, size:], images, layers)
    elsewhere = regression.standard_inputs(moving.points, moving.positions, images, layers)
    with one_blas_thread():
        fixed, free = _features(layers, at_rest), _features(layers, elsewhere)
        errors = _features(imitation, at_rest) @ imitation.last - fixed @ layers.last
        pull = _AT_REST * fixed.T / len(fixed)
        normal = pull @ fixed + free.T @ free / len(free) + _RIDGE * np.eye(len(layers.last))
        return layers._replace(last=(layers.last + np.linalg.solve(normal, pull @ errors)).astype(np.float32))


def _features(layers: Layers, inputs: Floats) -> Floats:
    """What the last layer multiplies."""
    values = training.forward(layers.matrices(), inputs.astype(np.float32))[1][-1]
    return np.column_stack([values.astype(float), np.ones(len(inputs))])
