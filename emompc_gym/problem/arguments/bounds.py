"""Bounds on the controls and on their rates, as arrays of the shape (2, inputs): lower, then upper."""

from typing import Any

import casadi as ca
import numpy as np

from ...common.checks import Floats, as_vector
from ...errors import InputError


def as_bounds(bounds: Any, inputs: int) -> Floats:
    array = _sides("control_bounds", bounds, inputs)
    if not np.isfinite(array).all():
        raise InputError(
            "control_bounds must be finite, not NaN or infinity, since an action is scaled between them. "
            "For a control without a limit, give a bound that it never reaches, such as 1e6"
        )
    if (array[0] >= array[1]).any():
        raise InputError(f"control_bounds must have lower < upper, not {array[0]} and {array[1]}")
    in_pairs = isinstance(bounds, list) and all(isinstance(side, tuple) and len(side) == 2 for side in bounds)
    if in_pairs and (array[:, 0] < array[:, 1]).all() and array[0, 1] != array[1, 0]:
        raise InputError(
            f"control_bounds is (lower, upper), and {bounds!r} may be meant as a pair for each input. "
            f"For that write {tuple(array.T.tolist())}, and otherwise {tuple(array.tolist())}"
        )
    return array


def as_rate_bounds(bounds: Any, inputs: int) -> Floats:
    """None stands for no limit."""
    array = _sides("rate_bounds", (-np.inf, np.inf) if bounds is None else bounds, inputs)
    if not ((array[0] < 0) & (array[1] > 0)).all():
        raise InputError(f"rate_bounds must have lower < 0 < upper, with inf for no limit; not {bounds!r:.80}")
    return array


def _sides(name: str, bounds: Any, inputs: int) -> Floats:
    try:
        lower, upper = bounds.full() if isinstance(bounds, ca.DM) else bounds
        array = np.array([np.broadcast_to(_numbers(side), inputs) for side in (lower, upper)])
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} must be (lower, upper) for {inputs} inputs, not {bounds!r:.80}") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must be an array of numbers, not {bounds!r:.80}")
    return array.astype(float)


def _numbers(side: Any) -> np.ndarray:
    return as_vector(np.asarray(ca.evalf(side) if isinstance(side, ca.SX | ca.MX) else side))
