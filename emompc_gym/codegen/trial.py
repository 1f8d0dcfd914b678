"""A kernel that passes a workspace by reference, and calls a helper and another kernel by its address."""

from typing import NamedTuple

import numpy as np

from ..common.checks import Floats
from .jit import helper, jit
from .reference import address_of, by_reference, call_at


class _Terms(NamedTuple):
    values: Floats
    factor: float


def gives_the_right_sum() -> bool:
    terms = _Terms(np.array([1.0, 2.0]), 10.0)
    return _outer(address_of(_inner, terms), terms) == 21


@jit
def _inner(terms: _Terms) -> float:
    return terms.values[0] + _scaled(terms)


@helper
def _scaled(terms: _Terms) -> float:
    return terms.factor * terms.values[1]


@jit
def _outer(address: int, terms: _Terms) -> float:
    return call_at(address, (by_reference(terms),), 0.0)
