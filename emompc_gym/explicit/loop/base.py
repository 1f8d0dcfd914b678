"""The closed loop as a value: a plant with its starts, endings and objectives, and the pipeline that drives it.

It comes from a problem's model (`model.py`), or from an environment: a compiled plant, or copies of someone else's.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...common.checks import Flags, Floats, Integers
from ..pipeline import Pipeline
from ..validation.closed_loop import Effort


class Starts(NamedTuple):
    """A row for each run. What a state is, is its loop's own matter."""

    states: Floats
    parameters: Floats  # the problem's own
    series: Floats  # (runs, forecasts, samples)

    @classmethod
    def of_states(cls, states: Floats) -> "Starts":
        return cls(states, np.zeros((len(states), 0)), np.zeros((len(states), 0, 0)))

    def rows(self, which: Integers | slice) -> "Starts":
        return Starts._make(array[which] for array in self)


class Training(NamedTuple):
    """How a library is best fitted in a loop."""

    effort: Effort = Effort(runs=2000, starts=64)  # of its verification
    dial_runs: int = 128  # at each position, to calibrate the dial
    control_noise: Floats | float = 0.3  # the most, on the scaled controls of the runs that give examples
    first_verified_round: float = 2  # from 0. The last is verified in any case
    run_length: int | None = None  # the usual one, if runs are to end by themselves and not be cut short
    stride: int = 1  # once there is a network, one step in so many is solved
    width: int | None = None  # of the network; by default it follows from the problem's size
    emphasis: tuple[float, ...] = (1,)  # on the error of each control
    last_fit: int = 1  # times as many steps, for the fit that is known to be the last
    continuous: bool = False  # whether the best control is known not to jump across a mirror
    with_model: bool = False  # whether runs on the problem's model add examples, from all over the ranges


class Runs(ABC):
    """Episodes under way, a row each. Once made, they use no CasADi."""

    def __init__(self, count: int) -> None:
        self.failed, self.ended = np.zeros((2, count), bool)

    @property
    def running(self) -> Flags:
        return ~(self.failed | self.ended)

    @abstractmethod
    def observations(self) -> Floats: ...

    @abstractmethod
    def step(self, actions: Floats) -> None:
        """Of the rows that are running."""

    @abstractmethod
    def outcomes(self) -> tuple[Floats, Floats]:
        """Each run's objectives, which are NaN if it failed, and its worst violation."""

    def disturb(self, levels: Floats, rng: np.random.Generator) -> None:  # noqa: B027 (a loop need not know how)
        """Add noise to the states, to explore. Each run has its level, from 0 to 1."""


class ClosedLoop(ABC):
    """Attributes:
    steps: the most that an episode has.
    description: for the report of a verdict.
    identity: it differs between loops in which a library may fare differently.
    ruled_by_problem: whether the violations of its runs are those of the problem's constraints.
    is_portable: whether threads and the workers of a cluster may run it.
    """

    pipeline: Pipeline
    steps: int
    description: str
    identity: str
    training = Training()
    ruled_by_problem = is_portable = True

    @property
    def library_key(self) -> str:
        """Loops that have the same one share a fitted library."""
        return self.identity

    @abstractmethod
    def usual_starts(self, count: int, rng: np.random.Generator) -> Starts:
        """As its episodes have them."""

    def wide_starts(self, count: int, rng: np.random.Generator) -> Starts:
        """To learn from."""
        return self.usual_starts(count, rng)

    @abstractmethod
    def begin(self, starts: Starts) -> Runs: ...
