"""What the data leave open about the parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.checks import Floats
from .records import Record

_INVISIBLE = 1e-7  # of the largest singular value
_OPEN = 0.5  # of a range: the standard deviation from which the data say less than the range does
_PART = 0.05  # of an open direction, from which a parameter has a part in it


class Uncertainty(NamedTuple):
    errors: Floats  # standard deviations, as shares of the ranges
    groups: list[list[int]]  # of parameters that cannot be told apart


def uncertainty_of(errors: Sequence[Floats], records: Sequence[Record], parameters: int) -> Uncertainty:
    """By the sandwich formula, with each sensor's own variance. `errors` are the search's."""
    slopes = np.concatenate([_without_first_state(each, parameters) for each in errors])
    residuals = np.concatenate([each[:, :, -1] for each in errors])
    is_read = np.concatenate([np.isfinite(record.readings) for record in records])
    unknowns = parameters + len(errors) * (errors[0].shape[2] - parameters - 1)
    variances = np.array([_variance(each[rows]) for each, rows in zip(residuals.T, is_read.T, strict=True)])
    variances *= is_read.sum() / max(1, is_read.sum() - unknowns)

    jacobian = slopes.reshape(-1, parameters)
    sizes = np.sqrt(sum((each[:, :, :parameters] ** 2).sum(axis=(0, 1)) for each in errors)) + 1e-300
    _, values, directions = np.linalg.svd(np.linalg.qr(jacobian / sizes, mode="r"))
    is_seen = np.pad(values, (0, parameters - len(values))) > _INVISIBLE
    seen = directions[is_seen] / sizes / values[values > _INVISIBLE, np.newaxis]
    spread = (slopes * np.sqrt(variances)[:, np.newaxis]).reshape(-1, parameters) @ seen.T @ seen
    covariance = spread.T @ spread

    deviations, axes = np.linalg.eigh(covariance)
    invisible = directions[~is_seen]
    opened = np.vstack([invisible, axes.T[deviations > _OPEN**2]])
    is_invisible = np.linalg.norm(invisible, axis=0) > _PART
    return Uncertainty(np.where(is_invisible, np.inf, np.sqrt(np.diag(covariance))), _groups(opened))


def _without_first_state(errors: Floats, parameters: int) -> Floats:
    """The part of the slopes by the parameters that no change of the first state could stand in for."""
    rows = errors.reshape(-1, errors.shape[2])
    own, first = rows[:, :parameters], rows[:, parameters:-1]
    first = first / (np.linalg.norm(first, axis=0) + 1e-300)
    return (own - first @ np.linalg.lstsq(first, own, rcond=1e-10)[0]).reshape(len(errors), -1, parameters)


def _variance(residuals: Floats) -> float:
    """Errors that follow each other count as fewer independent ones: by the sum of their autocorrelations (Geyer)."""
    if len(residuals) < 2 or not residuals.any():
        return 0.0
    power = np.abs(np.fft.rfft(residuals, 2 * len(residuals))) ** 2
    covariances = np.fft.irfft(power)[: len(residuals)] / len(residuals)
    last = np.append(covariances <= 0, True).argmax()
    return float(covariances[0] + 2 * covariances[1:last].sum())


def _groups(directions: Floats) -> list[list[int]]:
    from scipy.sparse.csgraph import connected_components

    coupling = np.abs(directions.T @ directions) > _PART**2
    labels = connected_components(coupling)[1]
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels[coupling.diagonal()])]
