"""A MOCP attached to someone else's environment."""

import contextlib
import copy
import math
from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ...codegen.kernel import Kernel
from ...codegen.tape import record
from ...common.checks import Floats, choice, positive
from ...errors import InputError
from ...explicit.loop.base import ClosedLoop
from ...explicit.pipeline import Pipeline
from ...explicit.recipe import Recipe
from ...problem import transcription
from ...problem.problem import Problem, check_problem
from ...problem.symbols import column, compiled, holds_nan
from ..agent.estimation import readings_of
from ..agent.stages import Options, TaskMapping, filter_for
from ..declarations import Sensing, Sensors
from ..loops.copied import CopiedLoop
from ..simulator import Description
from ..single import split_seed
from ..task import Seen, Task, situation_function
from .env import ProblemEnv
from .foreign import Attached, ForeignPlant, sample_time

_USUAL_STEPS = 200


class _ObservingTask(Task):
    def __init__(
        self, problem: Problem, grid: Any, point: ca.Function, episodes: Mapping[str, Any], **options: Any
    ) -> None:
        super().__init__(problem, grid, **options)
        self._point, self.episodes = point, episodes

    def situation(self, seen: Seen) -> tuple[Any, Any]:
        measured, parameters = self._parts(seen)
        return [0] * len(transcription.own_state_names(self.problem)) if self.sensing else measured, parameters

    def _readings(self, seen: Seen) -> list[ca.SX]:
        return self._parts(seen)[0] if self.sensing else []

    def _parts(self, seen: Seen) -> tuple[list[ca.SX], list[ca.SX]]:
        entries = self._point(column(list(seen.values()))).elements()
        measured = len(entries) - len(self.problem.parameter_names)
        return entries[:measured], entries[measured:]

    def action(self, seen: Seen, control: ca.SX) -> ca.SX:
        return control


