"""Which runs of a comparison count, and why the others do not."""

import math
from typing import Any

import numpy as np

from ...common.checks import number
from ...environment.episode import Episode, Score
from ...environment.single import simulator_of
from ...environment.task import choose_task, situation_function
from ...explicit.axes import unfolded_bounds
from ...explicit.validation.limits import reach_of, tolerated_violation
from ...problem.rates import last_names
from ...problem.symbols import evaluate_rows

_ON_THE_WAY = 5.0  # times as far as it may end, a run may go in between


class Rules:
    """A plant of its own says by its endings and its score what is too much. For a problem, its ranges do.

    Attributes:
        max_violation, max_reach: those in force; inf for none.
    """

    def __init__(self, env: Any, max_violation: float | None, max_reach: float) -> None:
        about = simulator_of(env)
        self.max_violation = math.inf if max_violation is None else _limit("max_violation", max_violation, 0)
        self.max_reach = _limit("max_reach", max_reach, 1)
        if not about.plant.ruled_by_problem:
            self.max_reach = math.inf
            return
        task = choose_task(about.tasks)
        self._problem, self._bounds = task.problem, unfolded_bounds(task.problem, task.recipe.grid)
        self._situation = situation_function(task, about.legend.names)
        self.max_violation = tolerated_violation(task.recipe) if max_violation is None else self.max_violation

    def objection(self, episode: Episode, score: Score) -> str | None:
        if not episode.finished:
            return f"ended as {episode.info['ending']}"
        if not score.kept_rules:
            return "broke the plant's rules"
        if not all(value <= self.max_violation for value in score.violations.values()):
            return f"broke a constraint by over {self.max_violation:g} (max_violation)"
        if name := self.max_reach < math.inf and self._strayed(episode):
            return f"left the range of {name} far behind (max_reach)"
        return None

    def _strayed(self, episode: Episode) -> str | None:
        problem = self._problem
        situations = evaluate_rows(self._situation, episode.observations.astype(float))
        reach = reach_of(evaluate_rows(problem.functions["reduce"], *situations)[0], self._bounds)
        excess = np.fmax(reach[-1], np.fmax.reduce(reach) / _ON_THE_WAY) / np.fmax(1, reach[0])
        excess[np.isin(problem.coordinates, [*problem.forecast.knots, *last_names(problem.control_names)])] = 0
        return problem.coordinates[np.nanargmax(excess)] if (excess > self.max_reach).any() else None


def _limit(name: str, value: Any, low: float) -> float:
    return math.inf if isinstance(value, float) and value == math.inf else number(name, value, low=low)
