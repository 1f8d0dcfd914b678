"""A user's own problem as a plant, and its Gymnasium environment."""

import copy
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import casadi as ca
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from ..codegen.statements import Values
from ..common.checks import Floats, Singles, choice, finite_array, whole
from ..errors import InputError
from ..problem import transcription
from ..problem.problem import Problem, check_problem
from ..problem.series import Series, checked_series, through_knots, window, with_ranges
from ..problem.symbols import column, evaluate_rows
from ..problem.symmetry import orbits
from .episode import Episode, Score
from .plant import Plant, Routines, Sensor
from .single import MOPlantEnv, PlantEnv
from .stepping import STEPS
from .task import Task
from .variations import Now

_LIMIT = 1e15  # of observations and rewards


class _ProblemPlant(Plant):
    """Its states are the problem's, and then its parameters. They go by number, since users' names may be any text.

    With forecasts there follows what the environment writes before each step: their values at its start and its
    end, and the window that is seen after it.
    """

    report: Mapping[str, type] = {"violation": float}
    reward_limit = _LIMIT

    def __init__(self, task: Task, max_steps: int) -> None:
        self.task, self.max_steps, problem = task, max_steps, task.problem
        self.name, self.h, self.score_names = problem.name, problem.h, problem.objective_names
        self._point = [f"x_{i}" for i in range(len(problem.state_names) + len(problem.parameter_names))]
        self._passing = [f"passing_{i}" for i in range(2 * len(problem.forecast.names))]
        self._coming = [f"coming_{i}" for i in range(len(problem.forecast.knots))]
        self.states = [*self._point, *self._passing, *self._coming]
        self.inputs = [f"u_{i}" for i in range(len(problem.control_names))]

    def derived(self, now: Now) -> Values:
        problem, is_last = self.task.problem, now.steps + 1 >= now.max_steps
        lower, upper = problem.control_bounds
        known = column([now[name] for name in (*self._point[: len(self._point) - len(self._coming)], *self._passing)])
        x, p = ca.vertsplit(known, [0, len(problem.state_names), known.numel()])
        control = (lower + upper) / 2 + (upper - lower) / 2 * column([now[name] for name in self.inputs])
        end, costs, constraints = transcription.stage(problem)(x, control, p)
        last_costs, last = (ca.if_else(is_last, part, 0) for part in transcription.terminal(problem)(end, p))
        is_equality, each = transcription.constraint_rows(problem)[1], constraints.numel()
        equalities = [*is_equality[:each], *is_equality[problem.horizon * each :]]
        rows = zip(column([constraints, last]).elements(), equalities, strict=True)
        excess = ca.mmax(column([0, *(ca.fabs(value) if equality else value for value, equality in rows)]))
        finite = ca.logic_all(ca.fabs(column([end, costs + last_costs, excess])) <= _LIMIT)
        return {"end": end, "costs": costs + last_costs, "excess": excess, "finite": finite}

    def routines(self, now: Now) -> Routines:
        return Routines([], [])  # the state moves with the totals, and so stays where it is if the step diverges

    def observe(self, now: Now) -> Mapping[str, Sensor]:
        names = (*self.task.problem.state_names, *self.task.problem.parameter_names)
        return {name: Sensor(now[own], -_LIMIT, _LIMIT) for name, own in zip(names, self._point, strict=True)}

    def rewards(self, now: Now) -> Values:
        """A step that diverges pays for all that remain, so that breaking the simulation is no way out of the costs."""
        running, terminal = np.split(_worst_costs(self.task.problem, *self.task.recipe.grid.bounds).astype(float), 2)
        so_far = column([now[f"J_{i}"] for i in range(len(running))])
        remaining = ca.fmax(running, so_far / ca.fmax(1, now.steps)) * (now.max_steps - now.steps) + terminal
        return {f"J_{i}": -cost for i, cost in enumerate(ca.if_else(now.finite, now.costs, remaining).elements())}

    def endings(self, now: Now) -> Values:
        return {"diverged": ca.logic_not(now.finite)}

    def totals(self, now: Now) -> Values:
        totals = {f"J_{i}": now[f"J_{i}"] + cost for i, cost in enumerate(now.costs.elements())}
        totals |= dict(zip(self.states, now.end.elements(), strict=False))
        totals |= {seen: now[name] for seen, name in zip(self._point[::-1], self._coming[::-1], strict=False)}
        totals["violation"] = ca.fmax(now.violation, now.excess)
        return {name: ca.if_else(now.finite, value, now[name]) for name, value in totals.items()}

    def tasks(self) -> Mapping[str, Task]:
        return {self.name: self.task}

    def score(self, episode: Episode) -> Score:
        return Score(episode.objectives, {"violation": episode.info["violation"]})

    def labels(self) -> tuple[Sequence[str], Sequence[str], Any]:
        return self.task.problem.state_names, self.task.problem.control_names, self.task.problem.control_bounds


