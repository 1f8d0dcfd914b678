"""Anyone's agent as a `Policy`, which drives many runs at once in whichever way the agent allows."""

import contextlib
import copy
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..common.checks import Flags, Floats
from ..common.preference import rho_of
from ..environment.single import simulator_of
from ..errors import InputError
from ..explicit.loop.pieces import Policy
from .agents import Adapted

Decide = Callable[[Any, Flags], Floats]

_COPIES = 256
_STEP_ALONE = 150e-6  # s, of a loop with a single run


def as_policy(agent: Adapted, seen: Sequence[Any], actions: int) -> Policy:
    """`seen` are some observations, on which it is tried. Its own episode goes on undisturbed if it can be copied."""
    if hasattr(agent.agent, "for_verdict"):
        return _Ours(agent, actions)
    twin = _copied(agent)
    tried = twin or agent
    first, again = (np.array([_action(tried(each), actions) for each in seen]) for _ in range(2))
    if hasattr(agent.agent, "reset") or not np.array_equal(first, again, equal_nan=True):
        return _Remembering(agent, actions) if twin else _Alone(agent, actions)
    return _Batched(tried, actions) if _takes_rows(tried, seen, first) else _RowByRow(tried, actions)


def seconds_a_step(policy: Policy, seen: Sequence[Any], weights: Floats) -> float:
    """Of one run. The first call is left out, since it may compile."""
    rows = min(len(seen), policy.most_rows)
    decide, running, times = policy.begin(np.tile(weights, (rows, 1))), np.ones(rows, bool), []
    for _ in range(3):
        start = time.perf_counter()
        decide(seen[:rows], running)
        times.append((time.perf_counter() - start) / rows)
    return min(times[1:]) + _STEP_ALONE / policy.most_rows


def _copied(agent: Adapted) -> Adapted | None:
    """None for a function, whose closure a copy would share."""
    try:
        twin = copy.deepcopy(agent.agent)
    except Exception:  # someone else's object, which may refuse in any way
        return None
    return None if twin is agent.agent else Adapted(twin, agent.plant)


def _takes_rows(agent: Adapted, seen: Sequence[Any], one_by_one: Floats) -> bool:
    with contextlib.suppress(Exception):  # a function of one observation may fail on rows in any way
        together = np.asarray(agent(np.array(seen)), float).reshape(one_by_one.shape)
        return bool(np.ptp(one_by_one, axis=0).any()) and np.allclose(together, one_by_one, rtol=1e-4, atol=1e-5)
    return False


def _action(given: Any, size: int) -> Floats:
    try:
        return np.asarray(given, float).reshape(size)
    except (TypeError, ValueError):
        raise InputError(f"the agent must give an action of {size} numbers, not {given!r:.80}") from None


def _set_preference(agent: Adapted, weights: Floats) -> None:
    if agent.takes_rho:
        agent.rho = rho_of(weights)


class _Adapting(Policy):
    def __init__(self, agent: Adapted, actions: int) -> None:
        self._agent, self._actions = agent, actions


class _Ours(_Adapting):
    """A `Controller` takes rows, each with its own preference and its own memory."""

    def __init__(self, agent: Adapted, actions: int) -> None:
        super().__init__(_copied(agent) or agent, actions)

    def begin(self, weights: Floats) -> Decide:
        controller, flat = self._agent.agent, simulator_of(self._agent.plant).legend.flat
        controller.reset()
        if self._agent.takes_rho:
            controller.rho = weights

        def decide(seen: Any, running: Flags) -> Floats:
            rows = seen if isinstance(seen, np.ndarray) else list(map(flat, seen))
            return np.asarray(controller(np.nan_to_num(rows)), float)

        return decide


class _RowByRow(_Adapting):
    """It has no memory, so one agent serves all runs."""

    def begin(self, weights: Floats) -> Decide:
        levels, level_of = np.unique(weights, axis=0, return_inverse=True)

        def decide(seen: Any, running: Flags) -> Floats:
            actions = np.zeros((len(running), self._actions))
            for number, level in enumerate(levels):
                if len(rows := np.flatnonzero(running & (level_of.ravel() == number))):
                    _set_preference(self._agent, level)
                    actions[rows] = np.reshape(self._decided(seen, rows), (len(rows), -1))
            return actions

        return decide

    def _decided(self, seen: Any, rows: np.ndarray) -> Any:
        act = self._agent if self._agent.takes_info else self._agent.act
        return [act(seen[row]) for row in rows.tolist()]


class _Batched(_RowByRow):
    def _decided(self, seen: Any, rows: np.ndarray) -> Any:
        return self._agent(np.asarray(seen)[rows])


class _Remembering(_Adapting):
    """A copy for each run. Those that can be reset are used again."""

    most_rows = _COPIES
    _copies: Sequence[Adapted] = ()

    def begin(self, weights: Floats) -> Decide:
        agents = self._agents(len(weights))
        for agent, each in zip(agents, weights, strict=True):
            agent.reset()
            _set_preference(agent, each)

        def decide(seen: Any, running: Flags) -> Floats:
            actions = np.zeros((len(running), self._actions))
            for row in np.flatnonzero(running).tolist():
                actions[row] = np.ravel(agents[row](seen[row]))
            return actions

        return decide

    def _agents(self, count: int) -> Sequence[Adapted]:
        kept = self._copies if hasattr(self._agent.agent, "reset") else ()
        self._copies = [*kept, *(_copied(self._agent) or self._agent for _ in range(count - len(kept)))]
        return self._copies[:count]


class _Alone(_Remembering):
    most_rows = 1

    def _agents(self, count: int) -> Sequence[Adapted]:
        return [self._agent]
