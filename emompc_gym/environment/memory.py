"""What an agent remembers between steps: its own actions, and its estimates of parameters.

From the observation and that memory it works out a *view*: the observation as it will be when its next action takes
effect, and then the problem's state and parameters there. It decides on the view as any other agent does on an
observation. The whole is one CasADi function, which serves single agents, batches and the exported C alike.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..codegen.kernel import Kernel
from ..codegen.statements import within
from ..common.checks import Flags, Floats, whole
from ..common.copies import altered
from ..errors import InputError
from ..explicit.recipe import Recipe
from ..problem import transcription
from ..problem.problem import Problem
from ..problem.symbols import column
from .estimation import Estimator
from .simulator import Description
from .task import Task, task_functions

LONGEST_DELAY = 100


class Senses(NamedTuple):
    """`situation` and `action` are as from `task_functions`; if there is a `recall`, on the view."""

    situation: ca.Function
    action: ca.Function
    recall: ca.Function | None = None  # observation, memory -> view, memory. All zeros is a fresh memory
    estimated: tuple[str, ...] = ()  # the memory begins with their values, and ends with the newest action


def senses_of(
    task: Task,
    about: Description,
    recipe: Recipe,
    *,
    filtered: bool = True,
    problem: Problem | None = None,
    delay: int = 0,
    estimate: Sequence[str] | str = (),
) -> Senses:
    """`recipe` gives the ranges. `problem` is another than the task's, as for `task_functions`."""
    names, inputs, h = about.legend.names, len(about.plant.inputs), about.h
    situation, action = task_functions(task, names, inputs, filtered, problem)
    problem, delay = problem or task.problem, whole("delay, in steps,", delay, low=0, high=LONGEST_DELAY)
    if problem.remembered and not math.isclose(problem.h, h):
        raise InputError(f"a problem with a control rate needs the plant's h, {h:g}; not {problem.h:g}")
    observation = ca.SX.sym("observation", len(names))
    seen, (state, parameters) = dict(zip(names, observation.elements(), strict=True)), situation(observation)
    unobserved = problem.remembered and transcription.last_control(problem, state).is_constant()
    estimated = tuple(dict.fromkeys([estimate] if isinstance(estimate, str) else estimate or ()))
    if not (delay or estimated or unobserved):
        return Senses(situation, action)

    started, stored = ca.SX.sym("started"), ca.SX.sym("actions", inputs, delay + 1)
    idle = np.clip(np.zeros(inputs), *task.action_bounds)
    if problem.remembered and not unobserved:  # until its first action arrives, the last control holds
        idle = column(task.action(seen, transcription.last_control(problem, state)))
    actions = [ca.if_else(started, stored[:, i], idle) for i in range(delay + 1)]  # the last applied, then the pending
    controls = [_control_of(task, seen, each) for each in actions]
    state = transcription.with_last(problem, state, controls[0]) if unobserved else state
    old, new, estimator = column([]), column([]), None
    if estimated:
        estimator = Estimator(_sampled(task, problem, h, "estimate"), recipe, estimated)
        old, new = estimator.symbols, estimator.updated(started, controls[0], state, parameters)
        parameters = estimator.put(parameters, new)

    later = task.after(seen, actions[1:], h) if delay else {}
    if later is None:
        state, parameters = _predicted(_sampled(task, problem, h, "delay"), state, parameters, controls[1:])
        pairs = list(zip(situation(observation)[0].elements(), state.elements(), strict=True))
        later = {name: value for name in names for source, value in pairs if ca.is_equal(source, seen[name])}
    elif delay:
        state, parameters = situation(column(list((seen | dict(later)).values())))
        state = transcription.with_last(problem, state, controls[-1])
        parameters = estimator.put(parameters, new) if estimator else parameters
    view = column([*(seen | dict(later)).values(), state, parameters])
    memories = column([old, started, stored]), column([new, 1, *actions[1:], idle])
    recall = ca.Function("recall", [observation, memories[0]], [column([view, memories[1]])], {"cse": True})

    given, control = ca.SX.sym("view", view.numel()), action.sx_in(1)
    parts = ca.vertsplit(given, np.cumsum([0, len(names), state.numel(), parameters.numel()]).tolist())
    return Senses(
        ca.Function("situation", [given], parts[1:]),
        ca.Function("action", [given, control], [action(parts[0], control)]),
        recall,
        estimated,
    )


def _control_of(task: Task, seen: Any, action: ca.SX) -> ca.SX:
    """The control that gives this action: by Gauss and Newton's method, whose first step is exact for the usual map."""
    control, (lower, upper) = ca.SX.sym("u", len(task.problem.control_names)), task.problem.control_bounds
    given = column(task.action(seen, control))
    slope, found = ca.jacobian(given, control), ca.SX((lower + upper) / 2)
    better = control + ca.solve(slope.T @ slope, slope.T @ (action - given))
    for _ in range(1 if ca.is_linear(given, control) else 6):
        found = within(ca.substitute(better, control, found), lower, upper)
    return found


def _sampled(task: Task, problem: Problem, h: float, purpose: str) -> Problem:
    """The problem with steps of the plant's sample time."""
    if not task.plans_in_time or (problem.discrete and not math.isclose(problem.h, h)):
        raise InputError(
            f"{purpose} needs a model of one sample, {h:g} long, and the steps of {problem.name!r} are not"
        )
    return altered(problem, h=h, substeps=math.ceil(problem.substeps * h / problem.h - 1e-9))


def _predicted(problem: Problem, state: ca.SX, parameters: ca.SX, controls: list[ca.SX]) -> tuple[ca.SX, ca.SX]:
    step = transcription.step(problem)
    for k, control in enumerate(controls):
        state = step(state, control, transcription.known_at(problem, parameters, k))[0]
    return state, transcription.parameters_after(problem, parameters, len(controls) * problem.h)


class Memory:
    """That of each row of a batch."""

    def __init__(self, recall: ca.Function, estimated: Sequence[str]) -> None:
        arguments, self._estimated = recall.sx_in(), estimated
        self._recall = Kernel(ca.Function("recall", [column(arguments)], [recall(*arguments)]))
        self._rows = self._next = np.zeros((1, recall.numel_in(1)))

    def views(self, observations: np.ndarray, fresh: Flags) -> Floats:
        """Rows that are `fresh` begin an episode. Nothing is remembered until `record`."""
        size = self._rows.shape[1]
        rows = np.zeros((len(observations), observations.shape[1] + size))
        rows[:, :-size] = observations
        if len(rows) == len(self._rows):
            rows[:, -size:] = self._rows
            rows[fresh, -size:] = 0
        found = self._recall.rows(rows)
        self._next = found[:, -size:]
        return np.ascontiguousarray(found[:, :-size])

    def record(self, actions: np.ndarray) -> None:
        self._rows = self._next
        self._rows[:, -actions.shape[-1] :] = actions

    @property
    def estimates(self) -> dict[str, Any]:
        """NaN before the first step."""
        values = self._rows[:, : len(self._estimated)] + (0 if self._rows.any() else np.nan)
        return dict(zip(self._estimated, values[0].tolist() if len(values) == 1 else values.T, strict=True))
