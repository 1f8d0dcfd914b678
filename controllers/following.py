"""A schedule under way: its rule as machine code, and a row of memory for each episode."""

import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..codegen.jit import direct, jit
from ..codegen.kernel import Kernel, call
from ..common.checks import Floats, Integers
from ..common.preference import weights_of
from ..environment.simulator import Legend
from ..errors import BudgetWarning, InputError
from ..explicit.lookup import REFUSED, decide
from ..problem.symbols import column, named_symbols


class Setting(NamedTuple):
    """What a schedule knows of its agent."""

    legend: Legend
    h: float
    actions: int


class Moment(NamedTuple):
    """What a rule may read, as symbols."""

    seen: Mapping[str, ca.SX]
    steps: ca.SX  # since the reset
    is_told: ca.SX  # whether there are `rewards`
    rewards: ca.SX  # of the last step
    action: ca.SX  # the last
    weights: ca.SX  # the last
    memory: Mapping[str, ca.SX]  # the rule's own, which begins with zeros


Rule = Callable[[Moment], tuple[Sequence[Any], Mapping[str, Any]]]  # the weights, and the next memory


class Follower:
    """A row holds the fields of a `Moment`.

    Args:
        first: the weights before an episode's first step.
        memory: the names of the rule's own.
        alarm: the warning for when the last of those is no longer 0.
    """

    def __init__(
        self, setting: Setting, first: Floats, rule: Rule, memory: Sequence[str] = (), alarm: str | None = None
    ) -> None:
        names, objectives = setting.legend.names, setting.legend.objectives
        seen, own = named_symbols(names), named_symbols([f"kept {name}" for name in memory])
        rest = [ca.SX.sym("given", size) for size in (1, 1, objectives, setting.actions, objectives)]
        by_name = dict(zip(names, seen.elements(), strict=True)), dict(zip(memory, own.elements(), strict=True))
        weights, kept = rule(Moment(by_name[0], *rest, by_name[1]))  # type: ignore[call-arg]
        results = column([*weights, *(kept[name] for name in memory)])
        self.kernel = Kernel(ca.Function("schedule", [column([seen, *rest, own])], [results], {"cse": True}))

        self.first, self.alarm, self._names, self._told = first, alarm, tuple(memory), len(names) + 1
        self._blank = np.concatenate(
            [np.zeros(len(names) + 2 + objectives + setting.actions), first, [0] * len(memory)]
        )
        self.results = np.zeros(results.numel())
        self._kept = len(self._blank) - len(self.results)
        self.reset()

    def reset(self) -> None:
        self.memory = self._blank.copy()  # flat, so that a single row is ready for the kernel

    @property
    def is_single(self) -> bool:
        return len(self.memory) == len(self._blank)

    def value(self, name: str) -> Floats:
        """Of the rule's memory, for each row."""
        return self.memory.reshape(-1, len(self._blank))[:, self._names.index(name) - len(self._names)].copy()

    def tell(self, info: Mapping[str, Any]) -> None:
        """For a single row."""
        if (rewards := _rewards(info, self.first.shape)) is not None:
            self.memory[self._told] = 1
            self.memory[self._told + 1 : self._told + 1 + len(rewards)] = rewards

    def weights(self, observations: Floats, steps: Integers, info: Mapping[str, Any] | None) -> Floats:
        """For each row. Nothing is remembered until `keep` is called."""
        rows, told, objectives = np.tile(self._blank, (len(steps), 1)), self._told, len(self.first)
        if self.memory.size == rows.size:
            rows[steps > 0] = self.memory.reshape(rows.shape)[steps > 0]
        rows[:, : told - 1], rows[:, told - 1], rows[:, told] = observations, steps, 0
        if info is not None and (rewards := _rewards(info, (len(steps), objectives))) is not None:
            rows[:, told], rows[:, told + 1 : told + 1 + objectives] = 1, rewards
        self._was_alarmed = rows[:, -1] != 0
        rows[:, self._kept :], rows[:, told] = self.kernel.rows(rows), 0
        self._next = rows
        return rows[:, self._kept : self._kept + objectives].copy()

    def keep(self, actions: np.ndarray) -> None:
        self._next[:, self._kept - actions.shape[1] : self._kept] = actions
        self.memory = self._next.ravel()
        if self.alarm and (self._next[~self._was_alarmed, -1] != 0).any():
            self.warn()

    def warn(self) -> None:
        warnings.warn(str(self.alarm), BudgetWarning, stacklevel=3)


class FunctionFollower(Follower):
    """For a user's function, which Python calls for each row."""

    is_single, alarm = False, None

    def __init__(self, setting: Setting, function: Callable[[float, Floats], Any]) -> None:
        self._function, self._h = function, setting.h
        self.first = np.full(setting.legend.objectives, 1 / setting.legend.objectives)

    def reset(self) -> None:
        """It has no memory."""

    def weights(self, observations: Floats, steps: Integers, info: Mapping[str, Any] | None) -> Floats:
        pairs = zip((steps * self._h).tolist(), observations.copy(), strict=True)
        return np.array([weights_of(self._function(time, row), len(self.first)) for time, row in pairs])

    def keep(self, actions: np.ndarray) -> None:
        """It has no memory."""


def _rewards(info: Mapping[str, Any], shape: tuple[int, ...]) -> np.ndarray | None:
    if type(info) is not dict and not isinstance(info, Mapping):
        raise InputError(f"info must be the dict that the environment's step returned, not {info!r:.80}")
    if (rewards := info.get("vector_reward")) is None:
        return None
    rewards = np.asarray(rewards)
    if rewards.shape not in (shape, shape[1:] if shape[0] == 1 else shape) or rewards.dtype.kind not in "fiu":
        raise InputError(f"info['vector_reward'] must be numbers of the shape {shape}, not {rewards!r:.80}")
    return rewards


@jit
def _follow_and_decide(
    observation: np.ndarray,
    weights: Floats,
    action: np.ndarray,
    memory: Floats,
    lookup: int,
    rule: int,
    row: Floats,
    results: Floats,
    steps: int,
) -> int:
    """`Follower.weights`, `decide` and `Follower.keep` in one call. A decision that is REFUSED has changed nothing."""
    count, kept = len(observation), len(row) - len(results)
    for i in range(count):
        row[i] = observation[i]
    row[count] = steps
    call(rule, (row, results))
    status = decide(observation, results[: len(weights)], action, memory, lookup)
    if status != REFUSED:
        row[count + 1] = 0
        for i in range(len(action)):
            row[kept - len(action) + i] = action[i]
        for i in range(len(results)):
            row[kept + i] = results[i]
        for i in range(len(weights)):
            weights[i] = results[i]
    return status


@functools.cache
def follow_and_decide() -> Callable[..., int]:
    """For a float32 observation and action."""
    single, double = np.zeros(1, np.float32), np.zeros(1)
    return direct(_follow_and_decide, single, double, single, double, 0, 0, double, double, 0)
