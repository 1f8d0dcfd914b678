"""The rule of a budget: the highest level whose rest, with what has been learnt on the way, fits into what is left."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from ...codegen.statements import within
from ...codegen.tables.entries import entry_function
from ...common.checks import Floats
from ...environment.declarations import Meter
from ..following import Moment
from .plans import Plans, progress_in, weights_with

# Shares of the budget that are held back: to the end; at first, and released on the way; and at most for chance.
_LAST_RESERVE, _RESERVE, _MOST_FOR_CHANCE = 0.0006, 0.004, 0.02
_DEAR = 2.5  # the elasticity of the other objective, beyond which the first two shrink
_TRUST = 0.08  # the share of an episode after which a surprise is half expected to go on
_SWIFTNESS = 12.0  # how often the level may cross its range in an episode
_OUT_OF_REACH = 0.005  # of the budget


class Feedback:
    """A `Rule`. Its level is an index into the plans, and may lie between two."""

    def __init__(self, plans: Plans, meter: Meter, limit: float, names: Sequence[str]) -> None:
        self._plans, self._meter, self._limit = plans, meter, limit
        self._levels, self._knots = plans.rests.shape
        own = ("has begun", "progress", "level", "spent", "rest", "planned", "expected", "is out of reach")
        self.memory = (*(f"last {name}" for name in names), *own)
        # A level that spends no more than the last still needs a place of its own.
        self._rests = np.maximum.accumulate(plans.rests) + 1e-9 * np.abs(plans.rests).max() * np.c_[: self._levels]
        self._shares = progress_in(plans.rests)  # surprises are expected where the plans spend or gain most
        thrift = abs(limit) / max(1, _elasticity(plans.totals, limit) / _DEAR)
        self._reserves = thrift * (_LAST_RESERVE + _RESERVE * (1 - self._shares))
        self._reserves += plans.scatter.clip(max=_MOST_FOR_CHANCE * abs(limit))
        self._first_weight = float(np.interp(limit, self._rests[:, 0], plans.weights[:, 0]))

    def first_weights(self, objectives: int) -> Floats:
        return np.array(weights_with(self._meter.objective, self._first_weight, objectives))

    def __call__(self, now: Moment) -> tuple[list[Any], dict[str, Any]]:
        kept, limit, has_begun = now.memory, self._limit, now.memory["has begun"]
        progress = self._progress(now)
        place = within(progress, 0, 1) * (self._knots - 1)
        knot = ca.fmin(ca.floor(place), self._knots - 2)

        def here(table: Floats) -> ca.SX:
            entry = entry_function(table)
            return entry(knot) + (place - knot) * (entry(knot + 1) - entry(knot))

        rests, share = [here(each) for each in self._rests], here(self._shares)
        stored = self._meter.stored(now.seen) if self._meter.stored else 0
        planned = kept["rest"] - _between(rests, kept["level"])  # for the last step
        spent = ca.if_else(has_begun, kept["spent"] + self._cost(now, planned), self._spent_before(now, share))
        used = spent - stored
        all_planned = ca.if_else(has_begun, kept["planned"] + planned, used)
        surprise = (used - all_planned) * (1 - share) / (share + _TRUST)  # that is still to come

        left = limit - used - surprise - here(self._reserves)
        wanted = sum(within((left - low) / (high - low), 0, 1) for low, high in pairwise(rests))
        most = _SWIFTNESS * (self._levels - 1) * ca.fmax(0, progress - kept["progress"])
        level = ca.if_else(has_begun, within(wanted, kept["level"] - most, kept["level"] + most), wanted)

        least = entry_function(self._plans.least_rests)
        is_out_of_reach = used + ca.fmin(least(knot), least(knot + 1)) > limit + _OUT_OF_REACH * abs(limit)
        weight = _between([entry_function(each)(knot) for each in self._plans.weights], level)
        memory = {f"last {name}": value for name, value in now.seen.items()}
        memory |= {"has begun": 1, "progress": progress, "level": level, "spent": spent, "planned": all_planned}
        memory |= {"rest": _between(rests, level), "expected": used + surprise + _between(rests, level)}
        memory["is out of reach"] = ca.logic_or(kept["is out of reach"], is_out_of_reach)
        return weights_with(self._meter.objective, within(weight, 0, 1), now.weights.numel()), memory

    def _progress(self, now: Moment) -> ca.SX:
        course = self._plans.course
        if course.entry is None:
            return now.steps / course.steps
        name, share = list(now.seen.items())[course.entry]
        if not course.is_closed:
            return share
        advance = share - now.memory[f"last {name}"]
        return now.memory["has begun"] * (now.memory["progress"] + (advance - ca.floor(advance + 0.5)) / course.laps)

    def _cost(self, now: Moment, planned: Any) -> Any:
        """Of the last step: as it was told, or else by the model, or else as it was planned."""
        meter, before = self._meter, {name: now.memory[f"last {name}"] for name in now.seen}
        cost = meter.predicted(before, now.action, now.seen) if meter.predicted else planned
        if not meter.paid:
            return cost
        paid = meter.paid(now.rewards)
        return ca.if_else(ca.logic_and(now.is_told, ca.fabs(paid) < ca.inf), paid, cost)

    def _spent_before(self, now: Moment, share: ca.SX) -> Any:
        """For a budget that is set on the way. Only a clock knows; anything else is taken to have been on course."""
        cost = ca.SX(self._cost(now, share))
        return now.steps * cost if cost.is_constant() else (now.steps > 0) * share * self._limit


def _elasticity(totals: Floats, limit: float) -> float:
    """By how many percent the other objectives rise if the budget falls by one."""
    if len(totals) < 2:
        return 0.0
    above = int(np.clip(np.searchsorted(totals[:, 0], limit), 1, len(totals) - 1))
    (spent, others), (more, fewer) = totals[above - 1 : above + 1]
    return abs((others - fewer) * limit) / max((more - spent) * abs(others), 1e-300)


def _between(values: Sequence[Any], level: Any) -> Any:
    return values[0] + sum(within(level - i, 0, 1) * (high - low) for i, (low, high) in enumerate(pairwise(values)))
