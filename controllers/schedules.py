"""Preferences that change during an episode."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..codegen.statements import within
from ..codegen.tables.entries import entry_function
from ..common.checks import Floats, finite_array, number, positive, takes_arguments
from ..common.preference import rho_of, weights_of
from ..cruise.model import lookup
from ..environment.simulator import Legend
from ..errors import InputError
from .following import Follower, FunctionFollower, Moment, Setting


class Schedule(ABC):
    """What `Budget`, `Switching` and the heuristics have in common. For one of your own, a plain function serves."""

    _needs_a_finished_agent = False  # so it cannot begin within the agent's constructor

    @abstractmethod
    def _follower(self, setting: Setting, agent: Any, env: Any) -> Follower:
        """For that agent. `env` is None if its environment is gone. Raises if the schedule does not suit it."""


class Switching(Schedule):
    """A schedule on which rho jumps from one value to the next. Give either `times` or `positions`.

    Args:
        rhos: the values. The first holds from the start, so there is one more than there are switches.
        times: rising, in s since the reset.
        positions: rising, in m along the course. On the race track they count from the start line on every lap.
    """

    def __init__(
        self,
        rhos: Sequence[Any],
        *,
        times: Sequence[float] | None = None,
        positions: Sequence[float] | None = None,
    ) -> None:
        if (times is None) == (positions is None):
            raise InputError("Switching needs either times or positions")
        self._by_time = positions is None
        name = "times" if self._by_time else "positions"
        self._switches = finite_array(name, times if self._by_time else positions)
        values = finite_array("rhos", rhos)
        if self._switches.ndim != 1 or (np.diff(self._switches) <= 0).any():
            raise InputError(f"{name} must be a rising list, not {self._switches.tolist()}")
        if values.ndim not in (1, 2) or len(values) != len(self._switches) + 1:
            raise InputError(f"{len(self._switches)} {name} need {len(self._switches) + 1} values of rho")
        self._weights = np.array([weights_of(rho.tolist(), max(2, rho.size)) for rho in values])

    @property
    def switches(self) -> Floats:
        """The times in s, or the positions in m."""
        return self._switches.copy()

    @property
    def rhos(self) -> Floats:
        """The value before the first switch, and after each."""
        return rho_of(self._weights)

    def _follower(self, setting: Setting, agent: Any, env: Any) -> Follower:
        legend = setting.legend
        if not self._by_time and legend.position is None:
            raise InputError("switching at positions needs an environment with one course; switch at times instead")

        def rule(now: Moment) -> tuple[Any, dict[str, Any]]:
            reached = now.steps * setting.h + 1e-9  # a multiple of h may round to just below the switch
            if not self._by_time and legend.position is not None:
                entry, metres = legend.position
                reached = now.seen[legend.names[entry]] * metres
            passed = _count_up_to(self._switches, reached)
            return [entry_function(weights)(passed) for weights in self._weights.T], {}

        return Follower(setting, weights_of(self._weights[0], legend.objectives), rule)


def _count_up_to(rising: Floats, value: ca.SX) -> ca.SX:
    """By bisection."""
    entry, count = entry_function(np.append(rising, 1e30)), ca.SX(0)
    for bit in reversed(range(len(rising).bit_length())):
        count += 2**bit * (entry(ca.fmin(count + 2**bit - 1, len(rising))) <= value)
    return count


class CurvatureHeuristic(Schedule):
    """The paper's schedule for the race track: rho rises in bends and falls on straights.

    Args:
        threshold: a bend is where the curvature's magnitude is at least this, in 1/m.
        low, high: the least and the greatest rho.
        step: by how much rho moves at each sample.
    """

    def __init__(self, threshold: float = 0.005, low: float = 0.25, high: float = 0.9, step: float = 0.05) -> None:
        self._threshold = number("threshold", threshold, low=0)
        self._low = number("low", low, 0, 1)
        self._high = number("high", high, self._low, 1)
        self._step = number("step", step, 0, 1)

    def _follower(self, setting: Setting, agent: Any, env: Any) -> Follower:
        if "kappa" not in setting.legend.names:
            raise InputError("the curvature heuristic needs an environment that observes kappa")
        return Follower(setting, weights_of(self._low, setting.legend.objectives), self._rule)

    def _rule(self, now: Moment) -> tuple[Any, dict[str, Any]]:
        change = ca.if_else(ca.fabs(now.seen["kappa"]) >= self._threshold, self._step, -self._step)
        rho = within(now.weights[1] + change, self._low, self._high)
        return [1 - rho, rho], {}


class SpeedHeuristic(Schedule):
    """The paper's heuristic for cruise control: rho is high under low limits, and low under high ones.

    A second costs the least energy where the car is slow, so that is where to gain it. The curve keeps the price
    of time about the same everywhere.

    Args:
        pace: in m/s. The car keeps to limits below it and stays under those above.
        easing: how much lower rho is in the last 15 s before a stop or a lower limit, to coast towards it.
    """

    _PACES = (0.42, 0.58, 0.79, 0.97, 1.05, 1.12, 1.2, 1.28, 1.6, 1.89, 2.29)  # for rho = 1, 0.9, ..., 0

    def __init__(self, pace: float = 20.0, easing: float = 0.05) -> None:
        self._pace, self._easing = positive("pace", pace), number("easing", easing, 0, 1)

    def _follower(self, setting: Setting, agent: Any, env: Any) -> Follower:
        if "target_speed" not in setting.legend.names:
            raise InputError("the speed heuristic needs the cruise environment")
        return Follower(setting, weights_of(1.0, setting.legend.objectives), self._rule)

    def _rule(self, now: Moment) -> tuple[Any, dict[str, Any]]:
        v, limit, target, distance = (now.seen[name] for name in ("speed", "limit", "target_speed", "target_distance"))
        rho = lookup(self._PACES, np.linspace(1, 0, len(self._PACES)).tolist(), (0.2 * v + 0.8 * limit) / self._pace)
        nearness = ca.if_else(target < limit, within(1 - distance / (15 * limit), 0, 1), 0)
        rho = within(rho - self._easing * nearness, 0, 1)
        return [1 - rho, rho], {}


class _Function(Schedule):
    def __init__(self, function: Callable[[float, Floats], Any]) -> None:
        if not takes_arguments(function, 2):
            raise InputError(f"a function for rho must take (time, observation); {function!r} does not")
        self._function = function

    def _follower(self, setting: Setting, agent: Any, env: Any) -> Follower:
        return FunctionFollower(setting, self._function)


def as_schedule(rho: Schedule | str | Callable[[float, Floats], Any], legend: Legend) -> Schedule:
    if isinstance(rho, Schedule):
        return rho
    if not isinstance(rho, str):
        return _Function(rho)
    if rho == "heuristic":
        return SpeedHeuristic() if "target_speed" in legend.names else CurvatureHeuristic()
    value = r"\s*(\d+\.?\d*|\.\d+)\s*"
    for unit, keyword in (("s", "times"), ("m", "positions")):
        if re.fullmatch(rf"{value}(,{value}{unit}\s*:{value})+", rho):
            numbers = [float(text) for text in re.findall(value, rho)]
            return Switching(numbers[::2], **{keyword: numbers[1::2]})
    raise InputError(
        f"rho must be a number between 0 and 1, 'heuristic', or switches such as "
        f"'0.2,30s:0.9' or '0.2,500m:0.9', not {rho!r}"
    )
