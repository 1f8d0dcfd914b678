"""The agent's pipeline: all that lies between the observation and the control law, and between that and the action.

    observation -> each stage senses -> state, parameters -> control law -> each stage acts, last first -> action

The stages are written once, in CasADi. EMOMPC, NMPC, the fallback, the runs of a build and the exported C differ only
in what they put in the middle.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..codegen.kernel import Kernel
from ..codegen.tape import record
from ..common.checks import Flags, Floats
from ..problem.control_limits import within_limits
from ..problem.functions import tape_digest
from ..problem.problem import Problem
from ..problem.symbols import column, compiled
from ..problem.transcription import admissible

NO_READING = 1e30  # stands for a dropout, since a C compiler may take NaN to be impossible


@dataclass
class Signals:
    """What the stages hand on to each other, as expressions."""

    seen: dict[str, ca.SX]  # the observation by name
    started: Any  # 0 at an episode's first step, and then 1
    last_action: Any
    state: Any = None  # the problem's
    parameters: Any = None
    control: Any = None  # these two are there once the law has decided
    action: Any = None
    # These are there until it does. The first action is that which was applied last, and the others are on their way.
    actions: list[ca.SX] = field(default_factory=list)
    controls: list[ca.SX] = field(default_factory=list)  # for those actions
    estimates: dict[int, ca.SX] = field(default_factory=dict)  # by the parameter's index


class Stage:
    """Both methods change the signals in place, and return the stage's memory. An episode begins with zeros there."""

    memory = 0  # how many numbers it keeps from step to step
    needs_last_action = False  # or `started`; a stage with a memory has both anyway
    estimated: Sequence[str] = ()  # the names of the estimates that its memory begins with
    may_drop_out: Sequence[str] = ()  # entries of the observation for which it takes NaN
    supplies: Sequence[str] = ()  # what it adds to the observation, for the stages after it
    hidden: Sequence[str] = ()  # estimates that no reading tells anything of

    def covariance(self, memory: ca.SX) -> ca.SX:
        """Of its estimates."""
        return ca.SX(0, 0)

    def sense(self, signals: Signals, memory: ca.SX) -> ca.SX:
        return memory

    def act(self, signals: Signals, memory: ca.SX) -> ca.SX:
        return memory


