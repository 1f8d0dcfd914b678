"""Nonlinear MPC: the MOCP of the environment's library, solved online."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..common.checks import Floats, Integers, Singles, choice
from ..environment.agent.estimation import KalmanFilter
from ..environment.agent.stages import Basis, Options
from ..environment.single import simulator_of
from ..environment.task import Task, choose_task, with_preview
from ..errors import InputError
from ..explicit.cache import LibraryLike, as_library, dial_of
from ..explicit.exact.search import searching
from ..explicit.law import ControlLaw
from ..explicit.pipeline import Pipeline
from ..pareto.batch import SOLVERS
from ..pareto.status import Status
from ..problem.accuracy import settled
from ..problem.analysis.control_range import with_range_of
from ..problem.problem import Problem, check_problem
from .pipelined import FAILED, OK, OnlineDecisions, PipelinedController

_NO_CONTROL = (Status.FAILED, Status.UNDEFINED)


class NMPC(PipelinedController):
    """Nonlinear MPC: it solves EMOMPC's problem online, at every step, and needs no library.

    Each solve starts from the last. Where no control is feasible it applies the least violating one. Where a solve
    fails it goes on with its last plan.

    Args:
        env, rho: as for `Controller`.
        solver: "native" or "ipopt".
        task, safety_filter, delay, estimate, offset_free, estimator, grip: as for `EMOMPC`.
        problem: one to solve in place of the task's, such as one with a longer horizon. It has the same controls and
            as many objectives. Its states, parameters and forecasts are named as the task's, or as observations.
        preview: on the race track and on a route, whether it solves the problem with the road ahead.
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
        offset_free: bool = False,
        estimator: KalmanFilter | None = None,
        grip: float | None = None,
    ) -> None:
        super().__init__(env, rho)
        simulator = simulator_of(env)
        if problem is not None and library is not None:
            raise InputError("a library holds its problem; give problem or library, not both")
        given = None if library is None else as_library(library)
        self.task = choose_task(simulator.tasks, with_preview(simulator.tasks, task, preview), given and given.recipe)
        recipe = given.recipe if given else self.task.recipe
        if problem is not None and check_problem(problem).coordinates == recipe.problem.coordinates:
            problem = settled(problem, recipe.grid.sample(32))
        elif problem is not None and problem.unsettled:
            raise InputError('substeps="auto" needs ranges, and this problem has other coordinates; give a number')
        self._assemble(env, recipe, Options(safety_filter, delay, estimate, problem, offset_free, estimator, grip))
        recipe = recipe if given or problem is not None or solver != "native" else searching(recipe, hasty=True)
        self.problem = problem or (recipe.problem if given else self.task.problem)
        if recipe.problem.has_control_range and not self.problem.has_control_range:
            self.problem = with_range_of(recipe.problem, self.problem)
        solver = choice("solver", solver, SOLVERS)
        self._basis = Basis(self.task, recipe, self._options._replace(problem=None), dial_of(recipe, given))
        self._online = OnlineDecisions(self.problem, self._pipeline, recipe, self._basis.dial, solver)
        self.statuses: Counter[Status] = Counter()
        self._begin_schedule()

    @property
    def failures(self) -> int:
        """How many solves gave no control, so that the last plan had to serve."""
        return sum(self.statuses[status] for status in _NO_CONTROL)

    def for_export(self) -> tuple[ControlLaw, Pipeline]:
        raise InputError("NMPC cannot be exported, since its online solver cannot be written as C; export an EMOMPC")

    def for_verdict(self) -> Basis:
        return self._basis

    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
        actions, memory, statuses = self._online(
            observations, self._memory_rows(steps), weights, steps, range(len(steps))
        )
        self.statuses.update(statuses)
        self._remember(memory, [FAILED if each in _NO_CONTROL else OK for each in statuses])
        return actions
