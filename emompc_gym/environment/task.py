"""The seam between a plant and a multiobjective optimal control problem (MOCP)."""

import copy
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..common.checks import Floats, choice, flag, whole
from ..errors import InputError, LibraryError
from ..explicit.axes import completed, unit_ranges
from ..explicit.fitted.settings import FIT_OPTIONS
from ..explicit.methods import MOST_GRIDDED
from ..explicit.pipeline import Stage
from ..explicit.recipe import Recipe
from ..problem.accuracy import warn_if_inaccurate
from ..problem.analysis.defects import warn_if_undefined
from ..problem.comparison import differences
from ..problem.problem import Problem, check_problem
from ..problem.symbols import column, evaluate_rows
from ..problem.transcription import own_state_names, resting_control
from .declarations import Seen, Sensing

_USUAL_ERROR, _USUAL_NODES = 0.01, 5000  # of a library that is left to an adaptive build
_GRID_FIRST = 2  # ranges, up to which a grid is quick and usually good
_OF_A_FIT = set(FIT_OPTIONS) - {"tolerance"}
_OF_A_GRID = {"tolerance", "max_nodes", "interpolation", "warm_start", "dial", "targets", "epsilon", "d_e"}


class Task:
    """How a problem reads a plant's observation, and makes its action. See docs/own-plant.md.

    As it is, it suits a problem whose states and parameters are named as entries of the observation, and whose controls
    are the plant's inputs. For any other, override `situation` or `action`.

    Args:
        problem: the `Problem` that the controller solves.
        grid: where the problem's coordinates lie, as the grid of its library; by default -1 to 1 in each. With ranges
            {"from": a, "to": b} alone, the build chooses the kind of library by its results. With nodes it is a grid.
        options: further arguments of the library's `Recipe`.

    Attributes:
        episodes: max_steps, start, parameters and forecast, for the runs in which a library is fitted.
    """

    plans_in_time = True  # whether the problem's steps are spans of time, so that a plan can be followed and shifted
    needs_check = True  # whether a library that is built for it then gets a verdict in closed loop
    gains_by_schedules = False  # whether some schedule along its course is clearly better than any constant rho
    episodes: Mapping[str, Any] = {}
    action_bounds: tuple[Any, Any] = (-1, 1)
    sensing: Sensing | None = None  # if the observation holds readings in the state's place, and the agent estimates it
    is_relaxed = False  # whether controls may lie between their levels, as they do while a library is trained
    _recipe_is_derived = False  # from its grid and options, and not a subclass's own

    def __init__(self, problem: Problem, grid: Mapping[str, Any] | None = None, **options: Any) -> None:
        self.problem, self._options = check_problem(problem), options
        self._grid, self._has_ranges = unit_ranges(problem) if grid is None else grid, grid is not None
        if problem.unsettled:
            self.problem = self._recipe(options).problem

    def situation(self, seen: Seen) -> tuple[Any, Any]:
        """Translate the observation for the problem.

        Args:
            seen: the observation's symbols, by name.

        Returns:
            The problem's state and its parameters, as two lists of expressions. The state may leave out the last
            controls, which the agent then remembers.
        """
        if self.sensing:
            return [0] * len(own_state_names(self.problem)), [seen[name] for name in self.problem.parameter_names]
        states, remembered = self.problem.state_names, self.problem.remembered
        groups = states[:-remembered] if remembered and states[-1] not in seen else states, self.problem.parameter_names
        state, parameters = ([seen[choice("observation", name, seen)] for name in names] for names in groups)
        return state, parameters

    def _readings(self, seen: Seen) -> list[ca.SX]:
        """Of its `sensing`."""
        return [seen[name] for name in (self.sensing.names if self.sensing else ())]

    def grip_stage(self, grip: float | None, is_estimated: bool, delay: int, h: float) -> Stage | None:
        """For a task that reads `seen["grip"]` if it is there: the stage that supplies that."""
        return None

    def _relaxed(self) -> "Task":
        if not self.problem.levels:
            return self
        twin = copy.copy(self)
        twin.is_relaxed = True
        return twin

    def action(self, seen: Seen, control: ca.SX) -> Any:
        """Translate the problem's control for the plant. By default its bounds become -1 and 1.

        Args:
            seen: the observation's symbols, by name.
            control: (inputs,), in the problem's own units.

        Returns:
            The action, with an expression for each of the plant's inputs.
        """
        lower, upper = self.problem.control_bounds
        return (2 * control - (lower + upper)) / (upper - lower)

    def safety_filter(self, seen: Seen, control: ca.SX) -> Any:
        """Overrule the plan, unless an agent is made with `safety_filter=False`. By default it changes nothing.

        Args:
            seen: the observation's symbols, by name.
            control: the planned one, (inputs,) in the problem's own units.

        Returns:
            The control to apply in its place.
        """
        return control

    def after(self, seen: Seen, actions: Sequence[ca.SX], h: float) -> Seen | None:
        """Predict the observation, for an agent with a delay.

        Args:
            seen: the present observation's symbols, by name.
            actions: those that are still on their way, oldest first.
            h: for how long each acts.

        Returns:
            By name, the entries that will have changed. By default None, and the problem's own model predicts its
            state.
        """
        return None

    @functools.cached_property
    def recipe(self) -> Recipe:
        """The `Recipe` of a library that fits. Where the kind is left open, a build may deliver the other."""
        recipe, self._recipe_is_derived = self._recipe(self._options), True
        warn_if_undefined(recipe.problem, self._checked_box(recipe), stacklevel=4)  # whoever makes the environment
        warn_if_inaccurate(recipe.problem, recipe.grid.sample(32), stacklevel=4)
        return recipe

    def _checked_box(self, recipe: Recipe) -> Floats:
        """The ranges. If there are none, a given start says more than the default ones."""
        if self._has_ranges or self.episodes.get("start") is None:
            return recipe.grid.bounds
        parameters = evaluate_rows(self.problem.functions["lift"], recipe.grid.bounds[[1, 1]])[1]
        if (given := self.episodes.get("parameters")) is not None:
            parameters[:, : len(given)] = given
        return evaluate_rows(self.problem.functions["reduce"], np.tile(self.episodes["start"], (2, 1)), parameters)[0]

    def recipe_with(self, **changes: Any) -> Recipe:
        """That recipe with other arguments. A grid's settings keep bare ranges from being fitted."""
        usual = self.recipe
        if self._recipe_is_derived and "grid" not in changes:
            return self._recipe(self._options | changes)
        return usual.replace(**changes)

    def recipes(self, **changes: Any) -> list[Recipe]:
        """That recipe; and if the kind is left open, one of the other kind, in the order to try them in."""
        usual = self.recipe_with(**changes) if changes else self.recipe
        ranges = self._open_ranges(self._options | changes) if self._recipe_is_derived and "grid" not in changes else 0
        if usual.fit or not (ranges and self.needs_check):
            return [usual]
        fitted = self.recipe_with(**changes, kind="fitted")
        return [usual, fitted] if ranges <= _GRID_FIRST else [fitted, usual]

    def _axes(self) -> list[Any]:
        grid = completed(self.problem, self._grid)
        return list(grid.values()) if isinstance(grid, Mapping) else []

    def _open_ranges(self, options: Mapping[str, Any]) -> int:
        """How many ranges there are; but 0 if the kind is decided, by its name, by nodes or by a grid's setting."""
        varying = [axis for axis in self._axes() if isinstance(axis, Mapping) or np.size(axis) > 1]
        is_decided = {"kind", *_OF_A_GRID} & set(options) or not all(map(_is_range, varying))
        return 0 if is_decided or not self.problem.state_names else len(varying)

    def _recipe(self, options: Mapping[str, Any]) -> Recipe:
        ranges, axes = self._open_ranges(options), self._axes()
        if options.get("kind") == "fitted" or ranges > MOST_GRIDDED or (ranges and _OF_A_FIT & set(options)):
            return Recipe(self.problem, self._grid, **{**self.episodes, **options, "kind": "fitted"})
        if not any(map(_is_range, axes)) or {"tolerance", "max_nodes"} & set(options):
            return Recipe(self.problem, self._grid, **options)
        start = math.prod(
            whole("nodes", axis.get("nodes", 3)) if isinstance(axis, Mapping) else np.size(axis) for axis in axes
        )
        budget = max(_USUAL_NODES, 2 * start) if start < 10**8 else None  # no build could be had, but NMPC needs none
        return Recipe(self.problem, self._grid, tolerance=_USUAL_ERROR, max_nodes=budget, **options)

    def misfits(self, recipe: Recipe) -> list[str]:
        """Why a library of that recipe cannot serve; empty if it can."""
        return differences(recipe.problem, self.problem, recipe.grid.bounds)


