"""A first start for unstable plants.

Left to a constant control, such a plant falls away within the horizon, and the solver then settles in
whichever minimum lies where it lands. A regulator that holds it near its initial state starts in the right basin.
"""

import functools
from collections.abc import Callable

import casadi as ca
import numpy as np

from ...codegen.kernel import Kernel
from ...common.blas import one_blas_thread
from ...common.checks import Floats
from ...common.interrupts import interruptible
from ...problem import transcription
from ...problem.problem import Problem
from ...problem.symbols import column, evaluate_rows

Dynamics = Callable[[Floats], Floats]
_GROWTH = 10.0  # of a disturbance over the horizon, from which a plant counts as unstable


def first_starts(problem: Problem, states: Floats, parameters: Floats) -> tuple[Floats, Floats]:
    """For each node the controls, scaled to [-1, 1], and their feedback as in `stages`.

    Both are zero except where the plant is unstable. If it nowhere is, the feedback is empty.
    """
    count, steps, inputs = len(states), problem.horizon, len(problem.control_names)
    if (model := _model_if_unstable(problem)) is None:
        return np.zeros((count, steps * inputs)), np.zeros((count, 0))
    starts, feedback = np.zeros((count, steps * inputs)), np.zeros((count, steps * states.shape[1] * (1 + inputs)))
    drift, a, b, unstable = _linearise(model.rows, problem, states, parameters)
    if unstable.any():
        nodes = (array[unstable] for array in (drift, a, b, states, parameters))
        with np.errstate(all="ignore"):
            starts[unstable], feedback[unstable] = (
                np.nan_to_num(each, posinf=0, neginf=0) for each in _hold(model.rows, steps, *nodes)
            )
    return starts, feedback


@functools.lru_cache(maxsize=16)
@interruptible
def _model_if_unstable(problem: Problem) -> Kernel | None:
    """(state, scaled control, parameters) -> next state and its derivatives; None if samples show no need."""
    if not problem.state_names:
        return None
    x, z, p = transcription.symbols(problem)
    known = transcription.known_at(problem, p, 0)
    end = transcription.step(problem)(x, transcription.unscaled(problem.control_range, z), known)[0]
    results = column([end, ca.jacobian(end, x).T, ca.jacobian(end, z).T])
    model = ca.Function("model", [column([x, z, p])], [results])
    points = np.random.default_rng(0).normal(size=(96, len(problem.coordinates))) * np.geomspace(0.01, 10, 96)[:, None]
    samples = evaluate_rows(problem.functions["lift"], points)
    with one_blas_thread():
        unstable = _linearise(lambda rows: evaluate_rows(model, rows)[0], problem, *samples)[3]
    return Kernel(model) if unstable.any() else None


def _linearise(model: Dynamics, problem: Problem, states: Floats, parameters: Floats) -> tuple[np.ndarray, ...]:
    """At the middle of the bounds: the state's change in a step, A, B, and whether the plant is unstable."""
    count, size = states.shape
    results = model(np.hstack([states, np.zeros((count, len(problem.control_names))), parameters]))
    end, a, b = np.split(results, [size, size + size**2], axis=1)
    a = np.where(np.isfinite(results).all(axis=1, keepdims=True), a, 0).reshape(count, size, size)
    unstable = np.abs(np.linalg.eigvals(a)).max(axis=1) > _GROWTH ** (1 / problem.horizon)
    return end - states, a, b.reshape(count, size, -1), unstable


def _hold(
    model: Dynamics, steps: int, drift: Floats, a: Floats, b: Floats, states: Floats, parameters: Floats
) -> tuple[Floats, Floats]:
    """Riccati's regulator of the deviation from `states`, run on the plant itself."""
    # Each state is measured against what a full input moves it by in two steps, so that units play no part.
    reach = np.abs(b).max(axis=2) + np.abs(a @ b).max(axis=2)
    q = np.eye(a.shape[1]) / (np.where(reach > 0, reach, np.inf) * steps)[:, :, np.newaxis] ** 2
    curvature, slope, laws, one = q, np.zeros_like(drift)[..., np.newaxis], [], np.eye(b.shape[2])
    for _ in range(steps):
        pull, matrix = curvature @ drift[..., np.newaxis] + slope, b.mT @ curvature @ b
        matrix = np.where(np.isfinite(matrix).all(axis=(1, 2), keepdims=True), matrix, 0)
        inverse = np.linalg.inv(one + matrix + 1e-12 * one * matrix)  # the last term keeps it regular if the 1 is lost
        gain, offset = inverse @ b.mT @ curvature @ a, inverse @ b.mT @ pull
        curvature, slope = q + a.mT @ curvature @ (a - b @ gain), (a - b @ gain).mT @ pull
        laws.append((gain, offset))
    path, controls = [states], []
    for gain, offset in reversed(laws):
        controls.append(-(gain @ (path[-1] - states)[..., np.newaxis] + offset)[..., 0].clip(-1, 1))
        path.append(model(np.hstack([path[-1], controls[-1], parameters]))[:, : states.shape[1]])
    gains = [-gain.mT.reshape(len(states), -1) for gain, _ in reversed(laws)]
    return np.hstack(controls), np.hstack([*path[:-1], *gains])
