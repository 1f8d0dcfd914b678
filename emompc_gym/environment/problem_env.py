"""The Gymnasium environment of a user's own problem."""

import copy
import math
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import casadi as ca
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike

from ..codegen.kernel import Kernel
from ..common.checks import Floats, Singles, finite_array, whole
from ..errors import InputError
from ..problem import transcription
from ..problem.problem import Problem, check_problem
from ..problem.record import differences, probe
from ..problem.symbols import column, evaluate_rows
from ..problem.symmetry import orbits
from . import problem_step as kernel
from .base import CompiledEnv, Paths, Score, VectorReward

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..evaluation.rollout import Rollout
    from ..explicit.recipe import Recipe

_TOLERANCE, _NODES = 0.01, 5000  # of a library that is left to an adaptive build


class ProblemEnv(CompiledEnv):
    """The plant that a `Problem` describes. See docs/own-problem.md.

    The observation is the state, then the parameters. The action is the control, scaled to [-1, 1]. Each
    objective's reward is minus the step's running cost, and on the last step minus its terminal cost too.

    Args:
        grid: where the plant operates, as the grid of its library; by default -1 to 1 in every coordinate. With a
            range {"from": a, "to": b} among its axes, the library is adaptive.
        start, parameters: where every episode begins. What is left out is drawn from the middle half of the
            grid's range, and moved by a random element of each symmetry.
        max_steps: the episode's length.
        rho: the preference that weights the reward; by default the objectives weigh the same.
        options: further arguments of the library's `Recipe`.
    """

    _advance = staticmethod(kernel.advance)
    _endings: ClassVar = {kernel.DIVERGED: "diverged"}
    _reset_options = ("state", "parameters")

    def __init__(
        self,
        problem: Problem,
        grid: Mapping[str, Any] | None = None,
        *,
        start: ArrayLike | None = None,
        parameters: ArrayLike | None = None,
        max_steps: int = 200,
        rho: Any = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        from ..explicit.recipe import Recipe

        if not check_problem(problem).state_names:
            raise InputError("a problem without a state has nothing to simulate; use solve_pareto")
        grid = {name: {"from": -1, "to": 1} for name in problem.coordinates} if grid is None else grid
        options = _with_refinement(grid, options)
        self._library_recipe = Recipe(problem, grid, **options)
        self.observation_names = (*problem.state_names, *problem.parameter_names)
        observed, objectives = len(self.observation_names), len(problem.objective_names)
        values = probe(problem, self._library_recipe.grid.sample(2))["dynamics"]
        super().__init__(
            problem=problem,
            h=problem.h,
            rho=np.full(objectives, 1 / objectives) if rho is None else rho,
            render_mode=render_mode,
            model=Kernel(_model(problem)),
            observation_bounds=([-kernel.LIMIT] * observed, [kernel.LIMIT] * observed),
            reward_bounds=([-kernel.LIMIT] * objectives, [kernel.LIMIT] * objectives),
            memory_size=kernel.memory_size(observed, objectives, len(problem.control_names)),
            constants=np.array(
                [
                    *(whole("max_steps", max_steps), problem.h, zlib.crc32(values.astype(np.float32).tobytes())),
                    *_worst_costs(problem, *self._library_recipe.grid.bounds),
                ]
            ),
            course=np.zeros((0, 0)),
        )
        self._usual_start = self._check_options({"state": start, "parameters": parameters})
        self._group_actions = [orbits.action(problem, symmetry) for symmetry in problem.symmetries]
        arguments = {"problem": problem, "grid": dict(self._library_recipe.grid), "start": start, "rho": rho}
        arguments |= {"parameters": parameters, "max_steps": max_steps, **options}
        entry_point: Any = f"{__package__}:{type(self).__name__}" if type(self).__module__ == __name__ else type(self)
        self.spec = EnvSpec(
            type(self).__name__, entry_point, kwargs=arguments, order_enforce=False, disable_env_checker=True
        )

    @property
    def parameters(self) -> Floats:
        """The problem's parameters. Set them as a whole, at any step; they then hold for later episodes too."""
        values = self._memory[self._state_size : self._observation_size].copy()
        values.flags.writeable = False  # writing to a copy would do nothing, silently
        return values

    @parameters.setter
    def parameters(self, values: ArrayLike) -> None:
        self._usual_start |= self._check_options({"parameters": np.asarray(values)})
        self._memory[self._state_size : self._observation_size] = self._usual_start["parameters"]

    def get_state(self) -> dict[str, Any]:
        return super().get_state() | {"parameters": copy.copy(self._usual_start.get("parameters"))}

    def set_state(self, snapshot: Mapping[str, Any]) -> Singles:
        if not isinstance(snapshot, Mapping):
            return super().set_state(snapshot)  # which says what is wrong
        observation = super().set_state({key: value for key, value in snapshot.items() if key != "parameters"})
        usual = {"state": self._usual_start.get("state"), "parameters": snapshot.get("parameters")}
        self._usual_start = self._check_options(usual)
        return observation

    def _check_options(self, options: dict[str, Any]) -> dict[str, Any]:
        sizes = {"state": self._state_size, "parameters": self._observation_size - self._state_size}
        checked = {key: finite_array(key, value, (sizes[key],)) for key, value in options.items() if value is not None}
        if any(np.abs(value).max(initial=0) > kernel.LIMIT for value in checked.values()):
            raise InputError(f"state and parameters must be within ±{kernel.LIMIT:g}")
        return checked

    def _start(self, **options: Any) -> None:
        given = self._usual_start | options
        if "state" not in given or (self.problem.parameter_names and "parameters" not in given):
            given = self._random_start() | given
        self._memory[:] = 0
        self._memory[: self._observation_size] = [*given["state"], *given.get("parameters", ())]

    def _random_start(self) -> dict[str, Floats]:
        """Of some candidates, the first that is in the domain and keeps the inequalities, or else the first."""
        problem, rng = self.problem, self.np_random
        low, high = self._library_recipe.grid.bounds
        points = low + (high - low) * rng.uniform(0.25, 0.75, (16, len(low)))
        states, parameters = evaluate_rows(problem.functions["lift"], points)
        middle = np.tile(problem.control_bounds.mean(axis=0), (len(points), 1))
        (inequalities,) = evaluate_rows(problem.functions["inequality"], states, middle, parameters)
        (domain,) = evaluate_rows(problem.functions["domain"], states, parameters)
        best = [np.argmax(np.all(inequalities <= 0, axis=1) & np.all(domain > 0, axis=1))]
        states, parameters = orbits.scatter(problem, self._group_actions, states[best], parameters[best], rng)
        return {"state": states[0], "parameters": parameters[0]}

    def _observe(self) -> Singles:
        return self._memory[: self._observation_size].astype(np.float32)

    def _summary(self) -> dict[str, Any]:
        return {
            "finished": bool(self._memory[kernel.ENDING] == kernel.TIME_LIMIT),
            "objectives": self._memory[self._observation_size :][: self.reward_dim].copy(),
            "violation": float(self._memory[kernel.VIOLATION]),
        }

    def _course_name(self) -> str:
        return self.problem.name

    def _score_names(self) -> tuple[str, ...]:
        return self.problem.objective_names

    def _score(self, run: "Rollout") -> Score:
        return Score(run.objectives, {"violation": run.info["violation"]})

    def _draw_comparison(self, fronts: "Axes", lines: "Axes", paths: Paths) -> None:
        from .drawing import draw_first_state

        draw_first_state(self.problem, lines, paths)

    def _draw(self, run: "Rollout", figure: "Figure") -> None:
        from .drawing import draw_episode

        draw_episode(self.problem, run, figure)

    def _situation(self, observation: ca.SX) -> tuple[Any, Any]:
        entries = observation.elements()
        return entries[: self._state_size], entries[self._state_size :]

    def _recipe(self) -> "Recipe":
        return self._library_recipe

    def _misfits(self, recipe: "Recipe") -> list[str]:
        return differences(recipe.problem, self.problem, recipe.grid.sample(64))


class MOProblemEnv(VectorReward, ProblemEnv):
    """`ProblemEnv` with the vector of rewards."""


def _with_refinement(grid: Any, options: dict[str, Any]) -> dict[str, Any]:
    """An axis that is only a range leaves its nodes to an adaptive build."""
    axes = grid.values() if isinstance(grid, Mapping) else ()
    has_range = any(isinstance(axis, Mapping) and "nodes" not in axis for axis in axes)
    if not has_range or {"tolerance", "max_nodes"} & set(options):
        return options
    start = math.prod(
        whole("nodes", axis.get("nodes", 3)) if isinstance(axis, Mapping) else np.size(axis) for axis in axes
    )
    return {"tolerance": _TOLERANCE, "max_nodes": max(_NODES, 2 * start), **options}


def _worst_costs(problem: Problem, low: Floats, high: Floats) -> Floats:
    """The highest cost of a step for each objective, then the highest terminal cost, over that range. At least 0."""
    lower, upper = np.hstack([[low, high], problem.control_bounds])
    shares = np.random.default_rng(0).uniform(-1, 2, (128, len(lower))).clip(0, 1)  # mostly on the edges
    points, controls = np.split(lower + shares * (upper - lower), [len(low)], axis=1)
    states, parameters = evaluate_rows(problem.functions["lift"], points)
    running = evaluate_rows(transcription.step(problem), states, controls, parameters)[1]
    costs = np.hstack([running, *evaluate_rows(problem.functions["terminal_cost"], states, parameters)])
    return costs.max(axis=0, initial=0, where=np.isfinite(costs)).astype(np.float32)


def _model(problem: Problem) -> ca.Function:
    """The model of `problem_step.advance`. Its results are one column."""
    x, action, p = transcription.symbols(problem)
    lower, upper = problem.control_bounds
    end, cost, constraints = transcription.stage(problem)(x, (lower + upper) / 2 + (upper - lower) / 2 * action, p)
    is_last = ca.SX.sym("is_last")
    cost += ca.if_else(is_last, problem.functions["terminal_cost"](end, p), 0)
    is_equality, each = transcription.constraint_rows(problem)[1], constraints.numel()
    last = transcription.terminal(problem)(end, p)[1]
    rows = zip(
        [*constraints.elements(), *(ca.if_else(is_last, value, 0) for value in last.elements())],
        [*is_equality[:each], *is_equality[problem.horizon * each :]],
        strict=True,
    )
    violation = ca.mmax(column([0, *(ca.fabs(value) if equality else value for value, equality in rows)]))
    results = column([end, p, cost, violation])
    return ca.Function("model", [column([x, p]), column([action, is_last])], [results], {"cse": True})
