"""What a guard predicts with: a plant's state, its motion and its limits, as expressions and as machine code."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...codegen.kernel import Kernel
from ...codegen.statements import within
from ...codegen.tape import record
from ...common.checks import Floats
from ...problem.functions import tape_digest
from ...problem.symbols import column

Seen = Mapping[str, ca.SX]  # the observation by name

_ROUND_TRIP = 1e-5  # of an action's range: by how much single precision may move it on the way to a control and back
_INWARDS = 1e-6  # by which a control that was moved onto a limit goes further, so that rounding leaves it within


class Limit(NamedTuple):
    name: str  # of the constraint, or of the ending
    on_control: bool = False  # `admissible` keeps it, so it needs no room
    margin: float = 0.0  # the least, as a share of its span


class GuardModel(ABC):
    """A state is all that a prediction needs, and a control is scaled to about [-1, 1].

    Attributes:
        horizon: steps in which a backup can do most of what it has to; 0 if that is not known.
        remembers: whether `state` needs the last action.
        sees_limits: whether observations show exactly when a limit is broken. Otherwise endings do, and `violations`.
        violations: the names of those that its runs keep count of.
        memory: how many numbers `estimated` keeps.
        may_drop_out: the entries of the observation that may be NaN.
    """

    actions: int
    limits: Sequence[Limit]
    horizon = 0
    action_bounds: tuple[Any, Any] = (-1, 1)
    control_bounds: tuple[Any, Any] = (-1, 1)
    action_type: Any = np.float32
    remembers, sees_limits, memory = False, True, 0
    violations: Sequence[str] = ()
    may_drop_out: Sequence[str] = ()

    @abstractmethod
    def state(self, seen: Seen, last_action: ca.SX) -> ca.SX: ...

    @abstractmethod
    def move(self, state: ca.SX, control: ca.SX) -> ca.SX:
        """The state one sample later."""

    @abstractmethod
    def excesses(self, state: ca.SX, control: ca.SX, end: ca.SX) -> ca.SX:
        """By how much that step breaks each limit; minus the room to it, if it does not."""

    @abstractmethod
    def features(self, state: ca.SX) -> ca.SX:
        """What the backup sees of the plant. The end set bounds these, and their change in a step."""

    def estimated(self, seen: Seen, last_action: ca.SX, started: Any, memory: ca.SX) -> tuple[ca.SX, ca.SX, Any]:
        """The state, the next memory, and for each limit the doubt: by how much that state's error may move it."""
        return self.state(seen, last_action), memory, np.zeros(len(self.limits))

    def applied(self, control: ca.SX) -> ca.SX:
        """What the plant makes of a control, if it has levels. The backup is trained without them."""
        return control

    def preview(self, state: ca.SX) -> ca.SX:
        """What it sees of forecasts, or of the road ahead."""
        return column([])

    def unease(self, state: ca.SX) -> Any:
        """A cost of the order of 1, if not every place of rest will do."""
        return 0

    def idle(self, seen: Seen) -> ca.SX:
        """The action that holds until an episode's first arrives."""
        return column(np.clip(np.zeros(self.actions), *self.action_bounds))

    def control(self, seen: Seen, action: ca.SX) -> ca.SX:
        return action

    def action(self, seen: Seen, control: ca.SX) -> ca.SX:
        return control

    def wanted(self, state: ca.SX, outputs: ca.SX) -> ca.SX:
        """The control that the backup's network stands for."""
        return outputs

    def admissible(self, state: ca.SX, control: ca.SX) -> ca.SX:
        """The nearest control that keeps the limits on it alone and on its rate. One that does stays exactly."""
        return control


class Sizes(NamedTuple):
    state: int
    features: int
    inputs: int  # the features, and then the preview
    limits: int
    controls: int


