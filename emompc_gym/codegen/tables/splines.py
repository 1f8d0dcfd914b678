"""A tensor-product B-spline as an expression, whose size grows only with the logarithm of its table's."""

import itertools
import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...common.checks import Floats
from .entries import entry_function

_EDGE = 1e-6  # of an axis's largest value: a float32 observation of its end may round to this far beyond it


class Spline(NamedTuple):
    knots: list[Floats]  # for each axis
    degrees: list[int]
    coefficients: Floats  # the results run fastest, and then the first axis
    extrapolates: bool  # otherwise it is zero beyond its knots, as CasADi's B-splines are

    def at(self, point: ca.SX) -> ca.SX:
        counts = [len(knots) - degree - 1 for knots, degree in zip(self.knots, self.degrees, strict=True)]
        results = len(self.coefficients) // math.prod(counts)
        strides = (results * np.cumprod([1, *counts[:-1]])).tolist()
        firsts, bases = zip(*map(_basis, point.elements(), self.knots, self.degrees), strict=True)
        corner = sum(first * stride for first, stride in zip(firsts, strides, strict=True))

        coefficient, values = entry_function(self.coefficients), ca.SX.zeros(results)
        for steps in itertools.product(*(range(degree + 1) for degree in self.degrees)):
            weight = math.prod(basis[step] for basis, step in zip(bases, steps, strict=True))
            offset = int(np.dot(steps, strides))
            values += weight * ca.vertcat(*(coefficient(corner + offset + i) for i in range(results)))
        return values if self.extrapolates else ca.if_else(self._is_beyond(point), 0, values)

    def _is_beyond(self, point: ca.SX) -> ca.SX:
        low, high = np.array([knots[[0, -1]] for knots in self.knots]).T
        slack = _EDGE * np.maximum(-low, high)
        return ca.logic_any(ca.vertcat(point < ca.DM(low - slack), point > ca.DM(high + slack)))


def _basis(x: ca.SX, knots: Floats, degree: int) -> tuple[ca.SX, list[ca.SX]]:
    """The number of the first basis function that is not zero at x, and their values by Cox and de Boor's recursion."""
    knot, last = entry_function(knots), len(knots) - degree - 2
    span = ca.SX(degree)  # by bisection, the last knot that is not beyond x
    for power in reversed(range((last - degree).bit_length())):
        later = ca.fmin(span + 2**power, last)
        span = ca.if_else(x >= knot(later), later, span)

    near = {i: knot(span + i) for i in range(1 - degree, degree + 1)}
    values = [ca.SX(1)]
    for order in range(1, degree + 1):
        raised = [ca.SX(0)] * (order + 1)
        for i, value in enumerate(values):
            left, right = near[i + 1 - order], near[i + 1]
            share = value / (right - left)
            raised[i] = raised[i] + (right - x) * share
            raised[i + 1] = (x - left) * share
        values = raised
    return span - degree, values
