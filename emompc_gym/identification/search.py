"""Least squares over the parameters and the first states, from several starts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.checks import Floats
from ..errors import InputError
from .model import Model
from .records import Record

_STARTS, _FINALISTS = 16, 6
_ROUGH, _THOROUGH = 15, 150  # evaluations
_SHARES = (1.0, 0.1, 0.01, 1e-3, 1e-4)  # that are tried for the filter's process noise; the first pulls hardest
_UNSTABLE, _NEUTRAL = np.log(100), 0.01  # for `_growth`
_CLEARLY_WORSE = 1.5  # a ratio of squared errors
_WIDE = 10  # the ratio of a range's ends, from which it is searched by its logarithm
_ALIKE = 0.01  # of each range, between two solutions


class Ranges:
    """It maps each parameter's range to 0 to 1."""

    def __init__(self, bounds: Floats) -> None:
        self.bounds, (low, high) = bounds, bounds
        self._is_wide = (low > 0) & (high > _WIDE * low)
        self._ends = np.where(self._is_wide, np.log(bounds.clip(1e-300)), bounds)

    def values(self, shares: Floats) -> Floats:
        linear = self._ends[0] + shares * (self._ends[1] - self._ends[0])
        return np.where(self._is_wide, np.exp(linear * self._is_wide), linear)

    def slopes(self, shares: Floats) -> Floats:
        return (self._ends[1] - self._ends[0]) * np.where(self._is_wide, self.values(shares), 1)


class Solution(NamedTuple):
    shares: Floats
    firsts: Floats  # (records, states)
    pull: float = 0.0  # the share for the filter's process noise; 0 for plain simulation
    cost: float = np.inf


