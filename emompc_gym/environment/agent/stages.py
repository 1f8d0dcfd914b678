"""The stages of an agent's pipeline. `_stages` is the one place that says which an agent has, and in which order."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...codegen.statements import within
from ...common.checks import choice, flag, whole
from ...errors import InputError
from ...explicit.fitted.dial import Dial
from ...explicit.law import ControlLaw
from ...explicit.pipeline import Pipeline, Signals, Stage
from ...explicit.recipe import Recipe
from ...problem import transcription
from ...problem.arguments.levels import nearest_levels
from ...problem.problem import Problem
from ...problem.symbols import column, named_symbols
from ..simulator import Description
from ..task import Seen, Task, situation_function
from .estimation import Estimator, Filter, KalmanFilter
from .unknowns import Unknowns

LONGEST_DELAY = 100
_NEWTON_STEPS = 6


class Options(NamedTuple):
    """An agent's arguments of these names."""

    safety_filter: bool = True
    delay: int = 0
    estimate: Sequence[str] | str = ()
    problem: Problem | None = None
    offset_free: bool = False
    estimator: KalmanFilter | None = None
    grip: float | None = None


class Basis(NamedTuple):
    """What an agent rests on, so that a verdict can set the online solver beside it on equal terms."""

    task: Task | None = None
    recipe: Recipe | None = None
    options: Options | None = None
    dial: Dial | None = None
    law: ControlLaw | None = None  # if the agent is no more than that within its pipeline


def pipeline_for(task: Task, about: Description, recipe: Recipe, options: Options | None = None) -> Pipeline:
    """`recipe` gives the ranges."""
    options = options or Options()
    first, options = _grip(task, about, options)
    supplied = [name for stage in first for name in stage.supplies]
    problem, mapping = options.problem or task.problem, TaskMapping(task, about, options.problem, supplied)
    if problem.remembered and not math.isclose(problem.h, about.h):
        raise InputError(f"a problem with a control rate needs the plant's h, {about.h:g}; not {problem.h:g}")
    stages = [*first, *_stages(mapping, problem, recipe, about, options)]
    names, action_type = about.legend.names, about.plant.action_type
    return Pipeline(problem, stages, names, mapping.actions, about.h, task.plans_in_time, action_type)


def _grip(task: Task, about: Description, options: Options) -> tuple[list[Stage], Options]:
    """The stage that supplies the grip, if one is asked for; and the options that are left for the others."""
    names = [options.estimate] if isinstance(options.estimate, str) else list(options.estimate or ())
    if options.grip is None and "grip" not in names:
        return [], options
    if stage := task.grip_stage(options.grip, "grip" in names, _delay(options), about.h):
        return [stage], options._replace(estimate=[name for name in names if name != "grip"])
    if options.grip is not None:
        raise InputError("grip is an input of the hot lap's agent, and this task has no such input")
    return [], options


def _delay(options: Options) -> int:
    return whole("delay, in steps,", options.delay, low=0, high=LONGEST_DELAY)


def _stages(
    mapping: "TaskMapping", problem: Problem, recipe: Recipe, about: Description, options: Options
) -> list[Stage]:
    task, delay = mapping.task, _delay(options)
    filters_state = bool(flag("offset_free", options.offset_free) or task.sensing or options.estimator)
    estimates = filters_state or bool(options.estimate)
    stages: list[Stage] = [mapping]
    if problem.levels and not task.is_relaxed:
        stages.append(Rounding(problem))
    if flag("safety_filter", options.safety_filter) and (safety_filter := SafetyFilter(mapping)).has_effect():
        stages.append(safety_filter)
    if delay or estimates or not mapping.sees_last_control(problem):
        stages.append(ActionHistory(mapping, problem, delay))
    if estimates:
        kalman = filter_for(mapping, problem, recipe, about, options)
        stages.append(Estimator(kalman, task, filters_state, mapping.sensor_entries()))
    if delay:
        stages.append(DelayCompensation(mapping, problem, about.h))
    return stages


