"""The closed loop as a value: a plant with its starts, endings and objectives, and the pipeline that drives it.

It comes from a problem's model (`model.py`), or from an environment: a compiled plant, or copies of someone else's.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import casadi as ca
import numpy as np

from ...codegen.blocks import as_table
from ...codegen.statements import Statement
from ...common.checks import Flags, Floats, Integers
from ..fitted.network import Network
from ..pipeline import Pipeline


class Starts(NamedTuple):
    """A row for each run. What a state is, is its loop's own matter."""

    states: Floats
    parameters: Floats  # the problem's own
    series: Floats  # (runs, forecasts, samples)
    seeds: Integers  # of all else that is random in the episode

    @classmethod
    def of_states(cls, states: Floats, seeds: Integers) -> "Starts":
        count = len(states)
        return cls(states, np.zeros((count, 0)), np.zeros((count, 0, 0)), seeds)

    def rows(self, which: np.ndarray | slice) -> "Starts":
        return Starts._make(array[which] for array in self)


def draw_seeds(count: int, rng: np.random.Generator) -> Integers:
    return rng.integers(2**31, size=count)


class Region(Protocol):
    """Where a loop's starts may be, if that is known, so that bad ones can be searched for."""

    def edges(self, count: int, rng: np.random.Generator) -> Starts:
        """In its corners, on its faces, and beside constraints."""

    def between(self, first: Starts, second: Starts, share: float) -> Starts:
        """That share of the way, or the first where a constraint forbids it."""


class Polishing(NamedTuple):
    """For a loop that knows how a library is best polished in it."""

    starts: int
    updates: int
    rate: float = 1  # these are factors: on the rate of descent,
    penalty: float = 1  # on the price of nearing a limit,
    examples: float = 1  # and on how much the solver's examples count


class Training(NamedTuple):
    """How a library is best fitted in a loop."""

    dial_runs: int = 128  # at each position, to calibrate the dial. With none, rho is even in the positions
    control_noise: Floats | float = 0.3  # the most, on the scaled controls of the runs that give examples
    first_verified_round: float = 2  # from 0. The last is verified in any case
    run_length: int | None = None  # the usual one, if runs are to end by themselves and not be cut short
    stride: int = 1  # once there is a network, one step in so many is solved
    width: int | None = None  # of the network; by default it follows from the problem's size
    emphasis: tuple[float, ...] = (1,)  # on the error of each control
    last_fit: int = 1  # times as many steps, for the fit that is known to be the last
    continuous: bool = False  # whether the best control is known not to jump across a mirror
    with_model: bool = False  # whether runs on the problem's model add examples, from all over the ranges
    polishing: Polishing | None = None  # by default as sizes suggest
    spacing: Sequence[float] = ()  # for evenly spaced rho, the share of the way between the recipe's given weights
    prior: Network | None = None  # that of a similar library, to polish in place of an imitation


class Runs(ABC):
    """Episodes under way, a row each. Once made, they use no CasADi.

    Attributes:
        violations: the worst so far, for each of the loop's `tolerances`. A plant's own are known only at the end.
    """

    def __init__(self, count: int, limits: int) -> None:
        self.failed, self.ended = np.zeros((2, count), bool)
        self.violations = np.zeros((count, limits))

    @property
    def running(self) -> Flags:
        return ~(self.failed | self.ended)

    @abstractmethod
    def observations(self) -> Floats: ...

    def true_observations(self) -> Floats:
        """Without noise, where that is known."""
        return self.observations()

    def shown(self, weights: Floats) -> Any:
        """What agents at those preferences get: each observation in the environment's own form."""
        return self.observations().astype(np.float32)

    @abstractmethod
    def step(self, actions: Floats) -> None:
        """Of the rows that are running."""

    @abstractmethod
    def outcomes(self) -> tuple[Floats, Sequence[str]]:
        """Each run's objectives, which are NaN if it failed; and the name of its failure, or ""."""

    def endings(self) -> list[str]:
        """The name of each run's, or "" if it has had none."""
        return list(self.outcomes()[1])

    def disturb(self, levels: Floats, rng: np.random.Generator) -> None:  # noqa: B027 (a loop need not know how)
        """Add noise to the states, to explore. Each run has its level, from 0 to 1."""