class GuardFunctions:
    """Of a model, for an observation of those `names` and actions that are `delay` steps late.

    Each takes one column, and gives one:

        sense:   observation, memory, asked action -> state, inputs, excesses, control, whether that is as asked, doubts
        advance: state, control -> state, inputs, excesses
        steer:   state, the network's outputs, a clearance for each limit -> the backup's control
        act:     observation, memory, asked action, control, whether to keep the asked action -> action, memory

    `sense` predicts to the moment at which the action takes effect, and gives the worst excesses on the way. The memory
    is empty, or holds whether the episode has begun then the latest actions, oldest first, and then the model's own.
    """

    def __init__(self, model: GuardModel, names: Sequence[str], delay: int = 0) -> None:
        self.model, self.names, self.delay, count = model, tuple(names), delay, model.actions
        remembered = delay + model.remembers
        self.memory = 1 + remembered * count + model.memory if remembered else 0
        observation, memory = ca.SX.sym("observation", len(names)), ca.SX.sym("memory", self.memory)
        asked, control = ca.SX.sym("asked", count), ca.SX.sym("control", count)
        seen, given = dict(zip(names, observation.elements(), strict=True)), column([observation, memory, asked])

        stored = [memory[first : first + count] for first in range(1, self.memory - model.memory, count)]
        history = [ca.if_else(memory[0], action, model.idle(seen)) for action in stored]
        last, own = history[0] if model.remembers else asked, column(memory.elements()[self.memory - model.memory :])
        now, kept, doubt = model.estimated(seen, last, memory[0] if history else 0, own)
        state = ca.SX.sym("state", now.numel())
        end = model.move(state, control)
        excesses = model.excesses(state, control, end)
        reached = model.move(state, applied := model.applied(control))
        found = [reached, self._inputs(reached), model.excesses(state, applied, reached)]
        self.advance = _function("advance", [state, control], found)
        clearances = ca.SX.sym("clearances", len(model.limits))
        on_state = [
            each
            for each, limit in zip((excesses + clearances).elements(), model.limits, strict=True)
            if not limit.on_control
        ]
        steered = _kept_clear(model.wanted(state, control), on_state, control)
        self.steer = _function("steer", [state, control, clearances], [self.admitted(state, steered)])
        inputs = self._inputs(state).numel()
        self.sizes = Sizes(state.numel(), model.features(state).numel(), inputs, len(model.limits), count)

        later, worst = now, column([-np.inf] * len(model.limits))
        pending = [model.control(seen, action) for action in history[model.remembers :]]
        for each in pending:
            found = self.advance(column([later, each]))
            later, worst = found[: state.numel()], ca.fmax(worst, found[state.numel() + inputs :])
        bounded = within(asked, *model.action_bounds)
        wanted = within(model.control(seen, bounded), *model.control_bounds)
        admitted, scale = self.admitted(later, wanted), np.ptp(np.array(model.action_bounds), axis=0).clip(max=1e6)
        is_within_bounds = ca.fabs(model.action(seen, wanted) - bounded) <= _ROUND_TRIP * ca.DM(scale)
        is_as_asked = ca.logic_all(column([is_within_bounds, admitted == wanted]))
        self.sense = _function("sense", [given], [later, self._inputs(later), worst, admitted, is_as_asked, doubt])

        keep = ca.SX.sym("keep")
        replacement = model.action(
            seen, model.applied(self.admitted(later, control))
        )  # a blend may lie just beyond a curved limit
        action = ca.if_else(keep, bounded, within(replacement, *model.action_bounds))
        self.act = _function(
            "act", [given, control, keep], [action, *([1, *history[1:], action, kept] if history else [])]
        )

        after = ca.SX.sym("after", len(names))
        reached = model.state(dict(zip(names, after.elements(), strict=True)), [*history, asked][model.remembers])
        applied = model.applied([*pending, model.control(seen, asked)][0])
        self.may_drop_out = np.isin(names, model.may_drop_out)
        self._observed = _function("observed", [given, after], [model.excesses(now, applied, reached)])

    def _inputs(self, state: ca.SX) -> ca.SX:
        return column([self.model.features(state), self.model.preview(state)])

    def admitted(self, state: ca.SX, control: ca.SX) -> ca.SX:
        bounded = within(control, *self.model.control_bounds)
        moved = self.model.admissible(state, bounded)
        return within(moved + _INWARDS * ca.sign(moved - bounded), *self.model.control_bounds)

    @functools.cached_property
    def identity(self) -> str:
        return self.prediction_identity + tape_digest(record(self.sense)) + tape_digest(record(self.act))

    @functools.cached_property
    def prediction_identity(self) -> str:
        """Without what depends on the observation and the delay."""
        return tape_digest(record(self.advance)) + tape_digest(record(self.steer))

    @functools.cached_property
    def kernels(self) -> "Kernels":
        return Kernels._make(map(Kernel, (self.sense, self.advance, self.steer, self.act)))

    def observed_excesses(self, before: Floats, memory: Floats, actions: Floats, after: Floats) -> Floats:
        """Of steps that have happened, from their observations."""
        return self._observing.rows(np.hstack([before, memory, actions, after]))

    @functools.cached_property
    def _observing(self) -> Kernel:
        return Kernel(self._observed)

    def split(self, found: Floats) -> list[Floats]:
        """Rows from `advance` or `sense`, into the states, the inputs, the excesses, and the rest."""
        return np.hsplit(found, np.cumsum([self.sizes.state, self.sizes.inputs, self.sizes.limits]))


class Kernels(NamedTuple):
    sense: Kernel
    advance: Kernel
    steer: Kernel
    act: Kernel


def _kept_clear(wanted: ca.SX, excesses: list[ca.SX], control: ca.SX) -> ca.SX:
    """That control, moved onto each limit that it would break and whose excess is linear in the symbol `control`.

    A network cannot rest exactly on a limit, as a car must that has stopped and may not reverse.
    """
    for excess in excesses:
        if ca.depends_on(excess, control) and ca.is_linear(excess, control):
            slope = ca.gradient(excess, control)
            moved = control - ca.fmax(0, excess) * slope / (ca.sumsqr(slope) + 1e-30)
            wanted = ca.substitute(moved, control, wanted)
    return wanted


def _function(name: str, arguments: list[ca.SX], results: list[Any]) -> ca.Function:
    return ca.Function(name, [column(arguments)], [column(results)], {"cse": True})