def filter_for(
    mapping: "TaskMapping", problem: Problem, recipe: Recipe, about: Description, options: Options
) -> Filter:
    task, sensing, own_states = mapping.task, mapping.task.sensing, transcription.own_state_names
    if sensing and (own_states(problem), problem.forecast.names) != (
        own_states(task.problem),
        task.problem.forecast.names,
    ):
        raise InputError("with sensors, another problem needs the states and the forecasts of the environment's")
    estimated = [options.estimate] if isinstance(options.estimate, str) else list(dict.fromkeys(options.estimate or ()))
    unknowns = Unknowns(sampled(task, problem, about.h, "an estimate"), recipe, sensing, estimated, options.offset_free)
    seen = {name: ca.SX.sym(name) for name in mapping.names}
    readings = task._readings(seen) if sensing else mapping.situation(seen)[0].elements()[: len(unknowns.reading_names)]
    noise = np.array([about.noise.get(each.name(), 0) if each.is_symbolic() else 0 for each in readings], float)
    return Filter(unknowns, np.where(noise > 0, noise, sensing.noise if sensing else 0), options.estimator)


class TaskMapping(Stage):
    """The task: from the observation to the problem's situation, and from its control to the action."""

    def __init__(self, task: Task, about: Description, problem: Problem | None, supplied: Sequence[str] = ()) -> None:
        self.task, self.names, self.actions = task, (*about.legend.names, *supplied), len(about.plant.inputs)
        self._situation = situation_function(task, self.names, problem)

    def situation(self, seen: Seen) -> tuple[ca.SX, ca.SX]:
        return self._situation(column(list(seen.values())))

    def sensor_entries(self) -> list[str]:
        """The entries of the observation that only sensors' readings depend on."""
        seen = {name: ca.SX.sym(name) for name in self.names}
        readings, parameters = column(self.task._readings(seen)), self.situation(seen)[1]
        return [
            name for name, each in seen.items() if ca.depends_on(readings, each) and not ca.depends_on(parameters, each)
        ]

    def sees_last_control(self, problem: Problem) -> bool:
        """Or needs none. One that is not observed is a constant in the situation."""
        state = self._situation(named_symbols(self.names))[0]
        return not (problem.remembered and transcription.last_control(problem, state).is_constant())

    def idle(self, problem: Problem, seen: Seen) -> ca.SX:
        """The action until an episode's first arrives. A last control that is observed holds."""
        if problem.remembered and self.sees_last_control(problem):
            return column(self.task.action(seen, transcription.last_control(problem, self.situation(seen)[0])))
        return column(np.clip(np.zeros(self.actions), *self.task.action_bounds))

    def sense(self, signals: Signals, memory: ca.SX) -> ca.SX:
        signals.state, signals.parameters = self.situation(signals.seen)
        return memory

    def act(self, signals: Signals, memory: ca.SX) -> ca.SX:
        action = column(self.task.action(signals.seen, signals.control))
        if action.numel() != self.actions:
            raise InputError(f"the task's action needs {self.actions} entries, one an input, not {action.numel()}")
        signals.action = within(action, *self.task.action_bounds)
        return memory

    def control_of(self, seen: Seen, action: ca.SX) -> ca.SX:
        """The control that gives this action: by Gauss-Newton, whose first step is exact for the usual map."""
        control, (lower, upper) = named_symbols(self.task.problem.control_names), self.task.problem.control_bounds
        given = column(self.task.action(seen, control))
        slope, found = ca.jacobian(given, control), ca.SX((lower + upper) / 2)
        better = control + ca.solve(slope.T @ slope, slope.T @ (action - given))
        for _ in range(1 if ca.is_linear(given, control) else _NEWTON_STEPS):
            found = within(ca.substitute(better, control, found), lower, upper)
        return found


