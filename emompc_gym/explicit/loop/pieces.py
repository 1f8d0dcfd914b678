"""The pieces of work that a `Driver` takes, and what it makes of them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.checks import Flags, Floats, Integers
from ..fitted.network import Network
from ..law import ControlLaw
from .base import Starts


class Policy:
    """Any agent. Unlike a law it has no pipeline around it, and it is called on one thread.

    Attributes:
        most_rows: that it can drive at once.
    """

    most_rows = 10**9

    def begin(self, weights: Floats) -> Callable[[Any, Flags], Floats]:
        """For new episodes at those preferences: from what they show, and which are running, to the actions."""
        raise NotImplementedError


Agent = Network | ControlLaw | Policy


class Episodes(NamedTuple):
    """Whole runs under an agent, or under the solver if there is none."""

    starts: Starts
    weights: Floats  # the preference, a row for each run
    positions: Floats  # on the dial
    agent: Agent | None
    steps: int | None = None  # if they are to be longer than the loop's
    handover: int | None = None  # the step at which the solver takes over from the agent
    tolerances: Floats | None = None  # a run that breaks one is given up
    max_reach: float = math.inf  # and one that goes further


class EpisodeResults(NamedTuple):
    objectives: Floats  # NaN for a run that failed
    failures: np.ndarray  # the ending's name, or ""
    violations: Floats  # the worst, for each of the loop's tolerances
    excesses: Floats  # the greatest value of each of the problem's inequalities, as the pipeline senses them
    last_excesses: Floats
    reach: Floats  # the furthest, in each coordinate
    lowest: Floats  # of each coordinate, over the last eighth of the steps; or its last value
    highest: Floats
    lengths: Integers

    def rows(self, which: np.ndarray | slice) -> "EpisodeResults":
        return EpisodeResults._make(array[which] for array in self)


class Exploration(NamedTuple):
    """Runs with noise, whose steps the solver labels. The network drives wherever it is near the solver (DAgger)."""

    starts: Starts
    positions: Floats  # (runs, parts, entries): each holds for an equal part of the run
    steps: int
    network: Network | None
    seed: int
    max_reach: Floats  # from which a run has nothing to teach
    stride: int  # one step in so many is solved
    settling: int = 0  # steps that the network first drives alone. Only the runs that have then come to rest go on
