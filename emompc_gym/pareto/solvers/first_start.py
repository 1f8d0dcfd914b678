"""A first start for unstable plants.

Left to a constant control, such a plant falls away within the horizon, and the solver then settles in
whichever minimum lies where it lands. A regulator that holds it near its initial state starts in the right basin.
"""

import functools

import casadi as ca
import numpy as np

from ...common.checks import Floats
from ...problem import transcription
from ...problem.problem import Problem
from ...problem.symbols import evaluate_rows

_GROWTH = 10.0  # of a disturbance over the horizon, from which a plant counts as unstable


def first_starts(problem: Problem, states: Floats, parameters: Floats) -> Floats:
    """(nodes, steps * inputs), scaled to [-1, 1]: zero, except where the plant is unstable."""
    starts = np.zeros((len(states), problem.horizon, len(problem.control_names)))
    if (model := _model_if_unstable(problem)) is not None:
        drift, a, b, unstable = _linearise(model, problem.horizon, states, parameters)
        if unstable.any():
            nodes = (array[unstable] for array in (drift, a, b, states, parameters))
            with np.errstate(all="ignore"):
                starts[unstable] = np.nan_to_num(_hold(model, problem.horizon, *nodes))
    return starts.reshape(len(states), -1)


@functools.lru_cache(maxsize=16)
def _model_if_unstable(problem: Problem) -> ca.Function | None:
    """(state, scaled control, parameters) -> next state and its derivatives; None if samples show no need."""
    if not problem.state_names:
        return None
    x, z, p = transcription.symbols(problem)
    lower, upper = problem.control_bounds
    end = transcription.step(problem)(x, (lower + upper) / 2 + (upper - lower) / 2 * z, p)[0]
    model = ca.Function("model", [x, z, p], [end, ca.jacobian(end, x).T, ca.jacobian(end, z).T])
    points = np.random.default_rng(0).normal(size=(96, len(problem.coordinates))) * np.geomspace(0.01, 10, 96)[:, None]
    return (
        model
        if _linearise(model, problem.horizon, *evaluate_rows(problem.functions["lift"], points))[3].any()
        else None
    )


def _linearise(model: ca.Function, steps: int, states: Floats, parameters: Floats) -> tuple[np.ndarray, ...]:
    """At the middle of the bounds: the state's change in a step, A, B, and whether the plant is unstable."""
    count, size = states.shape
    end, a, b = evaluate_rows(model, states, np.zeros((count, model.numel_in(1))), parameters)
    finite = np.isfinite(np.hstack([end, a, b])).all(axis=1, keepdims=True)
    a = np.where(finite, a, 0).reshape(count, size, size)
    unstable = np.abs(np.linalg.eigvals(a)).max(axis=1) > _GROWTH ** (1 / steps)
    return end - states, a, b.reshape(count, size, -1), unstable


def _hold(
    model: ca.Function, steps: int, drift: Floats, a: Floats, b: Floats, states: Floats, parameters: Floats
) -> Floats:
    """Riccati's regulator of the deviation from `states`, run on the plant itself."""
    # Each state is measured against what a full input moves it by in two steps, so that units play no part.
    reach = np.abs(b).max(axis=2) + np.abs(a @ b).max(axis=2)
    q = np.eye(a.shape[1]) / (np.where(reach > 0, reach, np.inf) * steps)[:, :, np.newaxis] ** 2
    curvature, slope, laws = q, np.zeros_like(drift)[..., np.newaxis], []
    for _ in range(steps):
        pull = curvature @ drift[..., np.newaxis] + slope
        inverse = np.linalg.pinv(np.nan_to_num(np.eye(b.shape[2]) + b.mT @ curvature @ b))
        gain, offset = inverse @ b.mT @ curvature @ a, inverse @ b.mT @ pull
        curvature, slope = q + a.mT @ curvature @ (a - b @ gain), (a - b @ gain).mT @ pull
        laws.append((gain, offset))
    x, controls = states, []
    for gain, offset in reversed(laws):
        controls.append(np.clip(-(gain @ (x - states)[..., np.newaxis] + offset)[..., 0], -1, 1))
        x = evaluate_rows(model, x, controls[-1], parameters)[0]
    return np.stack(controls, axis=1)