class ProblemWrapper(Attached, gym.utils.RecordConstructorArgs, built_in=True):
    """Attaches a problem to any Gymnasium environment with continuous actions. See docs/other-environments.md.

    The problem's control is the action, in the environment's own units. Observations, rewards and endings pass through
    unchanged. `info` gains "objectives" and "violation", both so far, and at the end "finished" and "ending".

    The objectives and the violation are computed from the observed states. "vector_reward" is minus the step's costs,
    unless the environment has its own. An entry with one of our other names is kept under a name such as
    "wrapped_violation". An MO-Gymnasium environment keeps its `reward_dim`. For a `Dict` or `Tuple` space, `observe`
    gets a dict or tuple of vectors.

    Args:
        env: the environment. Put this wrapper outside all others.
        problem: the `Problem` that describes it.
        grid, options: as for `ProblemEnv`'s library.
        observe: from the observation, as CasADi symbols, to the problem's state, parameters and forecasts. By default
            the observation is just those.
        sensors: as for `ProblemEnv`. The observation, or what `observe` makes of it, then has their readings in the
            state's place. Objectives and violations are then those of an estimate.
        finished: which ending is a success, "truncated" or "terminated".
        h: the time that a step takes. By default the problem's `h`, or the environment's `dt` if that divides it.
    """

    def __init__(
        self,
        env: gym.Env,
        problem: Problem,
        grid: Mapping[str, Any] | None = None,
        *,
        observe: Callable[[Any], Any] | None = None,
        finished: str = "truncated",
        h: float | None = None,
        sensors: Sensors | None = None,
        **options: Any,
    ) -> None:
        _check_actions(env, check_problem(problem))
        arguments = {"problem": problem, "grid": grid, "observe": observe, "finished": finished, "h": h} | options
        arguments |= {"sensors": sensors} if sensors else {}
        sensing = None if sensors is None else Sensing(problem, sensors)
        gym.utils.RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **arguments)
        self._success = choice("finished", finished, ("truncated", "terminated"))
        episodes = {"max_steps": getattr(env.spec, "max_episode_steps", None) or _USUAL_STEPS}
        names = [*(sensing.names if sensing else transcription.own_state_names(problem)), *problem.parameter_names]
        task = _ObservingTask(problem, grid, _observing(env.observation_space, names, observe), episodes, **options)
        task.sensing, self._max_steps = sensing, episodes["max_steps"]
        self.problem, plant = task.recipe.problem, ForeignPlant(env, problem.objective_names, task)
        task.action_bounds = plant.action_bounds
        super().__init__(env, plant, _step_time(env, problem) if h is None else positive("h", h))
        self._tracking, situation = _tracking(task, self._simulator)
        self._known = np.zeros(situation.numel_in(0))
        self._locate, self._assess = _kernels(self.problem, situation, self.h)
        self._last = transcription.resting_control(problem)
        self._violations = np.zeros(len(transcription.violations(problem)))

    @property
    def state(self) -> Floats:
        """The problem's state, as it was last observed or estimated."""
        return self._locate(np.concatenate([self._known, self._last]))

    def for_checks(self) -> Any:
        """A copy; None if the environment cannot be copied, would draw each step, or may never end."""
        if self.render_mode == "human" or not (self.spec and self.spec.max_episode_steps):
            return None
        try:
            return copy.deepcopy(self)
        except Exception:  # someone else's object, which may refuse in any way
            return None

    def _loop(self, pipeline: Pipeline, task: Task, recipe: Recipe) -> ClosedLoop:
        """Where there can be no copy, the problem's own model stands in."""
        if loop := self.exact_loop(pipeline, recipe):
            return loop
        model = ProblemEnv(recipe.problem, dict(recipe.grid), max_steps=self._max_steps)
        loop = model.closed_loop(model.plant.task, recipe)
        loop.description = f"its problem's model, for {loop.steps} steps"
        return loop

    def _undisturbed_loop(self, pipeline: Pipeline, recipe: Recipe) -> ClosedLoop | None:
        return self.exact_loop(pipeline, recipe)

    def exact_loop(self, pipeline: Pipeline, recipe: Recipe) -> ClosedLoop | None:
        twin = self.for_checks()
        return twin and CopiedLoop(twin, self._simulator, pipeline, self._max_steps)

    def _snapshot(self) -> tuple[Floats, Floats, Floats]:
        return self.state, self._seen, self._violations

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._last, self._violations = transcription.resting_control(self.problem), np.zeros_like(self._violations)
        seed, options = split_seed(seed, options)
        begun = super().reset(seed=seed, options=options)
        self._known = self._tracked(np.zeros_like(self._known), False, self._last, self._seen)
        return begun

    def _tracked(self, known: Floats, started: bool, control: Floats, seen: Floats) -> Floats:
        """What the state is read from: the observation, or with sensors a filter's memory."""
        return self._tracking(np.concatenate([known, [started], control, seen])) if self._tracking else seen

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        control, space = np.ravel(np.asarray(action, float)), self.action_space
        if control.shape != self._last.shape or not math.isfinite(control.sum()):
            raise InputError(f"action must be {len(self._last)} finite numbers, not {action!r:.80}")
        for name, levels in self.problem.levels.items():
            i = self.problem.control_names.index(name)
            action = control = np.where(
                np.arange(len(control)) == i, levels[np.abs(levels - control[i]).argmin()], control
            )
        observation, reward, terminated, truncated, info = self.env.step(
            np.asarray(action, space.dtype).reshape(space.shape or ())
        )
        control, seen, over = control.clip(*self.plant.action_bounds), self._flat(observation), terminated or truncated
        known = self._tracked(self._known, True, control, seen)
        results = self._assess(np.concatenate([self._known, self._last, control, known, [over]]))
        costs, violations = np.split(results, [len(self._objectives)])
        self._seen, self._known, self._last = seen, known, control
        self._violations = np.fmax(self._violations, violations)
        info = self._with(self._counted(costs, info), violation=float(self._violations.max(initial=0)))
        if over:
            ending = "terminated" if terminated else "truncated"
            finished = ending == self._success and bool(np.isfinite(self._objectives).all())
            info = self._with(info, finished=finished, ending=ending)
        return observation, reward, terminated, truncated, info


def _check_actions(env: Any, problem: Problem) -> None:
    if not isinstance(env, gym.Env):
        raise InputError(f"ProblemWrapper wraps a single Gymnasium environment, not {env!r:.80}")
    if not isinstance(space := env.action_space, spaces.Box) or not np.issubdtype(space.dtype, np.floating):
        raise InputError(f"a MOCP needs continuous actions, a Box of floats; this environment's are {space}")
    if space.low.size != len(problem.control_names):
        raise InputError(
            f"the action has {space.low.size} entries, and the problem {len(problem.control_names)} controls"
        )
    (lower, upper), low, high = problem.control_bounds, space.low.ravel(), space.high.ravel()
    if (np.maximum(low - lower, upper - high) > 1e-6 * (upper - lower)).any():
        raise InputError(
            f"control_bounds go beyond the actions, which run from {low} to {high}. The control is the action, in the "
            "environment's own units"
        )


def _step_time(env: gym.Env, problem: Problem) -> float:
    dt = None if problem.discrete else sample_time(env)
    return dt if dt and any(math.isclose(count * dt, problem.h) for count in range(2, 21)) else problem.h