def _is_range(axis: Any) -> bool:
    return isinstance(axis, Mapping) and "nodes" not in axis


def with_preview(tasks: Mapping[str, Task], wanted: Task | str | None, preview: bool) -> Task | str | None:
    """What an agent's arguments `task` and `preview` ask for."""
    if not flag("preview", preview):
        return wanted
    if "preview" not in tasks:
        raise InputError(
            "this plant has no task named 'preview', as the race track and cruise control have; leave out preview=True"
        )
    if wanted not in (None, "preview"):
        raise InputError("preview=True chooses a task itself; leave out task")
    return "preview"


def choose_task(tasks: Mapping[str, Task], wanted: Task | str | None = None, recipe: Recipe | None = None) -> Task:
    """The one that is wanted, or else the first. Given a library's recipe, the first that it fits."""
    if wanted is None and not tasks:
        raise InputError(
            "this plant has no task, so no MOCP to solve; give it the method tasks. Someone else's environment "
            "needs continuous actions and a ProblemWrapper, or else an agent of your own"
        )
    chosen = [] if wanted is None else [wanted if isinstance(wanted, Task) else tasks[choice("task", wanted, tasks)]]
    reasons: list[tuple[bool, int, list[str]]] = []
    for task in chosen or tasks.values():
        found = [] if recipe is None else task.misfits(recipe)
        if recipe is None or not found:
            return task
        reasons.append((task.problem.name != recipe.problem.name, len(reasons), found))
    raise LibraryError(
        f"the library does not fit this environment: {'; '.join(min(reasons)[2])}. "
        "Leave out the library to have one built that fits"
    )