class ProblemEnv(PlantEnv):
    """The plant that a `Problem` describes. See docs/own-problem.md.

    The observation is the state, the parameters, and each forecast's values at the problem's `forecast_times`. The
    action is the control, scaled to [-1, 1]. Each objective's reward is minus the step's running cost, and on the last
    step minus its terminal cost too.

    Args:
        grid: where the plant operates, as the grid of its library; by default -1 to 1 in every coordinate. With a
            range {"from": a, "to": b} among its axes, the library is adaptive. With more than five and no nodes,
            it is fitted.
        start, parameters: where every episode begins. What is left out is drawn from the middle half of the
            grid's range, and moved by a random element of each symmetry.
        forecast: for each of the problem's forecasts a series, with one value a sample; its last value holds on.
            Given lists of series, each episode draws one. By default it is drawn from the grid's range.
        max_steps: the episode's length.
        rho: the preference that weights the reward; by default the objectives weigh the same.
        options: further arguments of the library's `Recipe`.
    """

    metadata: dict[str, Any] = {"render_modes": []}  # noqa: RUF012 (Gymnasium's own)

    def __init__(
        self,
        problem: Problem,
        grid: Mapping[str, Any] | None = None,
        *,
        start: ArrayLike | None = None,
        parameters: ArrayLike | None = None,
        forecast: Mapping[str, Any] | None = None,
        max_steps: int = 200,
        rho: Any = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        if not check_problem(problem).state_names:
            raise InputError("a problem without a state has nothing to simulate; use solve_pareto")
        self._choices = [] if forecast is None else checked_series(problem, forecast)
        self._series: Series = self._choices[0] if self._choices else {}
        self._series_began = 0  # the step of the episode at which it has its first value
        task = Task(problem, with_ranges(problem, grid, self._choices) if self._choices else grid, **options)
        task.episodes = {"max_steps": max_steps, "start": start, "parameters": parameters, "forecast": forecast}
        self._own_size = len(problem.state_names) + transcription.own_parameters(problem)
        self._grid, self._state_size = task.recipe.grid, len(problem.state_names)
        super().__init__(_ProblemPlant(task, whole("max_steps", max_steps)), rho=rho, render_mode=render_mode)
        self._usual_start = self._check_options({"state": start, "parameters": parameters})
        self._group_actions = [orbits.action(problem, symmetry) for symmetry in problem.symmetries]
        arguments = {"problem": problem, "grid": dict(self._grid), "start": start, "rho": rho}
        kind = {"kind": "fitted"} if task.recipe.fit else task.recipe.as_dict().get("refine", {})
        arguments |= {"parameters": parameters, "max_steps": max_steps} | kind | options
        arguments |= {} if forecast is None else {"forecast": forecast}
        entry_point: Any = f"{__package__}:{type(self).__name__}" if type(self).__module__ == __name__ else type(self)
        self.spec = EnvSpec(
            type(self).__name__, entry_point, kwargs=arguments, order_enforce=False, disable_env_checker=True
        )

    @property
    def state(self) -> Floats:
        """A copy of the problem's state."""
        return self._memory[: self._state_size].copy()

    @property
    def parameters(self) -> Floats:
        """The problem's parameters. Set them as a whole, at any step; they then hold for later episodes too."""
        values = super().state[self._state_size : self._own_size]
        values.flags.writeable = False  # writing to a copy would do nothing, silently
        return values

    @parameters.setter
    def parameters(self, values: ArrayLike) -> None:
        self._usual_start |= self._check_options({"parameters": np.asarray(values)})
        self._memory[self._state_size : self._own_size] = self._usual_start["parameters"]

    @property
    def forecast(self) -> Mapping[str, Floats]:
        """What is left of each series, from the present sample on.

        Set some or all, at any step: each then begins at that step, and later episodes begin with it too.
        `observation()` shows the change at once.
        """
        rests = {name: values[min(self._sample, len(values) - 1) :] for name, values in self._series.items()}
        return MappingProxyType(rests)

    @forecast.setter
    def forecast(self, series: Mapping[str, Any]) -> None:
        now = checked_series(self.problem, {**self.forecast, **series} if isinstance(series, Mapping) else series)
        if len(now) > 1:
            raise InputError("a running episode takes one series for each forecast, not a list of them")
        self._choices = [usual | {name: now[0][name] for name in series} for usual in self._choices or now]
        self._series, self._series_began = now[0], int(self._memory[STEPS])
        self._memory[self._own_size : self._own_size + len(self.problem.forecast.knots)] = self._window_at(0)

    def observation(self) -> Singles:
        """The present one, with any change of `parameters` or `forecast` since the last step."""
        if not self._started:
            raise ResetNeeded("call reset() before observation()")
        return self._simulator.observe(self._memory[np.newaxis], self._weights[np.newaxis])[0]

    @property
    def _sample(self) -> int:
        return int(self._memory[STEPS]) - self._series_began

    def _window_at(self, later: int) -> Floats:
        return window(self.problem, self._series, self._sample + later, self.problem.forecast.times)

    def step(self, action: Any) -> tuple[Singles, Any, bool, bool, dict[str, Any]]:
        if self._series:
            passing = window(self.problem, self._series, self._sample, [0, self.h]).reshape(-1, 2).T.ravel()
            written = np.concatenate([passing, self._window_at(1)])
            self._memory[len(self.plant.states) - len(written) : len(self.plant.states)] = written
        return super().step(action)

    def get_state(self) -> dict[str, Any]:
        own = {"parameters": copy.copy(self._usual_start.get("parameters"))}
        if self.problem.forecast.names:
            own["forecast"] = copy.deepcopy((self._choices, self._series, self._series_began))
        return super().get_state() | own

    def set_state(self, snapshot: Mapping[str, Any]) -> Singles:
        if not isinstance(snapshot, Mapping):
            return super().set_state(snapshot)  # which says what is wrong
        usual = self._check_options({"state": self._usual_start.get("state"), "parameters": snapshot.get("parameters")})
        try:
            kept: Any = snapshot["forecast"] if self.problem.forecast.names else ([], {}, 0)
            choices, series, began = kept
            *choices, series = (checked_series(self.problem, each)[0] if each else {} for each in (*choices, series))
            began = whole("step", began, low=0)
        except (KeyError, TypeError, ValueError):
            raise InputError("the snapshot's forecast is missing or damaged") from None
        observation = super().set_state({k: v for k, v in snapshot.items() if k not in ("parameters", "forecast")})
        self._usual_start, self._choices, self._series, self._series_began = usual, choices, series, began
        return observation

    def _check_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        sizes = {"state": self._state_size, "parameters": self._own_size - self._state_size}
        given = {choice("reset option", key, [*sizes, "forecast"]): value for key, value in options.items()}
        checked: dict[str, Any] = {
            key: finite_array(key, given[key], (size,)) for key, size in sizes.items() if given.get(key) is not None
        }
        if any(np.abs(value).max(initial=0) > _LIMIT for value in checked.values()):
            raise InputError(f"state and parameters must be within ±{_LIMIT:g}")
        if given.get("forecast") is not None:
            checked["forecast"] = checked_series(self.problem, given["forecast"])
        return checked

    def _start(self, options: dict[str, Any]) -> Singles:
        given = ({"forecast": self._choices} if self._choices else {}) | self._usual_start | options
        needed = {"state": 1, "parameters": self._own_size - self._state_size, "forecast": self.problem.forecast.names}
        if any(name not in given for name, size in needed.items() if size):
            given = self._random_start() | given
        self._seeded_by = self.np_random  # its start is all that is random, so it draws no seed
        point = [*given["state"], *given.get("parameters", ())]
        if choices := given.get("forecast"):
            self._series, self._series_began = choices[self.np_random.integers(len(choices))], 0
            point += list(window(self.problem, self._series, 0, self.problem.forecast.times))
        return super()._start({"state": np.pad(point, (0, len(self.plant.states) - len(point)))})

    def _random_start(self) -> dict[str, Any]:
        """Of some candidates, the first that is in the domain and keeps the inequalities, or else the first."""
        problem, rng = self.problem, self.np_random
        low, high = self._grid.bounds
        points = low + (high - low) * rng.uniform(0.25, 0.75, (16, len(low)))
        states, parameters = evaluate_rows(problem.functions["lift"], points)
        middle = np.tile(problem.control_bounds.mean(axis=0), (len(points), 1))
        (inequalities,) = evaluate_rows(problem.functions["inequality"], states, middle, parameters)
        (domain,) = evaluate_rows(problem.functions["domain"], states, parameters)
        best = [np.argmax(np.all(inequalities <= 0, axis=1) & np.all(domain > 0, axis=1))]
        states, parameters = orbits.scatter(problem, self._group_actions, states[best], parameters[best], rng)
        own, knots = np.split(parameters[0], [transcription.own_parameters(problem)])
        return {
            "state": states[0],
            "parameters": own,
            "forecast": [through_knots(problem, knots)] if len(knots) else [],
        }


class MOProblemEnv(MOPlantEnv, ProblemEnv):
    """`ProblemEnv` with the vector of rewards."""


def _worst_costs(problem: Problem, low: Floats, high: Floats) -> Floats:
    """The highest cost of a step for each objective, then the highest terminal cost, over that range. At least 0."""
    lower, upper = np.hstack([[low, high], problem.control_bounds])
    shares = np.random.default_rng(0).uniform(-1, 2, (128, len(lower))).clip(0, 1)  # mostly on the edges
    points, controls = np.split(lower + shares * (upper - lower), [len(low)], axis=1)
    states, parameters = evaluate_rows(problem.functions["lift"], points)
    x, u, p = transcription.symbols(problem)
    step_costs = transcription.step(problem)(x, u, transcription.known_at(problem, p, 0))[1]
    (running,) = evaluate_rows(ca.Function("running", [x, u, p], [step_costs]), states, controls, parameters)
    costs = np.hstack([running, *evaluate_rows(problem.functions["terminal_cost"], states, parameters)])
    return costs.max(axis=0, initial=0, where=np.isfinite(costs)).astype(np.float32)
