"""A guard that predicts with a task's problem."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from ...codegen.statements import within
from ...explicit.guard.model import GuardModel, Limit, Seen
from ...problem import transcription
from ...problem.arguments.levels import nearest_levels
from ...problem.control_limits import on_control_alone, within_limits
from ...problem.forecast import interpolated
from ...problem.symbols import column, named_symbols
from ...problem.symmetry.reduction import reduce_by
from ..agent.estimation import readings_of
from ..agent.stages import Options, TaskMapping, filter_for, sampled
from ..simulator import Description
from ..task import Task
from .limits import excesses_of, in_terms_of, influencing

_PREVIEW = (0, 1 / 8, 1 / 4, 1 / 2)  # of the time that the forecasts cover: where the backup sees them
_DOUBTED = 3.5  # standard deviations of an estimate
_SWEEPS = 6  # of Newton's steps onto a limit: enough to reach it from far outside


class ProblemModel(GuardModel):
    """Its state is the problem's, then the parameters, and the time that has passed since the forecasts were seen.

    Args:
        endings: conditions on symbols that have the names of the observation's entries.

    Attributes:
        unpredicted: equalities, terminal constraints, and endings that depend on more than the problem's variables.
    """

    def __init__(self, task: Task, about: Description, endings: Mapping[str, Any]) -> None:
        self._problem = problem = sampled(task, task.recipe.problem, about.h, "a guard")
        self._mapping = TaskMapping(task, about, None)
        self.actions, self.horizon = self._mapping.actions, _horizon(task, about.h)
        self.action_bounds, self.action_type = task.action_bounds, about.plant.action_type
        self.control_bounds = tuple(transcription.scaled_bounds(problem))
        self.remembers = not self._mapping.sees_last_control(problem)

        variables = column(self._mapping.situation({name: ca.SX.sym(name) for name in about.legend.names}))
        if task.sensing:
            self._filter = filter_for(self._mapping, task.problem, task.recipe, about, Options())
            self.remembers, self.memory, self.may_drop_out = True, self._filter.memory, self._mapping.sensor_entries()
            self.sees_limits, self.violations = False, list(transcription.violations(problem))
            variables = named_symbols([*problem.state_names, *problem.parameter_names])
        self._observed = {each.name(): i for i, each in enumerate(variables.elements()) if each.is_symbolic()}
        failures = excesses_of(endings)
        self._failures = [
            each for each in failures if {symbol.name() for symbol in ca.symvar(each[1])} <= set(self._observed)
        ]
        self.unpredicted = sorted({name for name, _ in failures} - {name for name, _ in self._failures})
        self.unpredicted += [
            each.name for each in problem.constraints if not each.soft and (each.equality or each.terminal)
        ]
        names, on_control = transcription.constraint_names(problem, "inequality"), on_control_alone(problem)
        self._rows = transcription.step_inequalities(problem)
        self.limits = [Limit(names[i], bool(on_control[i])) for i in self._rows]
        self.limits += [Limit(name) for name, _ in self._failures]
        rates = transcription.rate_limits(problem, *transcription.symbols(problem)[:2])
        self.limits += [Limit("the controls' rates", on_control=True)] * len(rates)
        self._choose_inputs()

    def _choose_inputs(self) -> None:
        """The coordinates that can affect a limit. Mirrors are left out, as the backup would jump across them."""
        problem, names = self._problem, (*self._problem.state_names, *self._problem.parameter_names)
        point = dict(zip(names, named_symbols(names).elements(), strict=True))
        ended_by = {names[self._observed[each.name()]] for _, excess in self._failures for each in ca.symvar(excess)}
        symmetries = [each for each in problem.symmetries if each.fixed(point) or not each.walls(point)]
        if any(ended_by & set(each.fixed(point)) for each in symmetries):  # the endings need not be symmetric
            symmetries = []
        reduction = reduce_by(symmetries, problem.state_names, problem.control_names, problem.parameter_names, None)
        self._maps, knots = reduction.maps, problem.forecast.knots

        state, control = ca.SX.sym("state", len(names) + 1), ca.SX.sym("control", self.actions)
        end = self.move(state, control)
        matter = influencing(self.excesses(state, control, end), state, end)
        coordinates = self._maps["reduce"](*self._parts(state)[:2])
        used = np.flatnonzero(ca.which_depends(coordinates, matter, 1, True)).tolist() if matter.numel() else []
        times = np.array(problem.forecast.times or [0])
        shown = {f"[{np.abs(times - share * times[-1]).argmin()}]" for share in _PREVIEW}
        self._features = [i for i in used if reduction.coordinates[i] not in knots]
        self._preview = [i for i in used if i not in self._features and reduction.coordinates[i].endswith(tuple(shown))]

    def _parts(self, state: ca.SX) -> list[ca.SX]:
        """The problem's state, its parameters as they were seen, and the time since."""
        return ca.vertsplit(state, [0, len(self._problem.state_names), state.numel() - 1, state.numel()])

    def _forecasts(self, state: ca.SX, later: float = 0) -> list[ca.SX]:
        _, parameters, time = self._parts(state)
        knots, times = (
            parameters.elements()[transcription.own_parameters(self._problem) :],
            self._problem.forecast.times,
        )
        firsts = range(0, len(knots), max(1, len(times)))
        return [interpolated(times, knots[first : first + len(times)], time + later) for first in firsts]

    def _own(self, state: ca.SX) -> list[ca.SX]:
        return self._parts(state)[1].elements()[: transcription.own_parameters(self._problem)]

    def _situation(self, state: ca.SX) -> tuple[ca.SX, ca.SX]:
        """As it would be observed then, if the forecasts came true."""
        ahead = zip(*(self._forecasts(state, time) for time in self._problem.forecast.times), strict=True)
        return self._parts(state)[0], column([*self._own(state), *(knot for each in ahead for knot in each)])

    def _unscaled(self, control: ca.SX) -> ca.SX:
        return transcription.unscaled(self._problem.control_range, control)

    def _scaled(self, control: ca.SX) -> ca.SX:
        lower, upper = self._problem.control_range
        return (2 * control - ca.DM(lower + upper)) / ca.DM(upper - lower)

    def state(self, seen: Seen, last_action: ca.SX) -> ca.SX:
        state, parameters = self._mapping.situation(seen)
        if self.remembers:
            state = transcription.with_last(self._problem, state, self._mapping.control_of(seen, last_action))
        return column([state, parameters, 0])

    def estimated(self, seen: Seen, last_action: ca.SX, started: Any, memory: ca.SX) -> tuple[ca.SX, ca.SX, Any]:
        """A limit is doubted by what the estimate's error does to it: now, or in the time that a backup needs."""
        state, task = self.state(seen, last_action), self._mapping.task
        if not task.sensing:
            return super().estimated(seen, last_action, started, memory)
        control, readings = self._mapping.control_of(seen, last_action), readings_of(task._readings(seen))
        memory = self._filter.updated(memory, started, control, readings, self._parts(state)[1])
        mean, root = self._filter.belief(memory)[:2]
        state, unknowns = column([mean, state[mean.numel() :]]), self._filter.unknowns
        end = ca.SX.sym("end", state.numel())
        slopes = ca.jacobian(self.excesses(state, self._scaled(control), end), end[: mean.numel()])
        slopes = ca.substitute(slopes, end, state) @ ca.diag(ca.DM(unknowns.spans))
        now, later = (
            ca.sum2((slopes @ each) ** 2) for each in (root, ca.DM(unknowns.spreading(self.horizon // 2)) @ root)
        )
        return state, memory, _DOUBTED * ca.sqrt(ca.fmax(now, later))

    def applied(self, control: ca.SX) -> ca.SX:
        if not (levels := self._problem.levels):
            return control
        return self._scaled(nearest_levels(levels, self._problem.control_names, self._unscaled(control)))

    def move(self, state: ca.SX, control: ca.SX) -> ca.SX:
        problem, (own, parameters, time) = self._problem, self._parts(state)
        known = column([*self._own(state), *self._forecasts(state), *self._forecasts(state, problem.h)])
        end = transcription.step(problem)(own, self._unscaled(control), known)[0]
        return column([end, parameters, time + problem.h])

    def excesses(self, state: ca.SX, control: ca.SX, end: ca.SX) -> ca.SX:
        known = column([*self._own(state), *self._forecasts(state), *self._forecasts(end)])
        first, last = self._parts(state)[0], self._parts(end)[0]
        rows = transcription.step_constraints(self._problem, first, self._unscaled(control), last, known).elements()
        variables = column(self._situation(end)).elements()
        seen = {name: variables[i] for name, i in self._observed.items()}
        ended = [in_terms_of(excess, seen) for _, excess in self._failures]
        rates = transcription.rate_limits(self._problem, first, self._unscaled(control))
        return column([*rows[: len(self._rows)], *ended, *rates])

    def features(self, state: ca.SX) -> ca.SX:
        return self._coordinates(state, self._features)

    def preview(self, state: ca.SX) -> ca.SX:
        return self._coordinates(state, self._preview)

    def _coordinates(self, state: ca.SX, which: list[int]) -> ca.SX:
        coordinates = self._maps["reduce"](*self._situation(state))
        return column([coordinates[i] for i in which])

    def idle(self, seen: Seen) -> ca.SX:
        return self._mapping.idle(self._problem, seen)

    def control(self, seen: Seen, action: ca.SX) -> ca.SX:
        return self._scaled(self._mapping.control_of(seen, action))

    def action(self, seen: Seen, control: ca.SX) -> ca.SX:
        return column(self._mapping.task.action(seen, self._unscaled(control)))

    def wanted(self, state: ca.SX, outputs: ca.SX) -> ca.SX:
        return self._scaled(self._maps["restore"](*self._situation(state), self._unscaled(outputs)))

    def admissible(self, state: ca.SX, control: ca.SX) -> ca.SX:
        own = self._unscaled(control)
        limited = within_limits(self._problem, *self._situation(state), own, _SWEEPS)
        bounded = within(own, *self._problem.control_bounds)  # which rounding alone may move
        return ca.if_else(limited == bounded, control, self._scaled(limited))


def _horizon(task: Task, h: float) -> int:
    return round(task.problem.horizon * task.problem.h / h)