def situation_function(task: Task, names: Sequence[str], problem: Problem | None = None) -> ca.Function:
    """observation -> state, parameters. `names` are the observation's.

    Another `problem` than the task's sees the plant as that one does, and its controls mean the same.
    """
    observation = ca.SX.sym("observation", len(names))
    seen = dict(zip(names, observation.elements(), strict=True))
    situation = _whole_situation(task, seen) if problem is None else _situation_of(problem, task, seen)
    needed = [len((problem or task.problem).state_names), len((problem or task.problem).parameter_names)]
    if (given := [part.numel() for part in situation]) != needed:
        raise InputError(f"the task's state and parameters need {needed} entries, not {given}")
    return ca.Function("situation", [observation], situation)


def _whole_situation(task: Task, seen: Seen) -> list[ca.SX]:
    """Last controls that are not observed are constants in it."""
    problem, (state, parameters) = task.problem, map(column, task.situation(seen))
    if problem.remembered and state.numel() == len(own_state_names(problem)):
        state = column([state, resting_control(problem)])
    return [state, parameters]


def _situation_of(problem: Problem, task: Task, seen: Seen) -> list[ca.SX]:
    """By name, from those of the task's own problem or else from the observation. Forecasts are read at its times."""
    own = task.problem
    for kind in ("control_names", "objective_names"):
        if len(theirs := getattr(check_problem(problem), kind)) != len(ours := getattr(own, kind)):
            raise InputError(f"the problem needs {len(ours)} {kind[:-6]}s like ({', '.join(ours)}), not {len(theirs)}")
    values = column(_whole_situation(task, seen))
    known = dict(zip((*own.state_names, *own.parameter_names), values.elements(), strict=False))
    knots = column([known.pop(knot) for knot in own.forecast.knots])
    seen = {name: value for name, value in seen.items() if name not in own.forecast.knots}
    for i, time in enumerate(problem.forecast.times):
        known |= {
            f"{name}[{i}]": value
            for name, value in zip(own.forecast.names, own.forecast.at(knots, time).elements(), strict=True)
        }
    return _whole_situation(Task(problem), {**seen, **known})
