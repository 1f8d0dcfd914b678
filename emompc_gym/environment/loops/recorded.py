"""Runs whose episodes are recorded, so that their plant can score them as it scores a rollout."""

import dis
import functools
import hashlib
import math
import types
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...common.checks import Floats
from ...explicit.loop.base import Runs
from ..episode import Episode, Score
from ..plant import Outline

_WITHOUT_EFFECT = {"name", "score_names", "render_mode", "rho", "_weights"}  # labels, and what weights the reward


class RecordedRuns(Runs):
    """A subclass calls `record` at the start and after each step."""

    def __init__(self, count: int, plant: Outline, h: float, limits: list[str]) -> None:
        super().__init__(count, len(limits))
        self._plant, self._h, self._names = plant, h, limits
        self._lengths, self._steps = np.zeros(count, int), list[tuple[np.ndarray, ...]]()

    def record(self, moved: np.ndarray, *rows: np.ndarray) -> None:
        """Of the runs that have just `moved`: states, observations, actions and vector rewards."""
        self._lengths[moved] = len(self._steps)
        self._steps.append(tuple(np.array(each) for each in rows))

    @abstractmethod
    def info(self, row: int) -> dict[str, Any]:
        """Of that run's last step."""

    @abstractmethod
    def endings(self) -> list[str]: ...

    def outcomes(self) -> tuple[Floats, Sequence[str]]:
        """A run that has not kept the plant's rules has failed."""
        scores, failures = self.scores(), np.where(self.failed, self.endings(), "").tolist()
        objectives = np.array([score.objectives for score in scores], float)
        for row, score in enumerate(scores):
            if not self._plant.ruled_by_problem:
                self.violations[row] = [score.violations.get(name, 0.0) for name in self._names]
            if not (score.kept_rules or self.failed[row]):
                failures[row] = "broke the plant's rules"
            if self.failed[row] or failures[row]:
                objectives[row] = np.nan
        return objectives, failures

    def scores(self) -> list[Score]:
        states, observations, actions, rewards = (np.stack(each, axis=1) for each in zip(*self._steps, strict=True))
        scores = []
        for row, end in enumerate((self._lengths + 1).tolist()):
            applied, paid = actions[row, 1:end].clip(*self._plant.action_bounds), rewards[row, 1:end]
            seen = self._h * np.arange(end), states[row, :end], observations[row, :end]
            unknown_rho = np.full(end - 1, np.nan)
            scores.append(
                self._plant.score(Episode(*seen, applied, paid.mean(axis=1), paid, unknown_rho, self.info(row)))
            )
        return scores

    def idle(self) -> None:
        self.step(np.zeros((len(self.failed), len(self._plant.inputs))))


def own_rules(runs: RecordedRuns) -> dict[str, float]:
    """As a loop's `tolerances`. A plant names its violations only in a score, so that of one step is taken."""
    runs.idle()
    return dict.fromkeys(runs.scores()[0].violations, math.inf)


def traits(python_object: object) -> dict[str, Any]:
    """What can be told of its behaviour without running it: the code of its methods, and its plain attributes."""
    members = {name: value for base in reversed(type(python_object).__mro__) for name, value in vars(base).items()}
    found = {}
    for name, value in (members | vars(python_object)).items():
        if isinstance(value, types.FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            code = value.__code__
            named = [value.__globals__.get(each) for each in _global_names(code)]
            value = [code.co_code, code.co_names, *filter(_is_plain, (*code.co_consts, *cells, *named))]
        if _is_plain(value) and name not in _WITHOUT_EFFECT and not name.startswith("__"):
            found[name] = value.tobytes() if isinstance(value, np.ndarray) else value
    return found


@functools.cache
def _global_names(code: types.CodeType) -> list[str]:
    """Not `co_names`, which has attributes too: a script's variable of the same name would count."""
    return [each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"]


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple | dict):
        return all(map(_is_plain, value.items() if isinstance(value, dict) else value))
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    return isinstance(value, int | float | str | bytes | np.number)


def digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