class Equations(ABC):
    """A loop's plant as statements, of which derivatives can be taken. Symbols stand for the values of their names.

    Attributes:
        names: of a run's row. Among them are "steps" and "max_steps".
        given: the names that get a number from outside before each step.
        observations: without noise.
        sensed: with it.
        objectives: the names of their totals.
        in_problems_units: whether the solver's weights apply to those.
        running, failed: conditions.
        violations: the worst so far, each as a multiple of what is tolerated.
        columns, table: for `table_rows`.
        run_out: how many last steps only show what the earlier ones lead to. Their own decisions are not learnt from,
            since those would count on the run's end.
        strongest_pull: the greatest derivative of a run's loss by one step's controls that is taken in full.
    """

    names: list[str]
    given: list[str]
    observations: ca.SX
    sensed: ca.SX
    objectives: list[str]
    running: ca.SX
    in_problems_units = True
    run_out, strongest_pull = 0, 1.0
    failed: Any = 0
    violations: Sequence[ca.SX] = ()
    columns: Sequence[str] = ()
    table = as_table([{}])[0]

    def shown(self, position: ca.SX) -> ca.SX:
        """The position on the dial that the network gets, given the run's own."""
        return position

    @abstractmethod
    def step(self, action: ca.SX) -> list[Statement]: ...

    @abstractmethod
    def rows(self, starts: Starts, positions: Floats) -> Floats:
        """(runs, names), for runs at those positions on the dial."""

    @abstractmethod
    def numbers(self, starts: Starts, steps: int, rng: np.random.Generator) -> Floats:
        """What is given: (runs, steps, numbers)."""


class ClosedLoop(ABC):
    """Attributes:
    steps: the most that an episode has.
    description: for the report of a verdict.
    identity: it differs between loops in which a library may fare differently.
    tolerances: by how much a run may break each constraint, by name; inf where the plant's own rules decide.
    ruled_by_problem: whether those are the problem's constraints.
    is_portable: whether threads and the workers of a cluster may run it.
    is_endless: whether a run may go on beyond `steps`.
    model: the problem's own, without endings or disturbances, if it takes the same starts.
    has_other_dynamics: than that model.
    nominal: for a loop that a library is to be robust in, the undisturbed one in which it first imitates the solver.
    """

    pipeline: Pipeline
    steps: int
    description: str
    identity: str
    tolerances: Mapping[str, float]
    training = Training()
    region: Region | None = None
    model: "ClosedLoop | None" = None
    nominal: "ClosedLoop | None" = None
    ruled_by_problem = is_portable = True
    is_endless = has_other_dynamics = False

    @property
    def has_set_points(self) -> bool:
        """Whether a run may come to rest, which one along a track or a route does not."""
        return self.pipeline.plans_in_time and not self.pipeline.problem.vetted

    @property
    def library_key(self) -> str:
        """Loops that have the same one share a fitted library."""
        return self.identity

    @abstractmethod
    def usual_starts(self, count: int, rng: np.random.Generator) -> Starts:
        """As its episodes have them."""

    def checked_starts(self, count: int, rng: np.random.Generator) -> Starts:
        """For a verdict: the same, but from the whole ranges in all that the user has left open."""
        return self.usual_starts(count, rng)

    def wide_starts(self, count: int, rng: np.random.Generator) -> Starts:
        """To learn from."""
        return self.usual_starts(count, rng)

    def reset_options(self, starts: Starts) -> list[dict[str, Any]]:
        """With which its environment begins those episodes."""
        return [{"seed": seed} for seed in starts.seeds.tolist()]

    def equations(self) -> Equations | None:
        """None if it has no derivatives."""
        return None

    @abstractmethod
    def begin(self, starts: Starts, steps: int | None = None) -> Runs:
        """`steps` is for an endless one."""
