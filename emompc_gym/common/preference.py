"""The preference rho, which means the same for every controller and for the reward."""

from typing import Any

import numpy as np

from ..errors import InputError
from .checks import Floats, finite_array


def weights_of(rho: Any, objectives: int, rows: bool = False) -> Floats:
    """`rho` as a weight vector; with `rows`, possibly as (rows, objectives) for a batch.

    With two objectives a number is the weight of the second, and a vector of numbers gives one for each
    row. Two numbers that sum to 1 are a weight vector; `row_weights` is for where the number of rows is known.
    """
    if objectives == 2 and type(rho) is float and 0.0 <= rho <= 1.0:
        return np.array((1.0 - rho, rho))
    values = finite_array("rho", rho)
    if values.size == 0 or values.min() < 0 or values.max() > 1:
        raise InputError(f"rho must be between 0 and 1, not {rho!r:.80}")
    totals = values.sum(axis=-1, keepdims=True) if values.ndim else values
    if values.shape[-1:] == (objectives,) and values.ndim <= 1 + rows and np.abs(totals - 1).max() < 1e-5:
        return values / totals
    one_a_row = values.ndim == 1 or values.shape[1:] == (1,)
    if objectives == 2 and (values.shape in ((), (1,)) or (rows and one_a_row)):
        weights = np.column_stack([1 - values.ravel(), values.ravel()])
        return weights[0] if values.ndim < 2 and values.size == 1 else weights
    number = "a number between 0 and 1 or " if objectives == 2 else ""
    raise InputError(f"rho must be {number}{objectives} weights that sum to 1, not {rho!r:.80}")


def row_weights(rho: Any, objectives: int, count: int) -> Floats:
    """`weights_of` for a batch of `count` rows. In a batch of two, two numbers are one for each, whatever their sum."""
    weights = weights_of(rho, objectives, rows=True)
    if count == objectives == 2 and np.shape(rho) == (2,) and np.any(weights != 0.5):
        return weights_of(np.reshape(rho, (2, 1)), 2, rows=True)
    return weights


def rho_of(weights: Floats) -> Any:
    """Weights as users see them: with two objectives, the second alone."""
    if weights.shape[-1] > 2:
        return weights.copy()
    return float(weights[1]) if weights.ndim == 1 else weights[:, 1].copy()