class SafetyFilter(Stage):
    def __init__(self, mapping: TaskMapping) -> None:
        self._task, self._names = mapping.task, mapping.names

    def has_effect(self) -> bool:
        control, seen = named_symbols(self._task.problem.control_names), {name: ca.SX.sym(name) for name in self._names}
        filtered = column(self._task.safety_filter(seen, control))
        if filtered.numel() != control.numel():
            raise InputError(f"safety_filter must give {control.numel()} controls, not {filtered.numel()}")
        return not ca.is_equal(filtered, control)

    def act(self, signals: Signals, memory: ca.SX) -> ca.SX:
        signals.control = column(self._task.safety_filter(signals.seen, signals.control))
        return memory


class Rounding(Stage):
    """To the nearest level. Feedback makes up for what that leaves over."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def act(self, signals: Signals, memory: ca.SX) -> ca.SX:
        signals.control = nearest_levels(self._problem.levels, self._problem.control_names, signals.control)
        return memory


class ActionHistory(Stage):
    """The action that was applied last, and those that a delay holds back. It supplies an unseen last control."""

    needs_last_action = True

    def __init__(self, mapping: TaskMapping, problem: Problem, delay: int) -> None:
        self._mapping, self._problem, self.memory = mapping, problem, delay * mapping.actions

    def sense(self, signals: Signals, memory: ca.SX) -> ca.SX:
        mapping, problem = self._mapping, self._problem
        idle = mapping.idle(problem, signals.seen)
        stored = ca.vertsplit(column([memory, signals.last_action]), mapping.actions)
        signals.actions = [ca.if_else(signals.started, action, idle) for action in stored]
        signals.controls = [mapping.control_of(signals.seen, action) for action in signals.actions]
        if not mapping.sees_last_control(problem):
            signals.state = transcription.with_last(problem, signals.state, signals.controls[0])
        return column(signals.actions[1:])


class DelayCompensation(Stage):
    """It moves the observation and the situation on to the moment at which the next action takes effect."""

    def __init__(self, mapping: TaskMapping, problem: Problem, h: float) -> None:
        self._mapping, self._problem, self._h = mapping, problem, h

    def sense(self, signals: Signals, memory: ca.SX) -> ca.SX:
        later = self._mapping.task.after(signals.seen, signals.actions[1:], self._h)
        if later is None:
            self._predict_by_model(signals)
            return memory
        signals.seen = signals.seen | {choice("observation", k, signals.seen): value for k, value in later.items()}
        state, parameters = self._mapping.situation(signals.seen)
        signals.state = transcription.with_last(self._problem, state, signals.controls[-1])
        signals.parameters = column([signals.estimates.get(i, each) for i, each in enumerate(parameters.elements())])
        return memory

    def _predict_by_model(self, signals: Signals) -> None:
        problem, pending = sampled(self._mapping.task, self._problem, self._h, "delay"), signals.controls[1:]
        step, sources = transcription.step(problem), self._mapping.situation(signals.seen)[0].elements()
        for k, control in enumerate(pending):
            signals.state = step(signals.state, control, transcription.known_at(problem, signals.parameters, k))[0]
        signals.parameters = transcription.parameters_after(problem, signals.parameters, len(pending) * problem.h)
        # An observation that is a state moves with it.
        predicted = dict(zip(map(ca.SX.element_hash, sources), signals.state.elements(), strict=True))
        signals.seen = {name: predicted.get(value.element_hash(), value) for name, value in signals.seen.items()}


def sampled(task: Task, problem: Problem, h: float, purpose: str) -> Problem:
    """The problem with steps of the plant's sample time. Its forecasts stay at their times."""
    if not task.plans_in_time or (problem.discrete and not math.isclose(problem.h, h)):
        raise InputError(
            f"{purpose} needs a model of one sample, {h:g} long, and the steps of {problem.name!r} are not"
        )
    substeps = math.ceil(problem.substeps * h / problem.h - 1e-9)
    return problem.replace(h=h, substeps=substeps, forecast_times=problem.forecast.times or None)
