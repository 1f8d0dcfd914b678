"""Equalities that the dynamics keep by themselves, such as a quaternion's unit length.

No control can mend or break one, so a solver must not see it: the integrator's small drift would make every plan
infeasible, or leave only the one that stands still.
"""

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from ...common.checks import Floats
from ..symbols import column, evaluate_rows

_POINTS, _NEWTON_STEPS = 6, 40
_DEPTH = 3  # of derivatives. A pendulum in x and y keeps its length if it keeps that length's rate as well
_ROUNDING, _DRIFT = 1e-7, 1e-3  # of the terms that cancel; the second is for a user's own integrator


class Invariance:
    """Tests on random points, which serve since an invariant is an identity in the state."""

    def __init__(self, functions: Mapping[str, ca.Function], discrete: bool, control_bounds: Floats) -> None:
        self.x, self.u, self.p = x, u, p = functions["dynamics"].sx_in()
        self._discrete, self._moved = discrete, functions["dynamics"](x, u, p)
        rng, rest = np.random.default_rng(0), np.clip(0, *control_bounds)
        self._states, self._parameters = (rng.uniform(0.3, 1, (_POINTS, each.numel())) for each in (x, p))
        near = np.clip([rest - 1, rest + 1], *control_bounds)
        self._controls = rng.uniform(near[0], near[1], (_POINTS, u.numel()))

    def kept(self, equalities: Sequence[ca.SX]) -> list[int]:
        """The largest set of them that holds under every control, once it holds."""
        x, u = self.x, self.u
        kept = [i for i, each in enumerate(equalities) if ca.depends_on(each, x) and not ca.depends_on(each, u)]
        while kept:
            others = [equalities[i] for i in kept]
            still = [i for i in kept if self._is_kept(equalities[i], others)]
            if still == kept:
                break
            kept = still
        return kept

    def _is_kept(self, equality: ca.SX, manifold: list[ca.SX]) -> bool:
        for _ in range(1 if self._discrete else _DEPTH):
            on_it = project(
                ca.Function("manifold", [self.x, self.p], [column(manifold)]), self._states, self._parameters
            )
            terms = ca.gradient(equality, self.x) * (self._moved - self.x if self._discrete else self._moved)
            rate = ca.sum1(terms)
            change = ca.substitute(equality, self.x, self._moved) - equality if self._discrete else rate
            function = ca.Function("rates", [self.x, self.u, self.p], [rate, change, ca.sum1(ca.fabs(terms))])
            rates, changes, sizes = np.abs(evaluate_rows(function, on_it, self._controls, self._parameters))
            if not np.isfinite(sizes).any():
                return False
            is_tangent, is_restored = ~(rates > _ROUNDING * sizes), ~(changes > _DRIFT * sizes)
            if is_tangent.all() or (self._discrete and is_restored.all()):
                return bool((sizes > 0).any())
            if ca.depends_on(rate, self.u):
                return False
            equality, manifold = rate, [*manifold, rate]
        return False


def project(equalities: ca.Function, states: Floats, parameters: Floats) -> Floats:
    """Each state moved by Gauss-Newton steps to where those functions of it vanish; NaN if it does not get there."""
    x, p = equalities.sx_in()
    values = equalities(x, p)
    linearised = ca.Function("linearised", [x, p], [values, ca.jacobian(values, x).T])
    for _ in range(_NEWTON_STEPS):
        residuals, slopes = evaluate_rows(linearised, states, parameters)
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0).reshape(len(states), -1, x.numel())
        with np.errstate(all="ignore"):
            terms = np.abs(slopes * states[:, np.newaxis]).sum(axis=2)
            if (arrived := (np.abs(residuals) <= 1e-12 * terms + 1e-300).all(axis=1, keepdims=True)).all():
                break
            states = states - (np.linalg.pinv(slopes, rcond=1e-10) @ residuals[..., np.newaxis])[..., 0]
    return np.where(arrived, states, np.nan)
