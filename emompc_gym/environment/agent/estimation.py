"""An extended Kalman filter on the problem's own step, and the stage that puts its estimates in the pipeline.

It trusts the model, so on an exact one it is the usual filter and its covariance is true. Where the readings keep
falling on one side of its predictions, it raises its process noise until they no longer do.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...codegen.statements import within
from ...common.checks import Floats, choice, number, positive
from ...errors import InputError
from ...explicit.pipeline import NO_READING, Signals, Stage
from ...problem import transcription
from ...problem.control_limits import within_limits
from ...problem.symbols import column
from .kalman import correction, predicted_root
from .unknowns import Unknowns

_LEAST_NOISE, _MOST_NOISE = 1e-4, 0.3  # of the process, as shares of how far each unknown usually moves in a step
_MODEL_ERROR = 0.05  # further noise, as a share of how far it moves in this step
_FINEST = 1e-4  # of a reading's span: its noise, if it is said to have none
_KEPT = 0.9  # from step to step, of the mean innovation
_SURPRISING, _CLIPPED = 3.0, 30.0  # standard deviations: of that mean, and of one innovation
_CALMING = 0.02  # by which the logarithm of the process noise falls in a step without surprise
_JUMP = 0.5  # of a reading's span. So large an innovation is an angle that wraps, or a fault


@dataclass(frozen=True)
class KalmanFilter:
    """Settings for an agent's estimator, which needs none of them. See docs/sensors.md.

    Each is a dict by name, in that quantity's own unit, and may leave names out.

    The filter trusts the model to within 5% of each step's motion, and raises its process noise where the readings keep
    falling on one side. It skips a reading of NaN, and one at the end of its range while the prediction lies beyond. A
    jump of over half a range, as when an angle wraps, moves only the state that is read.

    Args:
        noise: the standard deviation of a reading. By default it is the environment's, or else the `Sensor`'s.
        first: the estimate before an episode's first reading. By default the middle of a state's range, and the
            observed value of a parameter.
        first_spread: its standard deviation. By default that of an even distribution over the range.
        process_noise: the standard deviation of the model's error in one step; 0 for names that are left out. By
            default it adapts.
    """

    noise: Mapping[str, float] = field(default_factory=dict)
    first: Mapping[str, float] = field(default_factory=dict)
    first_spread: Mapping[str, float] = field(default_factory=dict)
    process_noise: Mapping[str, float] | None = None


class Belief(NamedTuple):
    """The filter's memory."""

    mean: ca.SX
    root: ca.SX  # of the covariance, in units of the unknowns' spans
    drift: ca.SX  # for each reading, the mean of its latest innovations, in standard deviations of that mean
    distrust: ca.SX  # the logarithm of the process noise over its least
    parameters: ca.SX  # as they were observed, with the forecasts


