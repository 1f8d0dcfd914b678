"""Nonlinear MPC: the MOCP of the environment's library, solved online."""

from collections import Counter
from typing import Any

import casadi as ca
import numpy as np

from ..codegen.kernel import Kernel
from ..common.checks import Floats, Integers, Singles, choice, flag
from ..environment.single import simulator_of
from ..environment.task import Task, choose_task, has_filter, task_functions
from ..pareto.batch import SOLVERS
from ..pareto.online import OnlineSolver, WarmStart
from ..pareto.status import Status
from ..problem.problem import Problem
from ..problem.symbols import column
from .base import Controller


class NMPC(Controller):
    """What EMOMPC approximates: the same problem and the same meaning of rho, with no grid and no interpolation.

    Each solve starts from the last. Where no control is feasible it applies the least violating one. Where a
    solve fails it goes on with its last plan.

    Args:
        solver: "native" or "ipopt".
        task, safety_filter: as for `EMOMPC`.
        problem: a MOCP to solve in place of the task's, such as one with a longer horizon. It has the same controls
            and as many objectives. Its states, parameters and forecasts are named as the task's, or as observations.

    Attributes:
        problem: the one that it solves.
        statuses: how many solves have ended in each `Status`.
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
    ) -> None:
        super().__init__(env, rho)
        simulator = simulator_of(env)
        self.task = choose_task(simulator.tasks, task)
        self.safety_filter = flag("safety_filter", safety_filter) and has_filter(self.task)
        known = self.task, self._legend.names, simulator.world.inputs, self.safety_filter
        situation, action = task_functions(*known, problem)
        recipe = self.task.recipe
        self.problem = problem = problem or self.task.problem
        self._online = OnlineSolver(problem, recipe.settings, recipe.dial, choice("solver", solver, SOLVERS))
        # How many samples one step of the plan lasts; a plan over distance is not shifted.
        self._samples = round(problem.h / self.h) if self.task.plans_in_time else 0

        observation, control = action.sx_in()
        state, parameters = situation(observation)
        inside = ca.logic_all(column([1, problem.functions["domain"](state, parameters) > 0]))
        self._situation = Kernel(ca.Function("situation", [observation], [column([state, parameters, inside])]))
        self._action = Kernel(ca.Function("action", [column([observation, control])], [action(observation, control)]))
        self._states = state.numel()
        self._warm_starts: dict[int, WarmStart] = {}
        self.statuses: Counter[Status] = Counter()

    @property
    def failures(self) -> int:
        """How many solves gave no control, so that the last plan had to serve."""
        return self.statuses[Status.FAILED] + self.statuses[Status.UNDEFINED]

    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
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