def _observing(space: spaces.Space, names: list[str], observe: Callable[[Any], Any] | None) -> ca.Function:
    """The flat observation -> the values of those names."""
    if not space.is_np_flattenable:
        raise InputError(f"a MOCP needs an observation of a fixed size, not {space}")
    flat = ca.SX.sym("observation", spaces.flatdim(space))
    try:
        point = ca.Function("point", [flat], [flat if observe is None else _observed(observe, _shaped(space, flat))])
    except Exception as error:  # the user's own code
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"observe fails on {flat.numel()} CasADi symbols: {type(error).__name__}: {cause}. "
            "Use CasADi's functions, such as ca.atan2 and ca.if_else, and return a list"
        ) from error
    if holds_nan(record(point)):
        raise InputError(
            "observe gives NaN. A function from `math` makes one of a symbol: use CasADi's, as in ca.atan2"
        )
    if point.numel_out(0) != len(names):
        source = "the observation has" if observe is None else "observe gives"
        advice = ". Give observe=, a function from the one to the other" if observe is None else ""
        needs = f"the problem needs {len(names)}: {', '.join(names)}"
        raise InputError(f"{source} {point.numel_out(0)} entries, and {needs}{advice}")
    return point


def _observed(observe: Callable[[Any], Any], symbols: Any) -> ca.SX:
    try:
        point = observe(symbols)
    except Exception:
        if not isinstance(symbols, ca.SX):
            raise
        with contextlib.suppress(Exception):  # a column cannot be unpacked, as in `a, b = observation`; a list can
            return column(observe(symbols.elements()))
        raise
    if isinstance(point, Mapping):
        raise TypeError("it returns a dict")
    return column(point)


def _shaped(space: spaces.Space, flat: ca.SX) -> Any:
    """A dict or a tuple of columns for such a space, as Gymnasium flattens it; for any other, the column."""
    if not isinstance(space, spaces.Dict | spaces.Tuple):
        return flat
    parts = list(space.values() if isinstance(space, spaces.Dict) else space)
    pieces = map(_shaped, parts, ca.vertsplit(flat, np.cumsum([0, *map(spaces.flatdim, parts)]).tolist()))
    return dict(zip(space, pieces, strict=True)) if isinstance(space, spaces.Dict) else tuple(pieces)


def _tracking(task: Task, about: Description) -> tuple[Kernel | None, ca.Function]:
    """With sensors, (a filter's memory, whether it has started, the control, the observation) -> its next memory. And
    the function from that memory, or else from the observation, to the state and the parameters."""
    if not task.sensing:
        return None, situation_function(task, about.legend.names)
    mapping, problem = TaskMapping(task, about, None), task.recipe.problem
    kalman = filter_for(mapping, task.problem, task.recipe, about, Options())
    memory, started, control = (
        ca.SX.sym("memory", kalman.memory),
        ca.SX.sym("started"),
        transcription.symbols(problem)[1],
    )
    seen, belief = {name: ca.SX.sym(name) for name in about.legend.names}, kalman.belief(memory)
    updated = kalman.updated(memory, started, control, readings_of(task._readings(seen)), mapping.situation(seen)[1])
    state = column([belief.mean, *transcription.resting_control(problem)[: problem.remembered]])
    situation = ca.Function("situation", [memory], [state, belief.parameters])
    return compiled([memory, started, control, *seen.values()], [updated]), situation


def _kernels(problem: Problem, situation: ca.Function, h: float) -> tuple[Kernel, Kernel]:
    """(observation, last control) -> state; and (those, control, next observation, whether it is the last) ->
    the step's costs and its violations. They rest on what was observed, and not on the model."""
    before, after = (ca.SX.sym(name, situation.numel_in(0)) for name in ("before", "after"))
    (last, u), over = (ca.SX.sym(name, len(problem.control_names)) for name in ("last", "u")), ca.SX.sym("over")
    (x, p), (end, later) = situation(before), situation(after)
    x, end = (transcription.with_last(problem, state, last) for state in (x, end))
    running = problem.functions["running_cost"]
    costs = running(x, u, p) if problem.discrete else h / 2 * (running(x, u, p) + running(end, u, later))
    known = transcription.known_at(problem, p, 0, h)
    last_costs, ends = (ca.if_else(over, each, 0) for each in transcription.terminal(problem)(end, known))
    broken = transcription.violations(problem, transcription.step_constraints(problem, x, u, end, known), ends).values()
    return compiled([before, last], [x]), compiled([before, last, u, after, over], [costs + last_costs, *broken])
