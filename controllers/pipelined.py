"""What EMOMPC and NMPC share: a pipeline with its memory and its status, and the online solver within it."""

import threading
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.checks import Floats, Integers, Singles
from ..environment.agent.stages import Options, pipeline_for
from ..environment.single import simulator_of
from ..environment.task import Task
from ..errors import ModelWarning
from ..explicit.fitted.dial import Dial
from ..explicit.online import OnlineLaw
from ..explicit.pipeline import NO_READING, CompiledPipeline, Pipeline
from ..explicit.recipe import Recipe
from ..pareto.online import WarmStart
from ..pareto.status import Status
from ..problem.problem import Problem
from ..problem.symbols import evaluate_rows
from .base import Controller

_STATUSES = np.array(["ok", "clamped", "fallback", "failed"])
OK, CLAMPED, FALLBACK, FAILED = range(len(_STATUSES))  # the first two are the lookup's


class PipelinedController(Controller):
    task: Task

    def _assemble(self, env: Any, recipe: Recipe, options: Options) -> None:
        self._pipeline, self._options = pipeline_for(self.task, simulator_of(env), recipe, options), options
        self.safety_filter = "SafetyFilter" in self._pipeline.stages
        self._remember(np.zeros(self._pipeline.memory), OK)
        if hidden := self._pipeline.hidden:
            names = ", ".join(hidden)
            message = f"the sensors cannot reveal {names}, so the estimate rests on the model and the ranges alone"
            warnings.warn(message, ModelWarning, stacklevel=3)

    def _checked(self, observation: Any) -> Floats:
        may_drop_out = self._pipeline.may_drop_out
        if (
            may_drop_out.any()
            and np.shape(observation)[-1:] == may_drop_out.shape
            and np.asarray(observation).dtype.kind == "f"
        ):
            observation = np.where(may_drop_out & ~np.isfinite(observation), NO_READING, np.asarray(observation, float))
        return super()._checked(observation)

    @property
    def status(self) -> Any:
        """How the last decision came about; in a batch, an array with an entry for each row.

        It is "ok"; "clamped", if the library answered from its edge; "fallback", if the online solver took the step in
        its place; or "failed", if NMPC's solve gave no control and its last plan went on.
        """
        names = _STATUSES[np.ravel(self._statuses)]
        return str(names[0]) if len(names) == 1 else names

    @property
    def estimates(self) -> dict[str, Any]:
        if not (names := self._pipeline.estimated):
            return {}
        rows = self._memory.reshape(-1, self._pipeline.memory)
        values = rows[:, list(names.values())] + (0 if rows.any() else np.nan)
        return dict(zip(names, values[0].tolist() if len(values) == 1 else values.T, strict=True))

    @property
    def covariance(self) -> Floats:
        """Of the `estimates`, in their order; in a batch, a matrix for each row."""
        if not (count := len(self._pipeline.estimated)):
            return np.zeros((0, 0))
        rows = self._memory.reshape(-1, self._pipeline.memory)
        found = evaluate_rows(self._pipeline.covariance, rows)[0].reshape(-1, count, count) + (
            0 if rows.any() else np.nan
        )
        return found[0] if len(found) == 1 else found

    def reset(self) -> None:
        super().reset()
        self._memory[:] = 0

    @property
    def _follows_an_episode(self) -> bool:
        return super()._follows_an_episode or self._pipeline.memory > 0

    def _memory_rows(self, steps: Integers) -> Floats:
        """A copy of each row's memory. It is blank where an episode begins, and for a batch of another size."""
        shape = len(steps), self._pipeline.memory
        if not self._memory.size or self._memory.size != shape[0] * shape[1]:
            return np.zeros(shape)
        return np.where(steps[:, np.newaxis] > 0, self._memory.reshape(shape), 0)

    def _remember(self, memory: Floats, statuses: ArrayLike) -> None:
        self._memory, self._statuses = memory.flatten(), statuses  # flat, so that a single row is ready for the kernel


class OnlineDecisions:
    """The online solver within a pipeline, with a warm start for each row. rho means what it does to `dial`, if any."""

    def __init__(self, problem: Problem, pipeline: Pipeline, recipe: Recipe, dial: Dial | None, solver: str) -> None:
        self._law, self._dial = OnlineLaw(problem, pipeline, recipe, dial.weighted if dial else None, solver), dial
        self._halves, self._action_type = CompiledPipeline(pipeline), pipeline.action_type
        self._thread = 0  # that the warm starts are from
        self._warm_starts: dict[int, WarmStart] = {}
        self._last_steps: dict[int, int] = {}

    def __call__(
        self, observations: Floats, memory: Floats, weights: Floats, steps: Integers, rows: Sequence[int]
    ) -> tuple[Singles, Floats, list[Status]]:
        """Actions, next memories and statuses, of which those of `rows` count."""
        sensed, counts = self._halves.sense(observations, memory), steps.tolist()
        if self._thread != (thread := threading.get_ident()):  # another thread's plan is for another episode
            self._thread, self._last_steps = thread, {}
        for row in rows:
            if self._last_steps.get(row) != counts[row] - 1:  # it stands in for a library, and its last plan is old
                self._warm_starts.pop(row, None)
            self._last_steps[row] = counts[row]
        goals = self._dial.goals(weights) if self._dial else weights
        plans, statuses = self._law.plans(sensed, goals, counts, self._warm_starts, rows)
        actions, memory = self._halves.act(sensed, plans[:, 0])
        return actions.astype(self._action_type), memory, statuses
