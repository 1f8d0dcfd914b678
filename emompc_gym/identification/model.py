"""A problem's model as a fit runs it: over steps of any length, with exact derivatives, and pulled towards a record.

Each row of a record first corrects the state by a gain times each reading's error, and then moves it on. With gains of
0 that is plain simulation. With a Kalman filter's it follows even an unstable plant, or one with poor parameters.
"""

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from ..codegen.jit import jit
from ..codegen.kernel import Kernel, call
from ..common.checks import Floats
from ..environment.agent.kalman import correction, predicted_root
from ..environment.declarations import Sensing
from ..errors import InputError
from ..problem import transcription
from ..problem.problem import Problem
from ..problem.symbols import column, compiled, named_symbols


class Model:
    """A row of a record has: the step's length, the `driven` values, the readings, and their weights, 0 if missing.

    Attributes:
        driven: the names of what a log must give: controls, forecasts, and parameters that are not fitted or pinned.
    """

    def __init__(self, problem: Problem, sensing: Sensing, fitted: Sequence[str], pinned: Mapping[str, float]) -> None:
        self.problem, self.sensors, self.fitted = problem, sensing.names, tuple(fitted)
        self.states, step = transcription.own_state_names(problem), ca.SX.sym("the step's length")
        x, theta = named_symbols(self.states), named_symbols(fitted)
        known = *transcription.own_parameter_names(problem), *problem.forecast.names
        given = {name: ca.SX.sym(name) for name in (*problem.control_names, *known)}
        given |= dict(zip(fitted, theta.elements(), strict=True)) | {name: ca.SX(pinned[name]) for name in pinned}
        u, present = (column([given[name] for name in names]) for names in (problem.control_names, known))
        moved, read = _moved(problem, x, u, present, step), sensing.of(column([x, present]))

        used = {symbol.name() for symbol in ca.symvar(column([moved, read]))}
        if idle := [name for name in fitted if name not in used]:
            raise InputError(f"{idle[0]} cannot be fitted, since neither the dynamics nor a sensor depends on it")
        self.driven = [name for name in given if name in used and name not in fitted]
        driven = column([given[name] for name in self.driven])
        self._move, self._read = (ca.Function("f", [x, theta, step, driven], [each]) for each in (moved, read))
        readings, weights = (ca.SX.sym(name, len(self.sensors)) for name in ("readings", "weights"))
        self._symbols = x, theta, step, driven, readings, weights
        self._sensitive, self._filtering = self._with_sensitivities(), self._with_filter()
        both = column([read, moved - x])
        self._resting = compiled([x, theta, step, driven], [both, ca.jacobian(both, x).T])

    def _with_sensitivities(self) -> Kernel:
        x, theta, step, driven, readings, weights = self._symbols
        unknowns, gains = column([theta, x]), ca.SX.sym("gains", x.numel(), len(self.sensors))
        state, errors = x, []
        for i, (reading, weight) in enumerate(zip(readings.elements(), weights.elements(), strict=True)):
            errors.append(ca.if_else(weight, self._read(state, theta, step, driven)[i] - reading, 0))
            state = state - gains[:, i] * errors[-1]
        end, weighted = self._move(state, theta, step, driven), weights * column(errors)
        slopes = ca.SX.sym("slopes", x.numel(), unknowns.numel())  # of the state, by the parameters and its first value
        chain = ca.vertcat(ca.SX.eye(unknowns.numel())[: theta.numel(), :], slopes)
        found = ca.horzcat(ca.jacobian(weighted, unknowns) @ chain, weighted)
        carried = [theta, end, ca.jacobian(end, unknowns) @ chain]
        return compiled([theta, x, ca.vec(slopes), step, driven, readings, weights, ca.vec(gains)], [*carried, found.T])

    def _with_filter(self) -> Kernel:
        """Its process noise is a share of how far the state moves, and of how far the usual inputs would move it."""
        x, theta, step, driven, readings, _ = self._symbols
        (root, probe), count = (
            (ca.SX.sym("root", x.numel(), x.numel()), ca.SX.sym("probe", x.numel())),
            len(self.sensors),
        )
        share, usual, noise = ca.SX.sym("share"), ca.SX.sym("usual", driven.numel()), ca.SX.sym("noise", count)
        read, moved = (each(x, theta, step, driven) for each in (self._read, self._move))
        sense = ca.Function("sense", [x, theta, step, driven], [read, ca.jacobian(read, x)])
        squares = (moved - x) ** 2 + ca.jacobian(moved, driven) ** 2 @ usual**2
        move = ca.Function("move", [x, theta, step, driven, usual], [moved, ca.jacobian(moved, x), ca.sqrt(squares)])

        state, corrected, gains = x, root, []
        for i, weight in enumerate(self._symbols[-1].elements()):
            expected, slopes = (each[i, :] for each in sense(state, theta, step, driven))
            gain, corrected, _ = correction(corrected, slopes / noise[i], weight)
            gains.append(gain / noise[i])
            state = state + gains[-1] * (readings[i] - expected)
        end, slopes, motion = move(state, theta, step, driven, usual)
        growth = ca.norm_2(slopes @ probe) + 1e-300
        carried = [theta, share, usual, noise, end, predicted_root(corrected, slopes, share * motion)]
        given = [theta, share, usual, noise, x, ca.vec(root), probe, *self._symbols[2:]]
        return compiled(given, [*carried, slopes @ probe / growth, *gains, ca.log(growth)])

    def errors(self, parameters: Floats, first: Floats, rows: Floats, gains: Floats | None) -> Floats:
        """(rows, sensors, ...): the weighted error's slopes by the parameters and the first state, and then itself."""
        count, unknowns = len(self.states), len(parameters) + len(first)
        gains = np.zeros((len(rows), count * len(self.sensors))) if gains is None else gains
        carried = np.concatenate([parameters, first, np.eye(count, unknowns, len(parameters)).ravel("F")])
        found = _scan(self._sensitive, carried, rows, gains, len(self.sensors) * (unknowns + 1))
        return found.reshape(len(rows), len(self.sensors), -1)

    def gains(self, parameters: Floats, first: Floats, rows: Floats, settings: Floats) -> tuple[Floats, Floats]:
        """For each row; and the logarithm of how much a small error grows in it, without them.

        `settings` are the share for the process noise, the usual size of each driven value, and each sensor's noise.
        """
        count = len(self.states)
        carried = np.concatenate([parameters, settings, first, np.diag(np.abs(first)).ravel(), np.ones(count)])
        found = _scan(self._filtering, carried, rows, np.zeros((len(rows), 0)), count * len(self.sensors) + 1)
        return np.ascontiguousarray(found[:, :-1]), found[:, -1]

    def at_rest(self, state: Floats, parameters: Floats, row: Floats) -> tuple[Floats, Floats]:
        """The readings and the change of the state in one row, and their slopes by the state."""
        found, count = self._resting(np.concatenate([state, parameters, row[: 1 + len(self.driven)]])), len(state)
        return found[: len(self.sensors) + count], found[len(self.sensors) + count :].reshape(-1, count)