class Filter:
    """`noise` is the standard deviation of each reading, or 0 if that is not known."""

    def __init__(self, unknowns: Unknowns, noise: Floats, settings: KalmanFilter | None = None) -> None:
        if not isinstance(settings := settings or KalmanFilter(), KalmanFilter):
            raise InputError(f"estimator must be a KalmanFilter, not {settings!r:.80}")
        self.unknowns, names, readings = unknowns, unknowns.names, unknowns.reading_names
        usual = np.maximum(noise, _FINEST * unknowns.reading_spans)
        self._noise = _overridden(usual, "noise", settings.noise, readings)
        self._spread = _overridden(unknowns.first_spread, "first_spread", settings.first_spread, names)
        self._first = {name: number(f"first for {name}", each) for name, each in _named("first", settings.first, names)}
        self._process_noise = None
        if settings.process_noise is not None:
            given = dict(_named("process_noise", settings.process_noise, names))
            self._process_noise = np.array([number(f"process_noise for {n}", given.get(n, 0), low=0) for n in names])
        sizes = len(names), len(names) ** 2, len(readings), 1, len(unknowns.problem.parameter_names)
        self._offsets = np.cumsum([0, *sizes]).tolist()
        self.memory = self._offsets[-1]

    def belief(self, memory: ca.SX) -> Belief:
        belief, count = Belief._make(ca.vertsplit(memory, self._offsets)), len(self.unknowns.names)
        return belief._replace(root=belief.root.reshape((count, count)))

    def covariance(self, memory: ca.SX) -> ca.SX:
        root = ca.diag(ca.DM(self.unknowns.spans)) @ self.belief(memory).root
        return root @ root.T

    def updated(self, memory: ca.SX, started: ca.SX, control: ca.SX, readings: ca.SX, parameters: ca.SX) -> ca.SX:
        """The memory, once `control` has led to these readings. Where the model gives no number, it begins anew."""
        guesses = zip(self.unknowns.names, self.unknowns.first_guess(parameters).elements(), strict=True)
        mean = column([self._first.get(name, guess) for name, guess in guesses])
        root = ca.diag(ca.DM(self._spread / self.unknowns.spans))
        first = column([mean, root, np.zeros(readings.numel() + 1), parameters])
        predicted = self._predicted(self.belief(ca.if_else(started, memory, first)), control)
        prior = column(list(predicted._replace(parameters=parameters)))
        goes_on = ca.logic_and(started, ca.sumsqr(ca.vec(predicted.root)) + ca.norm_1(predicted.mean) < NO_READING)
        return column(list(self._corrected(self.belief(ca.if_else(goes_on, prior, first)), readings, goes_on)))

    def _predicted(self, belief: Belief, control: ca.SX) -> Belief:
        mean, slopes = self.unknowns.step(belief.mean, control, belief.parameters)
        steady = _LEAST_NOISE * ca.exp(belief.distrust) * ca.DM(self.unknowns.motion)
        noise = ca.sqrt(steady**2 + (_MODEL_ERROR * (mean - belief.mean)) ** 2) / ca.DM(self.unknowns.spans)
        if self._process_noise is not None:
            noise = column(self._process_noise / self.unknowns.spans)
        return belief._replace(mean=mean, root=predicted_root(belief.root, slopes, noise))

    def _corrected(self, belief: Belief, readings: ca.SX, goes_on: ca.SX) -> Belief:
        """By one reading after the other."""
        unknowns, (mean, root), surprises = self.unknowns, belief[:2], []
        for i, reading in enumerate(readings.elements()):
            expected, slopes = (each[i, :] for each in unknowns.sense(mean, belief.parameters))
            low, high = unknowns.reading_bounds[:, i].tolist()
            is_beyond = ca.logic_or(ca.fmax(reading, expected) <= low, ca.fmin(reading, expected) >= high)
            is_read = ca.logic_and(ca.fabs(reading) < NO_READING, ca.logic_not(is_beyond))
            innovation = ca.if_else(is_read, reading - expected, 0) / self._noise[i]
            found = correction(root, slopes / self._noise[i], is_read)

            # A jump moves only the states that are read. The usual gain would pass it on to all other unknowns.
            limit = ca.fmax(_JUMP * unknowns.reading_spans[i] / self._noise[i], _CLIPPED * found.spread)
            is_jump = ca.logic_and(goes_on, ca.fabs(innovation) > limit)
            along = slopes.T * ca.DM(unknowns.is_state.astype(float)) / self._noise[i]
            gain = ca.if_else(is_jump, along / (ca.sumsqr(along) + 1e-30), found.gain)
            mean, root = mean + ca.DM(unknowns.spans) * gain * innovation, found.root
            surprises.append(ca.if_else(is_jump, 0, within(innovation / found.spread, -_CLIPPED, _CLIPPED)))
        mean = unknowns.within_ranges(mean, belief.parameters)
        return _adapted(belief._replace(mean=mean, root=root), column(surprises))


