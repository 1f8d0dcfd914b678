"""The native back end for a problem: its compiled functions, the choice of step, and workspaces."""

import copy

import numpy as np

from ...codegen.reference import address_of, pinned
from ...codegen.wide import aligned
from ...common.checks import Flags
from ...errors import InputError
from ...problem.problem import Problem
from . import newton
from .dense import make_dense
from .riccati import make_riccati
from .riccati_functions import compile_riccati, compile_riccati_end
from .scalar import Compiled, Goal, Point, Scales
from .stage_functions import StageModel
from .stages import make_stages
from .step import Trial, make_terms

_MOST_STATES = 200  # the code of a step's derivatives grows with their square
_MOST_GAINS = 5_000_000  # of a plan. A workspace keeps some forty plans, in 2 GB at this size


def _check_plan_size(problem: Problem) -> None:
    states, inputs = len(problem.state_names), len(problem.control_names)
    if states > _MOST_STATES:
        raise InputError(f"the problem is too large to solve: it has {states} states, and the limit is {_MOST_STATES}")
    if (size := problem.horizon * max(1, states) * (1 + inputs)) > _MOST_GAINS:
        raise InputError(
            f"the problem is too large to solve: horizon × states × (controls + 1) is {size:,}, and the limit is "
            f"{_MOST_GAINS:,}. Shorten the horizon"
        )


def suits_riccati(problem: Problem) -> bool:
    """Whether that step is the faster. On the race problem it overtakes the dense one between 14 and 20 steps."""
    states = len(problem.state_names) + len(problem.objective_names)
    return problem.horizon > 2 and problem.horizon * len(problem.control_names) > max(16, 2 * states)


class NativeModel:
    """Making one uses CasADi. Making its workspaces does not."""

    def __init__(self, problem: Problem, is_equality: Flags, riccati: bool) -> None:
        _check_plan_size(problem)
        self._problem, self._stage, self._riccati = problem, StageModel(problem), riccati
        self._kernels = self._stage.compile(with_feedback=riccati)
        self._passes = compile_riccati(self._stage) if riccati else None
        self._lay_out(problem.horizon, is_equality)
        vector = np.zeros(0)
        goal, point = Goal._make([vector] * 4), Point._make([vector] * 4)
        self._addresses = (
            address_of(newton.start_at, self._newton, vector, vector, 0),
            address_of(newton.evaluate, self._newton, point, vector),
            address_of(newton.minimise, self._newton, goal, point),
            address_of(newton.find_gains, self._newton, goal, point) if riccati else 0,
        )

    def _lay_out(self, steps: int, is_equality: Flags) -> None:
        stage, rows = self._stage, len(is_equality)
        inputs, objectives = stage.z.numel(), stage.w.numel()
        self.path_size = steps * stage.x.numel() if self._riccati else 0
        self.feedback_size = self.path_size * (1 + inputs)
        self._newton = newton.Newton(
            make_stages(self._problem, stage, self._kernels, steps),
            make_riccati(stage, self._passes, steps, rows) if self._passes else make_dense(stage, steps, rows),
            make_terms(objectives, is_equality, np.tile(stage.bounds, steps)),
            Trial(*map(np.zeros, (steps * inputs, self.feedback_size, objectives, rows))),
            Scales(np.zeros(objectives), np.zeros(rows)),
            max_iterations=0,
            largest_radius=float(np.ptp(stage.bounds, axis=0).max()),
            constraints=np.zeros(rows),
            multipliers=np.zeros(rows),
            work=np.zeros(2, dtype=np.int64),
        )

    def shortened(self, steps: int) -> "NativeModel":
        """For the Riccati step: the same over fewer steps, and without the terminal constraints."""
        short = copy.copy(self)
        short._stage = self._stage.without_terminal_constraints()
        short._kernels = self._kernels._replace(**short._stage.compile_end())
        short._passes = self._passes and self._passes._replace(**compile_riccati_end(short._stage))
        short._lay_out(steps, self._newton.terms.is_equality[: steps * self._stage.y.numel()])
        return short

    def workspace(self, scales: Scales, max_iterations: int) -> tuple[Compiled, newton.Newton, np.ndarray]:
        """The back end serves for as long as the other two are kept."""
        own = aligned(self._newton)
        terms = own.terms._replace(sizes=scales.constraints)
        own = own._replace(terms=terms, scales=scales, max_iterations=max_iterations)
        room = pinned(own)
        return Compiled(room.ctypes.data, *self._addresses), own, room