def _moved(problem: Problem, x: ca.SX, u: ca.SX, present: ca.SX, step: ca.SX) -> ca.SX:
    forecasts = present.elements()[transcription.own_parameters(problem) :]
    parameters = transcription.parameters_within(problem, column([present, *forecasts]), 0)
    functions, state = transcription.differentiable(problem), column([x, u]) if problem.remembered else x
    if problem.discrete:
        return ca.if_else(step > 0, functions["dynamics"](state, u, parameters)[: x.numel()], x)
    return transcription.substep(functions, problem.integrator, state, u, lambda _: parameters, step)[0][: x.numel()]


def _scan(kernel: Kernel, carried: Floats, rows: Floats, more: Floats, width: int) -> Floats:
    """The kernel takes what is carried and a row of both arrays. It gives what is carried on, and a row of results."""
    found, given = np.empty((len(rows), width)), np.empty(len(carried) + rows.shape[1] + more.shape[1])
    _scan_rows(kernel.address, rows, more, found, given, np.pad(carried, (0, width)))
    return found


@jit
def _scan_rows(kernel: int, rows: Floats, more: Floats, found: Floats, given: Floats, results: Floats) -> None:
    size, width = len(results) - found.shape[1], rows.shape[1]
    for i in range(len(rows)):
        for j in range(size):
            given[j] = results[j]
        for j in range(width):
            given[size + j] = rows[i, j]
        for j in range(more.shape[1]):
            given[size + width + j] = more[i, j]
        call(kernel, (given, results))
        for j in range(found.shape[1]):
            found[i, j] = results[size + j]
