"""`fit_parameters`: from its arguments to a search, and from the search to a `Fit`."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..common.blas import one_blas_thread
from ..common.checks import Floats, choice, finite_array
from ..common.interrupts import interruptible
from ..environment.declarations import Sensing, Sensor, Sensors
from ..errors import InputError, ModelWarning
from ..files.tables.units import DURATIONS
from ..problem.problem import Problem, check_problem
from ..problem.transcription import own_parameter_names, own_state_names
from .logs import Log, Wanted, read_logs
from .model import Model
from .records import noise_of, records_of
from .result import Fit, Trace, indistinct_text
from .search import Ranges, Search, Solution
from .uncertainty import uncertainty_of

_HALVINGS, _ACCURATE = 5, 0.02  # of the step, at most; until that moves the output by less than this share of its error
_EVALUATIONS = 100  # for the first states of a held-out log


@interruptible
@one_blas_thread()
def fit_parameters(
    problem: Problem,
    log: Any,
    ranges: Mapping[str, Any],
    *,
    sensors: Sensors | None = None,
    held_out: Any = None,
    columns: Mapping[str, str | int] | None = None,
    time_unit: str | None = None,
) -> Fit:
    """Fit a problem's parameters, and each log's first state, so that its simulation follows the logs.

    See docs/sensors.md.

    Columns match by name, without regard to case and units. Times may be uneven, and may be dates. A control holds
    until the next row, and an empty reading is skipped. After a gap of over 20 usual intervals, the state is found
    anew.

    The method is least squares with exact derivatives, from 16 starts. Sensors weigh by their noise if all have one,
    and otherwise by their range. At first a Kalman filter pulls the model towards the record, which leaves few local
    minima. Then the pull is taken away, unless the plant is unstable. With an integrator, such as a position, a gentle
    pull chooses among parameters that simulate about equally well. Errors that follow each other, as a poor model's do,
    count as fewer in the standard errors.

    Args:
        problem: the `Problem`. Its costs and constraints play no part.
        log: a file, a data frame or a dict of arrays; or a list of them. It has a column `time`, and one for each
            control and sensor. So it has for any forecast or other parameter that the model needs.
        ranges: for each parameter to fit, (lowest, highest). One that is known gets a number.
        sensors: as for `ProblemEnv`. By default, the states that the log has columns for.
        held_out: logs on which the error is measured, and to which only their first states are fitted.
        columns: from our names to the log's, or to the numbers of its columns from 0.
        time_unit: the problem's, such as "s", "min" or "h"; needed only if the log names another than seconds.

    Returns:
        A `Fit`.

    Example:
        >>> import casadi as ca
        >>> import numpy as np
        >>> from emompc_gym import Problem
        >>> x, u, k = ca.SX.sym("x"), ca.SX.sym("u"), ca.SX.sym("k")
        >>> costs = {"running_cost": [x**2, u**2], "control_bounds": (0, 1)}
        >>> lag = Problem(state=x, control=u, parameters=k, dynamics=k * (u - x), h=0.1, **costs)
        >>> time = np.linspace(0, 5, 50)
        >>> fit = fit_parameters(lag, {"time": time, "u": np.ones(50), "x": 1 - np.exp(-0.7 * time)}, {"k": (0.1, 5)})
        >>> round(fit.values["k"], 4)
        0.7
    """
    bounds, pinned = _checked_ranges(check_problem(problem), ranges)
    time_unit = None if time_unit is None else choice("time_unit", time_unit, [unit for unit in DURATIONS if unit])
    sensing = Sensing(problem, sensors or _each_state(own_state_names(problem)))
    model = Model(problem, sensing, list(bounds), pinned)
    wanted = Wanted(model.driven, sensing.names, columns or {}, time_unit)
    logs = _with_readings(read_logs(log, wanted, "the log"), sensing, all_needed=sensors is not None)
    others = [] if held_out is None else _with_readings(read_logs(held_out, wanted, "the held-out log"), sensing, False)

    weights, usual = _weights(logs, sensing, sensors is not None), _usual_sizes(model, logs)
    shares, step = Ranges(np.array(list(bounds.values())).T), problem.h / problem.substeps
    search = Search(model, shares, records_of(model, logs, weights, step), usual)
    solution = search.best()
    for _ in range(0 if problem.discrete else _HALVINGS):
        shorter = min(step, max(record.rows[:, 0].max() for record in search.records)) / 2
        finer = Search(model, shares, records_of(model, logs, weights, shorter), usual)
        if _is_as_good(search, finer, solution):
            break
        search, step, solution = finer, shorter, finer.finished(solution)

    errors = search.errors(solution, search.gains(solution))
    found, traces = uncertainty_of(errors, search.records, len(bounds)), _traces(search, solution, logs, weights)
    held = []
    if others:
        trial = Search(model, shares, records_of(model, others, weights, step), usual)
        begun = trial.begun(solution.shares)._replace(pull=solution.pull)
        held = _traces(trial, trial.improved(begun, _EVALUATIONS, moves_parameters=False), others, weights)
    indistinct = [tuple(model.fitted[i] for i in group) for group in found.groups]
    if indistinct:
        warnings.warn(" ".join(map(indistinct_text, indistinct)), ModelWarning, stacklevel=4)
    firsts = {record.log: first for record, first in zip(search.records[::-1], solution.firsts[::-1], strict=True)}
    values = dict(zip(bounds, shares.values(solution.shares).tolist(), strict=True)) | pinned
    return Fit(
        values={name: values[name] for name in problem.parameter_names if name in values},
        errors=dict(zip(bounds, (found.errors * shares.slopes(solution.shares)).tolist(), strict=True)),
        rms=_rms(traces, sensing.names),
        held_out_rms=_rms(held, sensing.names) if held else None,
        indistinct=indistinct,
        first_states=[dict(zip(model.states, firsts[i].tolist(), strict=True)) for i in sorted(firsts)],
        is_simulated=not solution.pull,
        _ranges=bounds,
        _sensors=sensing.names,
        _traces=[*traces, *(each._replace(name=f"held out: {each.name}") for each in held)],
    )


def _checked_ranges(problem: Problem, ranges: Any) -> tuple[dict[str, tuple[float, float]], dict[str, float]]:
    if not isinstance(ranges, Mapping):
        raise InputError(f"ranges must be a dict such as {{'k': (0.01, 0.3)}}, not {ranges!r:.80}")
    if not (names := own_parameter_names(problem)):
        raise InputError("the problem has no parameters; make a symbol of each constant to fit, and list it there")
    bounds, pinned = {}, {}
    for name, given in ranges.items():
        given = [given.get("from"), given.get("to")] if isinstance(given, Mapping) else given
        ends = finite_array(f"the range of {choice('parameter', name, names)}", given)
        if ends.shape == ():
            pinned[name] = float(ends)
        elif ends.shape == (2,) and ends[0] < ends[1]:
            bounds[name] = float(ends[0]), float(ends[1])
        else:
            raise InputError(f"{name} needs (lowest, highest), or a number if it is known; not {given!r:.80}")
    if not bounds:
        raise InputError("ranges gives no parameter to fit")
    return bounds, pinned


def _each_state(names: Sequence[str]) -> Sensors:
    return lambda now: {name: Sensor(now[name], -np.inf, np.inf) for name in names}


def _with_readings(logs: list[Log], sensing: Sensing, all_needed: bool) -> list[Log]:
    """A log may lack some sensors."""
    missing = [name for name in sensing.names if all_needed and not any(name in log.columns for log in logs)]
    for log in logs:
        if missing or not set(sensing.names) & set(log.columns):
            name = (missing or sensing.names)[0]
            raise InputError(f"{log.name} has no column for {name}; name it with columns={{{name!r}: ...}}")
    return logs


def _weights(logs: Sequence[Log], sensing: Sensing, are_declared: bool) -> Floats:
    """One over each sensor's noise, if all have one; or else over its range, or that of its readings."""
    if sensing.noise.all():
        return 1 / sensing.noise
    if are_declared and np.isfinite(sensing.bounds).all():
        return 1 / np.ptp(sensing.bounds, axis=0)
    return np.array([1 / (_spread(logs, name) or 1) for name in sensing.names])


