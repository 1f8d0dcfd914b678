"""How an agent can tell, step by step, what it has spent of an objective."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import casadi as ca

Seen = Mapping[str, ca.SX]  # the observation by name


class Meter(NamedTuple):
    """Each function takes and gives expressions, in the units of a comparison's objectives."""

    objective: int
    paid: Callable[[ca.SX], Any] | None = None  # a step's cost, from its vector reward
    predicted: Callable[[Seen, ca.SX, Seen], Any] | None = None  # or from the action and the observations around it
    stored: Callable[[Seen], Any] | None = None  # what has been spent and will come back, as kinetic energy does


def clock(h: float) -> Meter:
    """For a vehicle, whose second objective is time."""
    return Meter(1, predicted=lambda *_: h)


def beside_time(unit: float, h: float) -> Callable[[ca.SX], Any]:
    """`paid` for a vehicle's first objective. Its two rewards have the same bonus, and the second costs h."""
    return lambda rewards: unit * (rewards[1] - rewards[0] + h)
