"""The closed loop around a network, and each run's loss, as statements."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...codegen.statements import Statement, Values, within
from ...common.checks import Floats
from ...problem.problem import Problem
from ...problem.symbols import column, named_symbols
from ...problem.transcription import unscaled
from ..fitted.mirrors import Image
from ..fitted.network import Network
from ..loop.base import Equations
from ..pipeline import Pipeline, restored
from .code import LOSS, RUNNING, CompiledRun, numbered

# Names that no plant has.
_ON_COST, _ON_PENALTY, _PENALTY, _WORST, _FAILED, _STEPS = (
    f"the run's {name}" for name in ("gain", "price", "penalty", "worst", "failure", "steps")
)
_STIFFNESS = 8.0  # of the penalty beyond an inequality, against that within its margin; as the teacher's
_DAMPING = 0.3  # a cost of x times the usual counts as log(1 + 0.3 x), so that no run drowns the others


class Limits(NamedTuple):
    """For each of the problem's inequalities."""

    tolerances: Floats  # inf for one that the pipeline keeps by itself
    margins: Floats


class Program(CompiledRun):
    """A run's row holds the plant's names, then its settings, and then its results.

    Attributes:
        settings: its position on the dial, each objective's weight over the usual cost, and two factors: on its cost,
            and on its penalty for nearing limits.
        results: its loss; its worst excess over a limit, in tolerances; whether it has failed; its steps; objectives.
    """

    def __init__(
        self,
        problem: Problem,
        pipeline: Pipeline,
        equations: Equations,
        network: Network,
        images: Sequence[Image],
        limits: Limits,
    ) -> None:
        self.equations, self._problem, self._pipeline, self._images = equations, problem, pipeline, images
        objectives, (self._before, self._after) = len(equations.objectives), pipeline.around_library(problem)
        self._positions, self._weights = numbered("position", objectives - 1), numbered("weight", objectives)
        self._memory, self._carried = (
            numbered("memory", pipeline.memory),
            numbered("carried", self._after.numel_in(0)),
        )
        self._inputs = [numbered(f"input of image {i}:", len(network.centre)) for i in range(len(images))]
        self._outputs = [numbered(f"output of image {i}:", len(problem.control_names)) for i in range(len(images))]
        self.settings = [*self._positions, *self._weights, _ON_COST, _ON_PENALTY]
        self.results = [LOSS, _WORST, _FAILED, _STEPS, *numbered("result", objectives)]

        routines = [self._sensing(network)], self._acting(limits), [self._scoring()]
        row = [*equations.names, *self.settings, *self.results]
        table = equations.columns, equations.table
        super().__init__(routines, row, equations.given, self._inputs, self._outputs, *table, equations.strongest_pull)

    def _sensing(self, network: Network) -> Values:
        given, count = column([self.equations.sensed, named_symbols(self._memory)]), network.box.shape[1]
        found = self._before(given).elements()
        point, values = within(column(found[:count]), *network.box), found[count:]
        for image in self._images:
            inputs = column([_mapped(image.points, point), self.equations.shown(named_symbols(self._positions))])
            values += ((inputs - network.centre) / network.spread).elements()
        return dict(zip([*self._carried, *np.ravel(self._inputs)], values, strict=True))

    def _acting(self, limits: Limits) -> list[Statement]:
        problem, equations, actions = self._problem, self.equations, numbered("action", self._pipeline.actions)
        outputs = zip(self._images, self._outputs, strict=True)
        scaled = sum(_mapped(image.controls, named_symbols(names)) for image, names in outputs) / len(self._images)
        control = unscaled(problem.control_range, within(scaled, -1, 1))
        decided = self._after(named_symbols(self._carried), control).elements()

        state, parameters = self._pipeline.situation(column([equations.observations, named_symbols(self._memory)]))
        values = problem.functions["inequality"](state, restored(problem, state, parameters, control), parameters)
        watched = np.flatnonzero(np.isfinite(limits.tolerances)).tolist()
        excesses = column([values[i] / limits.tolerances[i] for i in watched])
        within_margins = column([(values[i] + limits.margins[i]) / limits.tolerances[i] for i in watched])
        penalty = ca.sumsqr(ca.fmax(0, within_margins)) + _STIFFNESS * ca.sumsqr(ca.fmax(0, excesses))
        worst = ca.SX.sym(_WORST)
        watching = {
            _PENALTY: ca.SX.sym(_PENALTY) + ca.if_else(equations.running, penalty / problem.horizon, 0),
            _WORST: ca.if_else(equations.running, ca.mmax(column([worst, excesses])), worst),
        }
        return [
            dict(zip([*actions, *self._memory], decided, strict=True)) | watching,
            *equations.step(named_symbols(actions)),
            {RUNNING: equations.running},
        ]

    def _scoring(self) -> Values:
        objectives, violations = named_symbols(self.equations.objectives), column(list(self.equations.violations))
        penalty = ca.SX.sym(_PENALTY) + ca.sumsqr(violations)
        cost = ca.dot(named_symbols(self._weights), objectives)
        damped = ca.if_else(cost < 0, -1, 1) * ca.log(1 + _DAMPING * ca.fabs(cost)) / _DAMPING
        loss = ca.SX.sym(_ON_COST) * damped
        loss += ca.SX.sym(_ON_PENALTY) * ca.log(1 + penalty)
        worst = ca.mmax(column([ca.SX.sym(_WORST), violations]))
        results = [loss, worst, self.equations.failed, ca.SX.sym("steps"), *objectives.elements()]
        return dict(zip(self.results, results, strict=True))


def _mapped(matrix: Floats, vector: ca.SX) -> ca.SX:
    """As `mirrors.apply`."""
    return ca.sparsify(ca.DM(matrix.T)) @ column([vector, 1])
