"""MPC as a practitioner would write it: a weighted sum, over the real course ahead."""

import functools
from typing import Any

import casadi as ca
import numpy as np

from ..common.checks import Floats, Integers, Singles, choice, flag, whole
from ..common.interrupts import finishing
from ..cruise.env import EVCruiseEnv
from ..environment.single import unwrap
from ..errors import InputError
from ..race.env import RaceTrackEnv
from .base import Controller
from .preview_models import RoutePreview, TrackPreview

_SOLVERS: dict[str, dict[str, Any]] = {
    "fatrop": {
        "structure_detection": "auto",
        "fatrop": {"print_level": 0, "mu_init": 1e-4, "tol": 1e-5, "max_iter": 100},
    },
    "ipopt": {"ipopt": {"print_level": 0, "sb": "yes", "mu_init": 1e-4, "tol": 1e-5, "max_iter": 100}},
}


class PreviewMPC(Controller):
    """An online MPC for the race track and cruise control that reads the real course ahead.

    rho sets one price of time for the whole course. A solve starts from the last; if it fails, the last plan
    goes on, and `failures` counts it.

    Args:
        env, rho: as for `Controller`.
        horizon: steps; of 0.075 s on the track, and of about 2 s on a route.
        solver: CasADi's "fatrop" or "ipopt".
        safety_filter: whether on a route its actions pass through that of the cruise task.
        corridor: on a route, whether it keeps to the paper's corridor. Without, it has no floor on speed, and
            all of the car's torque.
    """

    def __init__(
        self,
        env: Any,
        rho: Any = None,
        *,
        horizon: int = 20,
        solver: str = "fatrop",
        safety_filter: bool = True,
        corridor: bool = True,
    ) -> None:
        super().__init__(env, rho)
        plant, horizon = unwrap(env), whole("horizon", horizon, low=2, high=1000)
        if not isinstance(plant, RaceTrackEnv | EVCruiseEnv):
            raise InputError(f"PreviewMPC needs a track or a route, not a {type(plant).__name__}")
        self.safety_filter = filtered = flag("safety_filter", safety_filter) and isinstance(plant, EVCruiseEnv)
        self._model: TrackPreview | RoutePreview
        if isinstance(plant, RaceTrackEnv):
            self._model = TrackPreview(plant, horizon)
        else:
            self._model = RoutePreview(plant, horizon, filtered, flag("corridor", corridor))
        self._states = self._model.stage.numel_in(0)
        self._solver = _multiple_shooting(
            self._model.stage, self._model.terminal, horizon, choice("solver", solver, _SOLVERS)
        )
        self._plans: dict[int, Floats] = {}
        self.failures = 0

    def _decide(self, observations: Floats, weights: Floats, steps: Integers) -> Singles:
        rows = zip(observations, np.broadcast_to(weights[:, 1], len(steps)), steps.tolist(), strict=True)
        return np.array([self._decide_row(row, *inputs) for row, inputs in enumerate(rows)], dtype=np.float32)

    @finishing
    def _decide_row(self, row: int, observation: Floats, rho: float, step: int) -> Floats:
        # A row for each step: the state, then the control. The last step has no control.
        state, data, lower, upper = self._model.situation(observation, rho)
        lower[0, : self._states] = upper[0, : self._states] = state
        plan = self._plans[row] if step and row in self._plans else np.tile([*state, 0], (len(lower), 1))
        plan = plan.clip(lower, upper)
        lbx, ubx, start = (array.ravel()[:-1] for array in (lower, upper, plan))
        found = self._solver(x0=start, p=data.ravel(), lbx=lbx, ubx=ubx, lbg=0, ubg=0)["x"].full().ravel()
        if self._solver.stats()["success"] and np.isfinite(found).all():
            plan = np.append(found, 0).reshape(plan.shape)
        else:
            self.failures += 1
            plan[:-1] = plan[1:]
        self._plans[row] = plan
        return self._model.action(observation, plan[0, -1])


def _multiple_shooting(stage: ca.Function, terminal: ca.Function, horizon: int, solver: str) -> ca.Function:
    """stage: (state, control, data) -> next state, cost. terminal: (state, data) -> cost."""
    states = [ca.SX.sym(f"x{k}", stage.numel_in(0)) for k in range(horizon + 1)]
    data = ca.SX.sym("data", stage.numel_in(2), horizon)
    variables, gaps, cost = [], [], terminal(states[-1], data[:, -1])
    for k in range(horizon):
        control = ca.SX.sym(f"u{k}")
        reached, stage_cost = stage(states[k], control, data[:, k])
        variables += [states[k], control]
        gaps.append(states[k + 1] - reached)
        cost += stage_cost
    program = {"x": ca.vertcat(*variables, states[-1]), "p": ca.vec(data), "f": cost, "g": ca.vertcat(*gaps)}
    options = {"print_time": False, "calc_lam_p": False, "equality": [True] * program["g"].numel(), **_SOLVERS[solver]}
    return ca.nlpsol("preview", solver, program, options)


without_floor = functools.partial(PreviewMPC, corridor=False)  # the agent "preview-mpc-no-floor"