class Pipeline:
    """Stages for a problem, and for an environment with these observations, this many actions and this sample time.

    Attributes:
        estimated: for each of the stages' estimates, where the memory holds its value.
        covariance: of those, as a function of the memory.
        may_drop_out: for each entry of the observation, whether it may be NaN.
        plans_in_time: as for a `Task`.
        action_type: that of the environment's action space.
        memory: how many numbers it keeps: each stage's, the last one's first; then `started` and the last action.
    """

    def __init__(
        self,
        problem: Problem,
        stages: Sequence[Stage],
        names: Sequence[str],
        actions: int,
        h: float,
        in_time: bool,
        action_type: type = np.float32,
    ) -> None:
        self.action_type = action_type
        self.problem, self.names, self.actions, self.h, self.plans_in_time = problem, tuple(names), actions, h, in_time
        self.stages = tuple(type(stage).__name__ for stage in stages)
        self.estimated, first = dict[str, int](), 0
        for stage in reversed(stages):
            self.estimated |= {name: first + i for i, name in enumerate(stage.estimated)}
            first += stage.memory
        remembers = any(stage.memory or stage.needs_last_action for stage in stages)

        observation, kept = ca.SX.sym("observation", len(names)), [ca.SX.sym("memory", each.memory) for each in stages]
        latest = ca.SX.sym("latest", 1 + actions) if remembers else ca.SX.zeros(1 + actions)
        signals = Signals(dict(zip(names, observation.elements(), strict=True)), latest[0], latest[1:])
        sensed = [stage.sense(signals, memory) for stage, memory in zip(stages, kept, strict=True)]
        given = column([observation, *reversed(kept), latest if remembers else []])
        parts = [signals.state, signals.parameters, column(list(signals.seen.values())), latest, *sensed]
        self._sense, self.memory = ca.Function("sense", [given], parts), given.numel() - len(names)

        covariances = (stage.covariance(memory) for stage, memory in zip(stages, kept, strict=True))
        memory = column(given.elements()[len(names) :])
        self.covariance = ca.Function("covariance", [memory], [ca.diagcat(*reversed(list(covariances)))])
        self.hidden = [name for stage in stages for name in stage.hidden]
        self.may_drop_out = np.isin(names, [name for stage in stages for name in stage.may_drop_out])

        parts = [ca.SX.sym("sensed", part.numel()) for part in parts]
        control = ca.SX.sym("u", len(problem.control_names))
        state, parameters, observation, latest, *sensed = parts
        seen = dict(zip(signals.seen, observation.elements(), strict=True))
        signals = Signals(seen, latest[0], latest[1:], state, parameters, control)
        kept = [stage.act(signals, memory) for stage, memory in zip(reversed(stages), reversed(sensed), strict=True)]
        results = [signals.action, *kept, 1, signals.action] if remembers else [signals.action]
        self._act = ca.Function("act", [*parts, control], [column(results)])

    @functools.cached_property
    def identity(self) -> str:
        return tape_digest(record(self._sense)) + tape_digest(record(self._act))

    def situation(self, given: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The state and the parameters that the law decides on, for the observation and the memory in one column."""
        state, parameters, *_ = self._sense(given)
        return state, parameters

    def around(self, query: Callable[..., Any], answer: Callable[..., Any]) -> tuple[ca.Function, ca.Function]:
        """The two halves, for a law that takes `query(state, parameters)` and whose result is the control
        `answer(state, parameters, result)`:

            before: [observation, memory] -> [query, what the second half needs]
            after: what it needs, the law's result -> [action, memory]
        """
        given, result = ca.SX.sym("given", len(self.names) + self.memory), self._act.sx_in()[-1]
        sensed = self._sense(given)
        # Constants stay, so that what follows from them is worked out now.
        parts = [column([e if e.is_constant() else ca.SX.sym("carried") for e in part.elements()]) for part in sensed]
        finished = self._act(*parts, answer(parts[0], parts[1], result))
        used, symbols = {symbol.element_hash() for symbol in ca.symvar(finished)}, column(parts).elements()
        needed = [i for i, symbol in enumerate(symbols) if symbol.element_hash() in used]
        values = column(sensed).elements()
        found = column([query(sensed[0], sensed[1]), *(values[i] for i in needed)])
        return (
            ca.Function("before", [given], [found], {"cse": True}),
            ca.Function("after", [column([symbols[i] for i in needed]), result], [finished], {"cse": True}),
        )

    def around_library(self, problem: Problem) -> tuple[ca.Function, ca.Function]:
        """For a law that takes a point of that problem's coordinates, and gives the point's control."""
        return self.around(problem.functions["reduce"], functools.partial(restored, problem))


def restored(problem: Problem, state: ca.SX, parameters: ca.SX, control: ca.SX) -> ca.SX:
    """From the representative's control, which the law's error may have carried beyond its limits."""
    return within_limits(problem, state, parameters, problem.functions["restore"](state, parameters, control))


class _FullState(Stage):
    """The observation is the state and the parameters, or else a point. The action is the control."""

    def __init__(self, problem: Problem, of_points: bool) -> None:
        self._problem, self._of_points = problem, of_points

    def sense(self, signals: Signals, memory: ca.SX) -> ca.SX:
        seen, states = list(signals.seen.values()), len(self._problem.state_names)
        if self._of_points:
            signals.state, signals.parameters = self._problem.functions["lift"](column(seen))
        else:
            signals.state, signals.parameters = column(seen[:states]), column(seen[states:])
        return memory

    def act(self, signals: Signals, memory: ca.SX) -> ca.SX:
        signals.action = signals.control
        return memory


def bare_pipeline(problem: Problem, of_points: bool = False) -> Pipeline:
    """That of a law by itself, in the problem's own terms."""
    names = problem.coordinates if of_points else (*problem.state_names, *problem.parameter_names)
    return Pipeline(problem, [_FullState(problem, of_points)], names, len(problem.control_names), problem.h, True)


class Sensed(NamedTuple):
    """A row for each observation."""

    situations: Floats  # the state, and then the parameters
    defined: Flags  # whether that is in the problem's domain
    points: Floats
    carried: Floats  # for the second half


class CompiledPipeline:
    """Its halves, for rows of observations and a law that Python calls in between. Once made, it uses no CasADi.

    If `bounded`, a control is first brought within its own bounds and those of its rate.
    """

    def __init__(self, pipeline: Pipeline, bounded: bool = True) -> None:
        problem, self._pipeline, self.memory = pipeline.problem, pipeline, pipeline.memory

        def query(state: ca.SX, parameters: ca.SX) -> ca.SX:
            defined = ca.logic_all(column([1, problem.functions["domain"](state, parameters) > 0]))
            return column([state, parameters, defined, problem.functions["reduce"](state, parameters)])

        before, after = pipeline.around(query, lambda x, _, u: admissible(problem, x, u) if bounded else u)
        arguments = after.sx_in()
        self._before, self._after = Kernel(before), compiled(arguments, [after(*arguments)])
        self._defined = len(problem.state_names) + len(problem.parameter_names)
        self._carried = self._defined + 1 + len(problem.coordinates)

    def sense(self, observations: Floats, memory: Floats) -> Sensed:
        found, defined = self._before.rows(np.concatenate([observations, memory], axis=1)), self._defined
        points, carried = found[:, defined + 1 : self._carried], found[:, self._carried :]
        return Sensed(found[:, :defined], found[:, defined] > 0, points, carried)

    def act(self, sensed: Sensed, controls: Floats) -> tuple[Floats, Floats]:
        """The actions, and the next memory."""
        return split_results(self._after.rows(np.concatenate([sensed.carried, controls], axis=1)), self._pipeline)


def split_results(results: Floats, pipeline: Pipeline) -> tuple[Floats, Floats]:
    """Of the second half. An action is remembered in the precision in which the environment gets it."""
    if results.shape[1] > (actions := pipeline.actions):
        results[:, -actions:] = results[:, :actions].astype(pipeline.action_type)
    return results[:, :actions], results[:, actions:]
