"""What one thread needs to solve a problem: a back end, and room for a front."""

from typing import Any, NamedTuple

import numpy as np

from ..common.checks import Flags, Integers
from ..problem.problem import Problem
from ..problem.transcription import constraint_rows, stage
from .algorithm.first_plan import WINDOW_ITERATIONS, ShortHorizon, window_steps
from .algorithm.partial_front import PartialFront, Plan
from .algorithm.plan import make_partial_front, make_plan
from .settings import SolverSettings
from .solvers.ipopt import Ipopt
from .solvers.native import NativeModel, suits_riccati


class Workspace(NamedTuple):
    backend: Any
    front: PartialFront
    window: ShortHorizon
    memory: tuple[Any, ...] = ()  # what the native back ends point to. The first is the Newton method's


class Workspaces:
    """Makes them. With the native solver only making this object uses CasADi, which is not for two threads at once."""

    def __init__(self, problem: Problem, solver: str, gains: bool) -> None:
        self._problem, self._whole, self._short = problem, None, None
        self.kinds: Integers
        self.is_equality: Flags
        self.kinds, self.is_equality = constraint_rows(problem)
        self.stage_constraints, self.window_steps = stage(problem).numel_out(2), 0
        if solver == "native":
            riccati = gains or suits_riccati(problem)
            self._whole = NativeModel(problem, self.is_equality, riccati)
            if riccati and (steps := window_steps(problem.horizon)):
                self.window_steps, self._short = steps, self._whole.shortened(steps)

    def make(self, plan: Plan, max_iterations: int) -> Workspace:
        problem, each = self._problem, self.stage_constraints
        if self._whole is None:
            front = make_partial_front(plan, self.kinds)
            front = front._replace(duals=np.hstack([front.duals, front.controls]))  # the bounds have multipliers too
            backend: Any = Ipopt(problem, self.is_equality, front.scales, max_iterations)
            return Workspace(backend, front, ShortHorizon(backend, front, 0, problem.horizon, each))
        backend, front, memory = _native(self._whole, plan, self.kinds, max_iterations)
        short = backend, front, ()
        if self._short:
            sizes = len(front.ideal), self.window_steps, len(problem.control_names)
            kinds = self.kinds[: self.window_steps * each]
            short = _native(self._short, make_plan(*sizes, SolverSettings(targets=0)), kinds, WINDOW_ITERATIONS)
        window = ShortHorizon(*short[:2], self.window_steps, problem.horizon, each)
        return Workspace(backend, front, window, (*memory, *short[2]))


def _native(model: NativeModel, plan: Plan, kinds: Integers, max_iterations: int) -> tuple[Any, PartialFront, Any]:
    front = make_partial_front(plan, kinds, model.path_size, model.feedback_size)
    backend, *memory = model.workspace(front.scales, max_iterations)
    return backend, front, memory
