"""What a filter estimates: parameters, the state, and offsets. With their scales, and whether sensors reveal them."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...codegen.statements import within
from ...common.checks import Flags, Floats, choice
from ...errors import InputError
from ...explicit.axes import spans_of, unfolded_bounds
from ...explicit.recipe import Recipe
from ...problem import transcription
from ...problem.problem import Problem
from ...problem.symbols import column, evaluate_rows
from ..declarations import Sensing

_SAMPLES, _TRACED = 64, 8  # points of the ranges; and those from which runs show what the sensors reveal
_EVEN = 12**-0.5  # the standard deviation of an even distribution, as a share of its span
_CONTROL_OFFSET, _READING_OFFSET = 0.05, 0.005  # the first standard deviation of each, as a share of the span
_WANDERING = 0.3  # of its span: how far a constant may move in a step, for the process noise
_KINEMATIC = 0.03  # the factor on the process noise of a position whose speed is a state, and of a reading's offset
_INVISIBLE = 1e-8  # of the largest singular value
_PART = 1e-3  # of an invisible direction, from which an unknown has a part in it


class Parts(NamedTuple):
    parameters: ca.SX
    state: ca.SX
    control_offsets: ca.SX  # for every control and every reading, though it may be 0
    reading_offsets: ca.SX


class Unknowns:
    """`problem` has steps of one sample, and `recipe` the ranges. Without `sensing`, the readings are the states.

    Attributes:
        motion: how far each unknown usually moves in a step. The process noise is a share of that.
        step: (unknowns, control, parameters) -> the next unknowns, and their slopes in units of the spans.
        sense: (unknowns, parameters) -> the readings, and their slopes for each span of an unknown.
    """

    def __init__(
        self, problem: Problem, recipe: Recipe, sensing: Sensing | None, estimated: Sequence[str], offset_free: bool
    ) -> None:
        self.problem, self._sensing, self.parameter_names = problem, sensing, tuple(estimated)
        own, self._states = transcription.own_parameter_names(problem), transcription.own_state_names(problem)
        if estimated and not own:
            raise InputError(f"estimate names parameters of the problem, and {problem.name!r} has none")
        self.parameter_indices = [own.index(choice("parameter", name, own)) for name in estimated]
        self.reading_names = sensing.names if sensing else self._states
        self.reading_bounds = sensing.bounds if sensing else np.outer([-np.inf, np.inf], np.ones(len(self._states)))
        self._take_ranges(recipe)
        self._offset_controls: list[int] = []
        self._offset_readings: list[int] = []
        self._assemble()
        if offset_free:
            self._choose_offsets()
            self._assemble()

    def _take_ranges(self, recipe: Recipe) -> None:
        problem, ranged, rng = self.problem, recipe.problem, np.random.default_rng(0)
        known, bounds = (*ranged.state_names, *ranged.parameter_names), unfolded_bounds(ranged, recipe.grid)
        points = np.vstack([bounds.mean(axis=0), rng.uniform(bounds[0], bounds[1], (_SAMPLES, bounds.shape[1]))])
        lifted = dict(zip(known, np.hstack(evaluate_rows(ranged.functions["lift"], points)).T, strict=True))
        states, parameters = (
            np.array([lifted.get(name, np.zeros(len(points))) for name in names]).reshape(-1, len(points)).T
            for names in (problem.state_names, problem.parameter_names)
        )
        lowest, highest = problem.control_range
        controls = rng.uniform(lowest, highest, (len(points), len(problem.control_names)))
        controls[0] = problem.control_range.mean(axis=0)
        self._samples = states, controls, parameters  # the first is the middle

        spans = dict(zip(known, spans_of(ranged, recipe.grid).tolist(), strict=True))
        if pinned := [name for name in self.parameter_names if not spans.get(name)]:
            raise InputError(f"to be estimated, {pinned[0]} needs a range in the grid")
        self._parameter_spans = np.array([spans[name] for name in self.parameter_names])
        self._state_spans = np.array([spans.get(name) or max(spans.values()) or 1.0 for name in self._states])
        by_name = dict(zip(recipe.grid, bounds.T.tolist(), strict=True))
        self._parameter_bounds = [by_name.get(name, (-np.inf, np.inf)) for name in self.parameter_names]

    @property
    def has_offsets(self) -> bool:
        return bool(self._offset_controls or self._offset_readings)

    def parts(self, unknowns: ca.SX) -> Parts:
        sizes = len(self.parameter_names), len(self._states), len(self._offset_controls), len(self._offset_readings)
        parameters, state, *offsets = ca.vertsplit(unknowns, np.cumsum([0, *sizes]).tolist())
        controls = _spread_out(offsets[0], self._offset_controls, len(self.problem.control_names))
        return Parts(
            parameters, state, controls, _spread_out(offsets[1], self._offset_readings, len(self.reading_names))
        )

    def with_estimates(self, estimates: ca.SX, parameters: ca.SX) -> ca.SX:
        changed = dict(zip(self.parameter_indices, estimates.elements(), strict=True))
        return column([changed.get(i, value) for i, value in enumerate(parameters.elements())])

    def first_guess(self, parameters: ca.SX) -> ca.SX:
        offsets = np.zeros(len(self._offset_controls) + len(self._offset_readings))
        observed = [parameters[i] for i in self.parameter_indices]
        return column([*observed, self._samples[0][0, : len(self._states)], *offsets])

    def within_ranges(self, unknowns: ca.SX, parameters: ca.SX) -> ca.SX:
        """Of the parameters. A guess beyond its range shows that the range, a default perhaps, is not meant for it."""
        entries = unknowns.elements()
        for place, (i, (low, high)) in enumerate(zip(self.parameter_indices, self._parameter_bounds, strict=True)):
            guess = parameters[i]
            near_guess = within(entries[place], ca.fmin(guess / 4, 4 * guess), ca.fmax(guess / 4, 4 * guess))
            is_beyond = ca.logic_or(guess < low, guess > high)
            entries[place] = ca.if_else(is_beyond, near_guess, within(entries[place], low, high))
        return column(entries)

    def _assemble(self) -> None:
        problem, controls, readings = self.problem, self._offset_controls, self._offset_readings
        offset_names = [*(problem.control_names[i] for i in controls), *(self.reading_names[i] for i in readings)]
        self.names = (*self.parameter_names, *self._states, *(f"offset of {name}" for name in offset_names))
        self.is_state = np.isin(self.names, self._states)
        reading_spans = self.reading_spans[readings] if readings else np.empty(0)
        groups = (
            self._parameter_spans,
            self._state_spans,
            np.ptp(problem.control_range, axis=0)[controls],
            reading_spans,
        )
        self.spans, sizes = np.concatenate(groups), list(map(len, groups))
        self.first_spread = self.spans * np.repeat([_EVEN, _EVEN, _CONTROL_OFFSET, _READING_OFFSET], sizes)

        z, (_, u, observed) = ca.SX.sym("unknowns", len(self.names)), transcription.symbols(problem)
        parts, scale = self.parts(z), ca.diag(ca.DM(self.spans))
        control, p = u + parts.control_offsets, self.with_estimates(parts.parameters, observed)
        x = column([parts.state, control]) if problem.remembered else parts.state
        moved = transcription.step(problem)(x, control, transcription.known_at(problem, p, 0))[0][: len(self._states)]
        end = column([parts.parameters, moved, *z.elements()[sum(sizes[:2]) :]])
        read = (self._sensing.readings(problem, x, p) if self._sensing else parts.state) + parts.reading_offsets
        for name, symbol in zip(self.parameter_names, parts.parameters.elements(), strict=True):
            if not ca.depends_on(column([moved, read]), symbol):
                raise InputError(f"{name} cannot be estimated, since the dynamics do not depend on it")
        slopes = ca.diag(ca.DM(1 / self.spans)) @ ca.jacobian(end, z) @ scale
        self.step = ca.Function("step", [z, u, observed], [end, slopes], {"cse": True})
        self.sense = ca.Function("sense", [z, observed], [read, ca.jacobian(read, z) @ scale])

        points = self._points()
        changes = evaluate_rows(self.step, points, *self._samples[1:])[0] - points
        usual = np.minimum(_usual_size(changes), self.spans)
        wandering = self.spans * np.repeat([_WANDERING, 0, _WANDERING, _KINEMATIC * _WANDERING], sizes)
        self.motion = np.where(self.is_state, np.maximum(usual, _PART * self.spans), wandering)
        self.motion[np.isin(self.names, _kinematic_states(problem))] *= _KINEMATIC
        if not self.has_offsets:
            slopes = self._slopes(points, *self._samples[1:])[1]
            self.reading_spans: Floats = _usual_size(np.linalg.norm(slopes, axis=2)) + 1e-30

    def _points(self) -> Floats:
        """The samples, as unknowns."""
        states, _, parameters = self._samples
        known = np.hstack([parameters[:, self.parameter_indices], states[:, : len(self._states)]])
        return np.pad(known, [(0, 0), (0, len(self.names) - known.shape[1])])

    def _slopes(self, points: Floats, controls: Floats, parameters: Floats) -> tuple[Floats, Floats]:
        """A matrix for each row: of the step, and of the readings."""
        found = evaluate_rows(self.step, points, controls, parameters), evaluate_rows(self.sense, points, parameters)
        moving, read = (each[1].reshape(len(points), len(self.names), -1).transpose(0, 2, 1) for each in found)
        return np.nan_to_num(moving, posinf=0, neginf=0), np.nan_to_num(read, posinf=0, neginf=0)

    def _middle_slopes(self) -> tuple[Floats, Floats]:
        moving, read = self._slopes(*(each[:1] for each in (self._points(), *self._samples[1:])))
        return moving[0], read[0]

    def spreading(self, steps: int) -> Floats:
        """The matrix by which a small error in the middle of the ranges has grown after so many steps."""
        return np.linalg.matrix_power(self._middle_slopes()[0], steps)

    def hidden(self) -> list[str]:
        """Those that can change without any reading's changing, in each of several short runs."""
        points, controls, parameters = (each[1 : 1 + _TRACED] for each in (self._points(), *self._samples[1:]))
        passed_on, rows = np.eye(len(self.names)), []
        for step in range(max(2 * len(self.names), 20)):
            changing = np.roll(controls, step, axis=0)
            moving, read = self._slopes(points, changing, parameters)
            rows.append(read @ passed_on)
            points, passed_on = evaluate_rows(self.step, points, changing, parameters)[0], moving @ passed_on
        is_hidden = np.all([_has_part_in_null_space(each) for each in np.concatenate(rows, axis=1)], axis=0)
        return np.array(self.names)[is_hidden].tolist()

    def _choose_offsets(self) -> None:
        """As many as there are readings, so that at rest none differs from its prediction (Pannocchia and Rawlings).

        They go on the controls, and then on the readings that the costs care least for; each only if at rest it can
        be told from all else. So the readings that matter come to rest where the model would.
        """
        plain, count = len(self.names), len(self.reading_names)
        order = np.argsort(self._importance(), kind="stable").tolist()
        self._offset_controls, self._offset_readings = list(range(len(self.problem.control_names))), order
        self._assemble()
        moving, read = self._middle_slopes()
        change = (moving - np.eye(len(moving))) * (self.spans / self.motion)[:, np.newaxis]
        at_rest, chosen = np.vstack([change, read / self.reading_spans[:, np.newaxis]]), list(range(plain))
        for i in range(plain, len(self.names)):
            if len(chosen) + 1 <= len(self._states) + count and _rank(at_rest[:, [*chosen, i]]) > _rank(
                at_rest[:, chosen]
            ):
                chosen.append(i)
        controls = len(self._offset_controls)
        self._offset_controls = [i - plain for i in chosen[plain:] if i < plain + controls]
        self._offset_readings = [order[i - plain - controls] for i in chosen[plain:] if i >= plain + controls]

    def _importance(self) -> Floats:
        """For each reading: how much the costs change as it runs through its span."""
        x, u, p = transcription.symbols(self.problem)
        gradients = ca.Function(
            "gradients", [x, u, p], [ca.jacobian(self.problem.functions["running_cost"](x, u, p), x)]
        )
        found = evaluate_rows(gradients, *self._samples)[0].reshape(len(self._samples[0]), x.numel(), -1)
        costs = np.nan_to_num(found[:, : len(self._states)]) * self._state_spans[:, np.newaxis]
        slopes = self._slopes(self._points(), *self._samples[1:])[1][:, :, self.is_state]
        return np.abs(slopes @ costs).sum(axis=2).mean(axis=0) / self.reading_spans


