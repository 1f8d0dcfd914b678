"""Nonlinear MPC: the MOCP of the environment's library, solved online."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..codegen.kernel import Kernel
from ..common.checks import Floats, Integers, Singles, choice, flag
from ..environment.memory import Memory, senses_of
from ..environment.single import simulator_of
from ..environment.task import Task, choose_task, has_filter, with_preview
from ..errors import InputError
from ..explicit.cache import LibraryLike, as_library, dial_of
from ..explicit.exact.search import searching
from ..explicit.fitted.exact import online_solver
from ..pareto.batch import SOLVERS
from ..pareto.online import OnlineSolver, WarmStart
from ..pareto.status import Status
from ..problem.accuracy import settled
from ..problem.problem import Problem, check_problem
from ..problem.symbols import column
from ..problem.transcription import admissible
from .base import Controller


class NMPC(Controller):
    """Nonlinear MPC: it solves EMOMPC's problem online, at every step, and needs no library.

    Each solve starts from the last. Where no control is feasible it applies the least violating one. Where a solve
    fails it goes on with its last plan.

    Args:
        env, rho: as for `Controller`.
        solver: "native" or "ipopt".
        task, safety_filter, delay, estimate: as for `EMOMPC`.
        problem: one to solve in place of the task's, such as one with a longer horizon. It has the same controls and
            as many objectives. Its states, parameters and forecasts are named as the task's, or as observations.
        preview: on the race track, whether it solves the problem with the curvature ahead.
        library: in place of `problem`, a library whose problem it solves, and whose meaning of rho it takes.

    Attributes:
        problem: the one that it solves.
        statuses: how many solves have ended in each `Status`.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("emompc_gym/RaceTrack-v0")
        >>> agent = NMPC(env, rho=0.5)
        >>> agent(env.reset(seed=0)[0]).shape, agent.failures
        ((1,), 0)
    """

    def __init__(
        self,
        env: Any,
        rho: Any = None,
        *,
        solver: str = "native",
        task: Task | str | None = None,
        safety_filter: bool = True,
        problem: Problem | None = None,
        preview: bool = False,
        library: LibraryLike | None = None,
        delay: int = 0,
        estimate: Sequence[str] = (),
    ) -> None:
        super().__init__(env, rho)
        simulator = simulator_of(env)
        if problem is not None and library is not None:
            raise InputError("a library holds its problem; give problem or library, not both")
        given = None if library is None else as_library(library)
        self.task = choose_task(simulator.tasks, with_preview(simulator.tasks, task, preview), given and given.recipe)
        self.safety_filter = flag("safety_filter", safety_filter) and has_filter(self.task)
        recipe = given.recipe if given else self.task.recipe
        if problem is not None and check_problem(problem).unsettled:
            if problem.coordinates != recipe.problem.coordinates:
                raise InputError('substeps="auto" needs ranges, and this problem has other coordinates; give a number')
            problem = settled(problem, recipe.grid.sample(32))
        situation, action, recall, estimated = senses_of(
            self.task, simulator, recipe, filtered=self.safety_filter, problem=problem, delay=delay, estimate=estimate
        )
        self._memory = recall and Memory(recall, estimated)
        recipe = recipe if given or problem is not None or solver != "native" else searching(recipe, hasty=True)
        self.problem = problem = problem or (recipe.problem if given else self.task.problem)
        self._dial, solver = dial_of(recipe, given), choice("solver", solver, SOLVERS)
        if self._dial:
            self._online = online_solver(problem, recipe, self._dial.weighted, solver, self.task.plans_in_time)
        else:
            self._online = OnlineSolver(problem, recipe.settings, recipe.dial, solver)
        # How many samples one step of the plan lasts; a plan over distance is not shifted.
        self._samples = round(problem.h / self.h) if self.task.plans_in_time else 0

        observation, control = action.sx_in()
        state, parameters = situation(observation)
        inside = ca.logic_all(column([1, problem.functions["domain"](state, parameters) > 0]))
        self._situation = Kernel(ca.Function("situation", [observation], [column([state, parameters, inside])]))
        applied = action(observation, admissible(problem, state, control))
        self._action = Kernel(ca.Function("action", [column([observation, control])], [applied]))
        self._states = state.numel()
        self._warm_starts: dict[int, WarmStart] = {}
        self._last_steps: dict[int, int] = {}
        self.statuses: Counter[Status] = Counter()

    @property
    def failures(self) -> int:
        """How many solves gave no control, so that the last plan had to serve."""
        return self.statuses[Status.FAILED] + self.statuses[Status.UNDEFINED]

    def _step_in(self, row: int, observation: Floats, weights: Floats, step: int) -> Floats:
        """For another agent that falls back on this one: the action at a step of a row's episode."""
        goal = self._dial.goals(weights[np.newaxis])[0] if self._dial else weights
        follows, self._last_steps[row] = self._last_steps.get(row) == step - 1, step
        return self._decide_row(row, observation, goal, step if follows else 0)

    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
        weights = self._dial.goals(weights) if self._dial else weights
        rows = zip(observations, np.broadcast_to(weights, (len(steps), weights.shape[1])), steps.tolist(), strict=True)
        return np.array([self._decide_row(row, *inputs) for row, inputs in enumerate(rows)], dtype=np.float32)

    def _decide_row(self, row: int, observation: Floats, weights: Floats, step: int) -> Floats:
        situation = self._situation(observation)
        state, parameters = situation[: self._states], situation[self._states : -1]
        is_new = step == 0 or row not in self._warm_starts
        if is_new:
            self._warm_starts[row] = self._online.cold_start(state, parameters)
        warm, later = self._warm_starts[row], not is_new and self._samples > 0 and step % self._samples == 0
        if situation[-1]:
            status = self._online.solve(state, parameters, weights.copy(), warm, later)
        else:
            status = self._online.skip(warm, later)
        self.statuses[status] += 1
        return self._action(np.concatenate([observation, self._online.first_control(warm)]))