def _adapted(belief: Belief, innovations: ca.SX) -> Belief:
    """A surprising drift raises the process noise, at least twofold, and then counts as half of that."""
    drift = _KEPT * belief.drift + (1 - _KEPT**2) ** 0.5 * innovations
    surprise = ca.norm_inf(drift) / _SURPRISING
    factor = ca.if_else(surprise > 1, 2 * surprise, 1)
    distrust = within(belief.distrust + ca.log(factor) - _CALMING, 0, np.log(_MOST_NOISE / _LEAST_NOISE))
    return belief._replace(drift=drift / factor, distrust=distrust)


def _named(setting: str, given: Any, names: Sequence[str]) -> list[tuple[str, Any]]:
    if not isinstance(given, Mapping):
        raise InputError(f"{setting} must be a dict such as {{{names[0]!r}: 0.1}}, not {given!r:.80}")
    return [(choice(f"name in {setting}:", name, names), value) for name, value in given.items()]


def _overridden(usual: Floats, setting: str, given: Any, names: Sequence[str]) -> Floats:
    own = {name: positive(f"{setting} for {name}", value) for name, value in _named(setting, given, names)}
    return np.array([own.get(name, value) for name, value in zip(names, usual, strict=True)])


def readings_of(expressions: Sequence[ca.SX]) -> ca.SX:
    """NO_READING for each that depends on an entry of the observation that has dropped out."""
    are_there = (column([1, *(ca.fabs(entry) < NO_READING for entry in ca.symvar(each))]) for each in expressions)
    return column(
        [ca.if_else(ca.logic_all(a), each, NO_READING) for a, each in zip(are_there, expressions, strict=True)]
    )


class Estimator(Stage):
    """Without sensors the readings are the state. Unless it `filters_state`, only its parameters are used.

    With offsets, the law sees the control that the plant seems to get, and the offset is taken off its answer.
    """

    def __init__(self, kalman: Filter, task: Any, filters_state: bool, may_drop_out: Sequence[str]) -> None:
        self._filter, self._task, self._filters_state, self.may_drop_out = kalman, task, filters_state, may_drop_out
        unknowns = kalman.unknowns
        self.memory, self.estimated = kalman.memory, unknowns.names if filters_state else unknowns.parameter_names
        self.hidden = unknowns.hidden() if task.sensing else ()

    def covariance(self, memory: ca.SX) -> ca.SX:
        return self._filter.covariance(memory)[: len(self.estimated), : len(self.estimated)]

    def sense(self, signals: Signals, memory: ca.SX) -> ca.SX:
        unknowns, problem = self._filter.unknowns, self._filter.unknowns.problem
        measured = signals.state[: len(transcription.own_state_names(problem))]
        readings = readings_of(self._task._readings(signals.seen)) if self._task.sensing else measured
        memory = self._filter.updated(memory, signals.started, signals.controls[0], readings, signals.parameters)
        found = unknowns.parts(self._filter.belief(memory).mean)
        signals.estimates = dict(zip(unknowns.parameter_indices, found.parameters.elements(), strict=True))
        signals.parameters = unknowns.with_estimates(found.parameters, signals.parameters)
        signals.controls = [control + found.control_offsets for control in signals.controls]
        if self._filters_state:
            last = transcription.last_control(problem, signals.state)
            signals.state = column([found.state, last + found.control_offsets if problem.remembered else last])
        return memory

    def act(self, signals: Signals, memory: ca.SX) -> ca.SX:
        unknowns, problem = self._filter.unknowns, self._filter.unknowns.problem
        if unknowns.has_offsets:
            offsets, state = unknowns.parts(self._filter.belief(memory).mean).control_offsets, signals.state
            if problem.remembered:
                state = transcription.with_last(problem, state, transcription.last_control(problem, state) - offsets)
            signals.control = within_limits(problem, state, signals.parameters, signals.control - offsets)
        return memory