class Search:
    """`usual` are the sizes of the driven values, and then the sensors' noise."""

    def __init__(self, model: Model, ranges: Ranges, records: Sequence[Record], usual: Floats) -> None:
        self.model, self.ranges, self.records, self._usual = model, ranges, records, usual

    def best(self) -> Solution:
        """Pulled towards the record, the fit has few minima. From those it goes on without the pull, if it can."""
        from scipy.stats import qmc  # slow to import

        count = self.ranges.bounds.shape[1]
        starts = [np.full(count, 0.5), *qmc.LatinHypercube(count, seed=0).random(_STARTS - 1)]
        begun = [self.begun(shares) for shares in starts]
        pulled = sorted((self.pulled(each, _SHARES[0]) for each in begun), key=lambda each: each.cost)
        if np.isfinite(pulled[0].cost) and self._growth(pulled[0]) > _UNSTABLE:
            return self._gently_pulled(pulled[0])
        plain = [each._replace(pull=0.0) for each in (*_distinct(pulled)[:_FINALISTS], *begun)]
        rough = sorted((self.improved(each, _ROUGH) for each in plain), key=lambda each: each.cost)
        if not np.isfinite(rough[0].cost):
            raise InputError(
                "the model gives no finite output over the log, with any of the parameters that were tried. Narrow "
                "their ranges, or give the problem more substeps"
            )
        finalists = [self.improved(each, _THOROUGH) for each in _distinct(rough)[:_FINALISTS]]
        return self.finished(min(finalists, key=lambda each: each.cost))

    def finished(self, solution: Solution) -> Solution:
        """An integrator sums up every disturbance, and a simulation bends the parameters to follow that drift.

        So there the gentlest pull decides, unless its parameters simulate clearly worse.
        """
        solution = self.improved(solution, _THOROUGH)
        if solution.pull or abs(self._growth(solution._replace(pull=_SHARES[-1]))) > _NEUTRAL:
            return solution
        other = self.improved(self.pulled(solution, _SHARES[-1])._replace(pull=0.0), _ROUGH, moves_parameters=False)
        return other if other.cost <= _CLEARLY_WORSE * solution.cost else solution

    def begun(self, shares: Floats) -> Solution:
        """Each first state agrees with the first readings, and is otherwise as near to rest as it can be."""
        return Solution(
            shares, np.array([self._first_state(self.ranges.values(shares), each) for each in self.records])
        )

    def _first_state(self, parameters: Floats, record: Record) -> Floats:
        from scipy.optimize import least_squares

        model, is_read = self.model, np.isfinite(record.readings)
        readings = np.nan_to_num(record.readings[is_read.argmax(axis=0), np.arange(is_read.shape[1])])
        wanted, row = np.append(readings, np.zeros(len(model.states))), record.rows[record.rows[:, 0].argmax()].copy()
        row[1:] = record.rows[0, 1:]
        weights = np.append(1e3 * is_read.any(axis=0), np.ones(len(model.states)))
        found = []
        for guess in (1e-3, 1.0, readings.mean()):  # the model may be undefined at some, or flat
            state = np.full(len(model.states), guess)
            if all(np.isfinite(each).all() for each in model.at_rest(state, parameters, row)):
                found.append(
                    least_squares(
                        lambda x: weights * (model.at_rest(x, parameters, row)[0] - wanted),
                        state,
                        lambda x: weights[:, np.newaxis] * np.nan_to_num(model.at_rest(x, parameters, row)[1]),
                        max_nfev=_ROUGH,
                        x_scale=1 + abs(readings).max(),
                    )
                )
        return min(found, key=lambda each: each.cost).x if found else np.ones(len(model.states))

    def pulled(self, solution: Solution, share: float) -> Solution:
        """Twice, since the gains depend on the parameters."""
        for _ in range(2):
            solution = self.improved(solution._replace(pull=share), _ROUGH)
        return solution

    def _gently_pulled(self, solution: Solution) -> Solution:
        """By the filter that predicts best."""
        tried = [solution]
        for share in _SHARES[1:]:
            tried.append(self.pulled(tried[-1], share))
        return self.improved(min(tried, key=lambda each: each.cost), _THOROUGH)

    def _filtered(self, solution: Solution) -> list[tuple[Floats, Floats]]:
        parameters, settings = self.ranges.values(solution.shares), np.append(solution.pull, self._usual)
        pairs = zip(solution.firsts, self.records, strict=True)
        return [self.model.gains(parameters, first, record.rows, settings) for first, record in pairs]

    def _growth(self, solution: Solution) -> float:
        """The logarithm of that of an error, over the second half of a record."""
        return max(growth[len(growth) // 2 :].sum() for _, growth in self._filtered(solution))

    def gains(self, solution: Solution) -> Sequence[Floats | None]:
        return [gains for gains, _ in self._filtered(solution)] if solution.pull else [None] * len(self.records)

    def errors(self, solution: Solution, gains: Sequence[Floats | None]) -> list[Floats]:
        """For each record, as from the model; but with slopes by the parameters' shares."""
        parameters, found = self.ranges.values(solution.shares), []
        for first, record, own in zip(solution.firsts, self.records, gains, strict=True):
            found.append(self.model.errors(parameters, first, record.rows, own))
            found[-1][:, :, : len(parameters)] *= self.ranges.slopes(solution.shares)
        return found

    @np.errstate(all="ignore")  # a simulation may diverge
    def improved(self, solution: Solution, evaluations: int, moves_parameters: bool = True) -> Solution:
        from scipy.optimize import least_squares

        count, gains, last = len(solution.shares), self.gains(solution), {}
        fixed = 0 if moves_parameters else count

        def unpacked(unknowns: Floats) -> Solution:
            whole = np.append(solution.shares[:fixed], unknowns)
            return solution._replace(shares=whole[:count], firsts=whole[count:].reshape(solution.firsts.shape))

        def residuals(unknowns: Floats) -> Floats:
            last["found"] = _condensed(self.errors(unpacked(unknowns), gains), count)
            return last["found"][:, -1]

        start = np.append(solution.shares, solution.firsts)[fixed:]
        if not np.isfinite(residuals(start)).all():
            return solution._replace(cost=np.inf)
        bounds = np.repeat([[0, -np.inf], [1, np.inf]], [count, solution.firsts.size], axis=1)[:, fixed:]
        found = least_squares(
            residuals,
            start,
            lambda _: last["found"][:, fixed:-1],
            bounds,
            x_scale="jac",
            max_nfev=evaluations,
            ftol=1e-9,
            gtol=None,
        )
        return unpacked(found.x)._replace(cost=found.cost)


def _condensed(errors: list[Floats], parameters: int) -> Floats:
    """A small matrix [J, r] with the same least squares, by a QR decomposition of each record's."""
    width = errors[0].shape[2]
    states = width - parameters - 1
    found = np.zeros((len(errors), width, parameters + len(errors) * states + 1))
    for i, each in enumerate(errors):
        rows = each.reshape(-1, width)
        if not np.abs(rows).max() < 1e50:
            return found.reshape(-1, found.shape[2]) + np.inf
        own = np.r_[:parameters, parameters + i * states : parameters + (i + 1) * states, -1]
        triangle = np.linalg.qr(rows, mode="r")
        found[i][: len(triangle), own] = triangle
    return found.reshape(-1, found.shape[2])


def _distinct(solutions: Sequence[Solution]) -> list[Solution]:
    found: list[Solution] = []
    for each in solutions:
        if np.isfinite(each.cost) and all(np.abs(each.shares - other.shares).max() > _ALIKE for other in found):
            found.append(each)
    return found
