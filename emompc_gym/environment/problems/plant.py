"""A user's own problem as a plant."""

import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ...codegen.statements import Statement, Values
from ...common.checks import Floats
from ...errors import InputError, ModelWarning
from ...explicit.axes import spans_of
from ...problem import transcription
from ...problem.accuracy import settled
from ...problem.analysis.costs import LIMIT, cost_limit, worst_costs
from ...problem.arguments.levels import nearest_levels
from ...problem.problem import Problem, check_problem
from ...problem.symbols import column
from ..declarations import Meter, Named, Seen, Sensor, declared
from ..episode import Episode, Score
from ..plant import Plant, Routines
from ..task import Task
from ..variations import Now

_FINE = 1e-4  # of a control's range: steps that an action must be able to take
_NOISE = 0.005  # of a state's range, at sensor_noise=1

Endings = Callable[[Mapping[str, Any]], Values]


def factor_on(parameter: str) -> str:
    """The plant's name for that mismatch. A user's name alone might be one of the simulator's."""
    return f"the parameter {parameter}".replace("@", " at ")


class ProblemPlant(Plant):
    """Its states are the problem's, and then its parameters. They go by number, since users' names may be any text.

    With forecasts there follows what is written before each step: their values at its start and its end, and the
    window that is seen after it. A single environment writes those itself, and draws its own starts.

    Args:
        truth: a problem whose dynamics it follows in place of the task's.
        columns: for a batch, the table of `starts.tabulate`.
    """

    report: Mapping[str, type] = {"violation": float}
    ruled_by_problem = True

    def __init__(
        self, task: Task, max_steps: int, truth: Any, endings: Endings | None, columns: Mapping[str, Floats]
    ) -> None:
        self.task, self.max_steps, problem = task, max_steps, task.problem
        if not (endings is None or callable(endings)):
            raise InputError(
                f"endings must be a function such as lambda now: {{'fell': now.z < 0}}, not {endings!r:.80}"
            )
        self._truth, self._endings, self._columns = _followed(task, truth), endings, columns
        self.name, self.h, self.score_names = problem.name, problem.h, problem.objective_names
        self.has_truth = truth is not None
        self.violation_totals = [f"violation_{i}" for i in range(len(transcription.violations(problem)))]
        self._point = [f"x_{i}" for i in range(len(problem.state_names) + len(problem.parameter_names))]
        self._passing = [f"passing_{i}" for i in range(2 * len(problem.forecast.names))]
        self._coming = [f"coming_{i}" for i in range(len(problem.forecast.knots))]
        self.states = [*self._point, *(["series"] if "series" in columns else []), *self._passing, *self._coming]
        self.action_type = _action_type(task.recipe.problem)
        self._worst = worst_costs(task.problem, *task.recipe.grid.bounds).astype(float)
        self.reward_limit = cost_limit(self._worst)
        self.inputs = [f"u_{i}" for i in range(len(problem.control_names))]
        self.parameters = list(map(factor_on, transcription.own_parameter_names(problem)))

    def state_of(self, rows: Floats) -> Floats:
        return rows[..., : len(self.task.problem.state_names)]

    def derived(self, now: Now) -> Values:
        problem, size = self._truth, len(self._truth.state_names)
        x, own = column([now[name] for name in self._point[:size]]), self._true_parameters(now)
        p = column([*own, *(now[each] for each in self._passing)])
        control = transcription.unscaled(problem.control_bounds, column([now[name] for name in self.inputs]))
        if not self.task.is_relaxed:
            control = nearest_levels(problem.levels, problem.control_names, control)
        if problem.remembered and now.action_delay:  # until the first action arrives, the last control holds
            control = ca.if_else(now.steps < now.action_delay, transcription.last_control(problem, x), control)
        end, costs, constraints = transcription.stage(problem)(x, control, p)

        names = *problem.state_names, *problem.parameter_names[: len(own)], *problem.forecast.names
        values = column([end, *own, *(now[each] for each in self._passing[len(self._passing) // 2 :])]).elements()
        ended = self._ended(dict(zip(names, values, strict=True)))
        if taken := {"diverged", "time_limit"} & set(ended):
            raise InputError(f"the ending {taken.pop()!r} is the environment's own; choose another name")
        is_last = ca.logic_any(column([now.steps + 1 >= now.max_steps, *ended.values()]))
        last_costs, last = (ca.if_else(is_last, part, 0) for part in transcription.terminal(problem)(end, p))
        each = column(list(transcription.violations(problem, constraints, last).values()))
        excess = ca.mmax(column([0, each]))
        if "invariants" in problem.functions:  # the solver does not see them, but a start may break them
            excess = ca.fmax(
                excess,
                ca.norm_inf(problem.functions["invariants"](end, transcription.parameters_within(problem, p, 1))),
            )
        finite = ca.logic_all(
            column([ca.fabs(end) <= LIMIT, ca.fabs(column([costs + last_costs, excess])) <= self.reward_limit])
        )
        return {
            "end": end,
            "costs": costs + last_costs,
            "excesses": each,
            "excess": excess,
            "finite": finite,
            "ended": ended,
        }

    def _true_parameters(self, now: Now) -> list[ca.SX]:
        believed = self._point[len(self._truth.state_names) :]
        return [now[name] * now[factor] for name, factor in zip(believed, self.parameters, strict=False)]

    def _ended(self, values: Values) -> dict[str, Any]:
        named: Any = Named(values)
        return dict(declared(self._endings, named, "endings")) if self._endings else {}

    def observed_endings(self) -> dict[str, Any]:
        """On symbols that have the names of the observation's entries."""
        problem = self.task.problem
        seen = {name: ca.SX.sym(name) for name in (*problem.state_names, *problem.parameter_names)}
        return self._ended(seen | {name: seen[f"{name}[0]"] for name in problem.forecast.names})

    def routines(self, now: Now) -> Routines:
        """The state moves with the totals, and so stays where it is if the step diverges."""
        if not self._columns:
            return Routines([], [])
        row, drawn = now.table_rows("row")[0], [name for name in self.states if name in self._columns]
        ahead = [*self._passing, *self._coming]
        start: list[Statement] = [
            {"row": now.first_row + ca.floor(now.uniform(0) * len(self._columns["x_0"]))},
            {name: row[name] for name in drawn if name not in ahead},
        ]
        if not ahead:
            return Routines(start, [])
        sample = ca.fmin(now.steps, len(self._columns["samples"]) - 1)
        return Routines(start, [{"row": now.first_row + now.series + sample}, {name: row[name] for name in ahead}])

    def table(self, course: None) -> Mapping[str, Floats]:
        return self._columns

    def observe(self, now: Now) -> Mapping[str, Sensor]:
        problem = self.task.problem
        names = (*problem.state_names, *problem.parameter_names)
        measured = len(transcription.own_state_names(problem))
        noises = _NOISE * spans_of(problem, self.task.recipe.grid) * (np.arange(len(names)) < measured)
        whole = {
            name: Sensor(now[own], -LIMIT, LIMIT, noise)
            for name, own, noise in zip(names, self._point, noises.tolist(), strict=True)
        }
        if not (sensing := self.task.sensing):
            return whole
        state = column([whole[name].value for name in problem.state_names])
        parameters = column([*self._true_parameters(now), *(whole[name].value for name in problem.forecast.knots)])
        values = sensing.readings(problem, state, parameters).elements()
        sensors = map(Sensor, values, *sensing.bounds.tolist(), sensing.noise.tolist())
        return dict(zip(sensing.names, sensors, strict=True)) | {name: whole[name] for name in problem.parameter_names}

    def rewards(self, now: Now) -> Values:
        """A step that fails pays for all that remain, so that breaking the simulation is no way out of the costs."""
        running, terminal = np.split(self._worst, 2)
        so_far = column([now[f"J_{i}"] for i in range(len(running))])
        each, left, failed = ca.fmax(running, so_far / ca.fmax(1, now.steps)), now.max_steps - now.steps, ca.SX(0)
        for name, condition in reversed(now.ended.items()):
            failed = ca.if_else(condition, name != "finished", failed)
        costs = ca.if_else(now.finite, now.costs + ca.if_else(failed, each * (left - 1), 0), each * left + terminal)
        return {f"J_{i}": -cost for i, cost in enumerate(costs.elements())}

    def endings(self, now: Now) -> Values:
        return {"diverged": ca.logic_not(now.finite), **now.ended}

    def totals(self, now: Now) -> Values:
        totals = {f"J_{i}": now[f"J_{i}"] + cost for i, cost in enumerate(now.costs.elements())}
        totals |= dict(zip(self.states, now.end.elements(), strict=False))
        totals |= {seen: now[name] for seen, name in zip(self._point[::-1], self._coming[::-1], strict=False)}
        for name, excess in zip(
            ["violation", *self.violation_totals], [now.excess, *now.excesses.elements()], strict=True
        ):
            totals[name] = ca.fmax(now[name], excess)
        return {name: ca.if_else(now.finite, value, now[name]) for name, value in totals.items()}

    def tasks(self) -> Mapping[str, Task]:
        return {self.name: self.task}

    def score(self, episode: Episode) -> Score:
        return Score(episode.objectives, {"violation": episode.info["violation"]})

    def meters(self) -> Mapping[str, Meter]:
        if self.task.sensing:
            return super().meters()
        return {
            name: meter._replace(predicted=functools.partial(self._predicted_cost, meter.objective))
            for name, meter in super().meters().items()
        }

    def _predicted_cost(self, objective: int, before: Seen, action: ca.SX, after: Seen) -> ca.SX:
        problem = self.task.problem
        state, parameters = map(column, self.task.situation(before))
        control = transcription.unscaled(problem.control_bounds, action)
        return transcription.stage(problem)(state, control, transcription.known_at(problem, parameters, 0))[1][
            objective
        ]

    def labels(self) -> tuple[Sequence[str], Sequence[str], Any]:
        return self.task.problem.state_names, self.task.problem.control_names, self.task.problem.control_bounds


def _action_type(problem: Problem) -> type:
    """Between bounds such as 0 and 1e6, all actions that count lie so near -1 that float32 cannot tell them apart."""
    bounds, used = problem.control_bounds, problem.control_range
    needed = _FINE * np.ptp(used, axis=0) / np.abs(used - bounds.mean(axis=0)).max(axis=0)
    if (needed < np.finfo(float).eps).any():
        i = int(needed.argmin())
        warnings.warn(
            f"the control_bounds of {problem.control_names[i]} are {bounds[0, i]:g} and {bounds[1, i]:g}, but only "
            f"{used[0, i]:g} to {used[1, i]:g} is of use. An action from -1 to 1 is too coarse for that; bring the "
            "far bound nearer",
            ModelWarning,
            stacklevel=4,  # whoever makes the environment
        )
    return np.float64 if (needed < np.finfo(np.float32).eps).any() else np.float32


def _followed(task: Task, truth: Any) -> Problem:
    """The task's problem, with the dynamics of `truth`."""
    problem = task.problem
    if truth is None:
        return problem
    for key in ("state_names", "control_names", "parameter_names", "h", "discrete"):
        if (theirs := getattr(check_problem(truth), key)) != (ours := getattr(problem, key)):
            raise InputError(f"the plant needs the problem's {key.replace('_', ' ')}, {ours}; not {theirs}")
    moved = truth.functions["dynamics"](*transcription.symbols(truth))[: len(transcription.own_state_names(truth))]
    mixed = problem.replace(**{"next_state" if truth.discrete else "dynamics": moved})
    mixed = mixed.replace(substeps="auto" if truth.unsettled else truth.substeps, integrator=truth.integrator)
    return settled(mixed, task.recipe.grid.sample(32))
