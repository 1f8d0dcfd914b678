"""Running a problem's model along the horizon, and taking each stage's derivatives. See `stage_functions`.

A solution's `feedback` holds the state x̂ at the start of each step, and after them each step's gains K. Its controls
are applied as v + K (x - x̂), so an unstable plant stays near the plan. For the dense step it is empty.
"""

from typing import NamedTuple

import numpy as np

from ...codegen.jit import helper, inlined
from ...codegen.kernel import call
from ...codegen.pointer import Pointer, pointer
from ...codegen.vectors import copy, fill
from ...codegen.wide import WIDTH, padded
from ...common.checks import Floats, Integers
from ...problem.problem import Problem
from .stage_functions import StageKernels, StageModel


class Stages(NamedTuple):
    kernels: StageKernels
    lanes: int
    steps: int
    inputs: int
    stage_constraints: int
    forecasts: int
    knots: int  # of each forecast
    knot_before: Integers  # for the start of each step, and the last one's end
    knot_share: Floats
    start: Floats  # the node's state
    parameters: Floats
    blocks: Floats  # (blocks, the entries of a stage, WIDTH)
    state: Floats  # the one in hand; after a simulation, the last
    adjoint: Floats
    terminal: Floats  # the end's derivatives


def make_stages(problem: Problem, model: StageModel, kernels: StageKernels, steps: int) -> Stages:
    states, forecast = len(problem.state_names), problem.forecast
    return Stages(
        kernels,
        model.lanes,
        steps,
        len(problem.control_names),
        model.y.numel(),
        len(forecast.names),
        len(forecast.times),
        *forecast.intervals(problem.h * np.arange(problem.horizon + 1.0)),
        start=np.zeros(states),
        parameters=np.zeros(len(problem.parameter_names)),
        blocks=np.zeros((padded(steps) // WIDTH, model.own.numel(), WIDTH)),
        state=np.zeros(states),
        adjoint=np.zeros(states),
        terminal=np.zeros(model.last.symbols.numel()),
    )


@inlined
def stage_at(blocks: Floats, k: int) -> Pointer:
    """The top of stage k's column."""
    return pointer(blocks, (k & -WIDTH) * blocks.shape[1] + (k & (WIDTH - 1)))


@helper
def move_to(s: Stages, state: Floats, parameters: Floats, first: int) -> None:
    """Set the node, and read the forecasts from step `first` on."""
    copy(state, s.start)
    copy(parameters, s.parameters)
    for i in range(s.forecasts):
        knots = pointer(parameters, len(parameters) - (s.forecasts - i) * s.knots)
        for k in range(s.steps + 1):
            before, share = s.knot_before[first + k], s.knot_share[first + k]
            value = (1 - share) * knots[before] + share * knots[before + 1] if share else knots[before]
            if k < s.steps:
                stage_at(s.blocks, k)[i * WIDTH] = value
            if k > 0:
                stage_at(s.blocks, k - 1)[(s.forecasts + i) * WIDTH] = value
    for k in range(s.steps, WIDTH * len(s.blocks)):  # spare lanes, where made-up numbers could be slow to compute with
        spare, known = stage_at(s.blocks, k), 2 * s.forecasts
        for i in range(known + len(state)):
            spare[i * WIDTH] = s.blocks[0, i, 0] if i < known else state[i - known]


@helper
def simulate(s: Stages, controls: Floats, feedback: Floats, objectives: Floats, constraints: Floats) -> None:
    """Write the objectives and constraints. Under feedback, the controls and x̂ become what they turn out to be."""
    steps, inputs, each = s.steps, s.inputs, s.stage_constraints
    x, p, blocks, address = s.state, s.parameters, s.blocks, s.kernels.stage
    copy(s.start, x)
    fill(objectives, 0.0)
    for k in range(steps):
        own, control, planned = stage_at(blocks, k), pointer(controls, k * inputs), pointer(feedback, k * len(x))
        known = own, x, control, planned, pointer(feedback, (steps + k * inputs) * len(x)), p, objectives
        call(address, (*known, own, control, planned, x, objectives, pointer(constraints, k * each)))
    last = stage_at(blocks, steps - 1)
    call(s.kernels.terminal, (last, x, p, objectives, objectives, pointer(constraints, steps * each)))


@helper
def differentiate(s: Stages, feedback: Floats, w: Floats, y: Floats, new_hessians: bool) -> None:
    """At the controls last simulated. Unless `new_hessians`, the stages keep the curvature of the last call."""
    steps, each, adjoint, p, blocks = s.steps, s.stage_constraints, s.adjoint, s.parameters, s.blocks
    for k in range(0, steps, s.lanes):
        call(s.kernels.jacobian, (stage_at(blocks, k), p, stage_at(blocks, k)))
    end = stage_at(blocks, steps - 1), s.state, p, w, pointer(y, steps * each)
    call(s.kernels.terminal_derivatives, (*end, adjoint, s.terminal))
    if not new_hessians:
        return
    for k in range(steps - 1, -1, -1):
        own, gains = stage_at(blocks, k), pointer(feedback, (steps + k * s.inputs) * len(adjoint))
        call(s.kernels.adjoint, (own, w, pointer(y, k * each), adjoint, gains, own, adjoint))
    for k in range(0, steps, s.lanes):
        call(s.kernels.hessian, (stage_at(blocks, k), p, w, stage_at(blocks, k)))