def _spread(logs: Sequence[Log], name: str) -> float:
    values = [log.columns[name] for log in logs if name in log.columns]
    return float(np.nanstd(np.concatenate(values))) if values else 0.0


def _usual_sizes(model: Model, logs: Sequence[Log]) -> Floats:
    columns = [log.columns for log in logs]
    noises = [noise_of(columns, name) if any(name in each for each in columns) else 1.0 for name in model.sensors]
    return np.array([*(_spread(logs, name) for name in model.driven), *noises])


def _residuals(search: Search, solution: Solution) -> Floats:
    pairs = zip(search.errors(solution, search.gains(solution)), search.records, strict=True)
    return np.concatenate([errors[:, :, -1][np.isfinite(record.readings)] for errors, record in pairs])


def _is_as_good(search: Search, finer: Search, solution: Solution) -> bool:
    own, other = _residuals(search, solution), _residuals(finer, solution)
    if solution.pull:  # the gains change with the step, so single errors do
        return bool(abs(np.linalg.norm(own) / np.linalg.norm(other) - 1) < _ACCURATE)
    return not np.linalg.norm(own - other) > _ACCURATE * np.linalg.norm(own)


def _traces(search: Search, solution: Solution, logs: Sequence[Log], weights: Floats) -> list[Trace]:
    """A row of NaN ends each record, so that no line crosses a gap."""
    pieces: list[list[Floats]] = [[] for _ in logs]
    for errors, record in zip(search.errors(solution, search.gains(solution)), search.records, strict=True):
        rows = np.column_stack([record.times, record.readings, record.readings + errors[:, :, -1] / weights])
        pieces[record.log] += [rows, np.nan * rows[:1]]
    joined = [(log.name, np.vstack(own)) for log, own in zip(logs, pieces, strict=True) if own]
    return [Trace(name, rows[:, 0], *np.hsplit(rows[:, 1:], 2)) for name, rows in joined]


@np.errstate(all="ignore")  # a held-out simulation may diverge
def _rms(traces: Sequence[Trace], sensors: Sequence[str]) -> dict[str, float]:
    recorded, modelled = (np.vstack(each).T for each in zip(*(trace[2:] for trace in traces), strict=True))
    squares = ((own - read)[np.isfinite(read)] ** 2 for read, own in zip(recorded, modelled, strict=True))
    return {name: float(np.sqrt(each.mean())) for name, each in zip(sensors, squares, strict=True) if len(each)}