def _kinematic_states(problem: Problem) -> list[str]:
    """Those whose rate is just another state. If they are off, the fault is in that one."""
    x, u, p = transcription.symbols(problem)
    rates = zip(problem.state_names, problem.functions["dynamics"](x, u, p).elements(), strict=True)
    return [] if problem.discrete else [name for name, rate in rates if rate.is_symbolic() and ca.depends_on(rate, x)]


def _spread_out(values: ca.SX, places: list[int], count: int) -> ca.SX:
    by_place = dict(zip(places, values.elements(), strict=True))
    return column([by_place.get(i, 0) for i in range(count)])


def _usual_size(rows: Floats) -> Floats:
    return np.median(np.abs(np.nan_to_num(rows, posinf=0, neginf=0)), axis=0)


def _rank(matrix: Floats) -> int:
    return int(np.linalg.matrix_rank(matrix, tol=1e-4))


def _has_part_in_null_space(matrix: Floats) -> Flags:
    """Rows weigh the same, since an unstable plant's grow."""
    matrix = np.nan_to_num(matrix, posinf=0, neginf=0).clip(-1e100, 1e100)
    _, values, directions = np.linalg.svd(matrix / (np.linalg.norm(matrix, axis=1, keepdims=True) + 1e-300))
    return np.linalg.norm(directions[values <= _INVISIBLE * values[0]], axis=0) > _PART
