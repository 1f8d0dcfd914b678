"""What the hot lap's guard predicts with: the plant's own equations, on the road that the observation shows."""

from typing import Any

import casadi as ca
import numpy as np
from gymnasium.envs.registration import load_env_creator

from ..explicit.guard.model import GuardModel, Limit, Seen
from ..explicit.guard.trials import Ground
from ..explicit.loop.base import Runs
from ..problem.symbols import column
from . import road
from .model import peak_slip
from .prediction import RoadView, along_road
from .problem import STATES
from .task import HotLapTask
from .vehicle import Vehicle

_KNOTS = [name for kind in road.KNOTS for name in road.names(kind)]
# In s of the reference road car: where the backup sees the road.
_SEEN = {"turn": (0, 0.25, 0.6, 1.1, 1.8, 2.8), "pace": (0, 1.2, 3.0), "left": (0, 1.0), "right": (0, 1.0)}
_HORIZON = 1.6  # s for the road car
_ASKEW = 1.1  # rad from the road's heading. An episode ends at a right angle, but long before that the car is spinning
_GRIPPING = 0.1  # a margin to the rear tyres' peak. In a slide, the least error in the road grows beyond any margin
_LESS_ROOM, _LESS_GRIP = 0.8, 0.15  # m for the road car, and a share
_CRUISING = 0.5  # of the reference car's speed. The backup drives on, so that a guarded lap can be finished


def invented_roads(task: HotLapTask, h: float) -> Ground:
    """Those of the library's build, but with the grip that the car believes in."""
    loop: Any = load_env_creator(task.problem.closed_loop)(task.recipe, h)  # type: ignore[call-arg]

    def begin(count: int, rng: np.random.Generator) -> Runs:
        starts = loop.wide_starts(count, rng)
        starts.states[:, loop.simulator.slots["grip"]] = 1
        return loop.begin(starts)

    return Ground(begin, loop.steps // 2, "invented roads")


class HotLapModel(GuardModel):
    """Its state is (v_x, v_y, r, xi, d), the lead that it has reached, and the road's knots."""

    actions, sees_limits = 2, False
    limits = (Limit("off_track"), Limit("off_track"), Limit("spun"), Limit("sliding", margin=_GRIPPING))

    def __init__(self, car: Vehicle, h: float) -> None:
        self._car, self._h, self.horizon = car, h, round(_HORIZON * car.tempo / h)

    def state(self, seen: Seen, last_action: ca.SX) -> ca.SX:
        return column([*(seen[name] for name in STATES), 0, *(seen[name] for name in _KNOTS)])

    def _road(self, state: ca.SX, kind: str, later: float = 0) -> ca.SX:
        return RoadView(self._car, dict(zip(_KNOTS, state.elements()[6:], strict=True))).at(kind, state[5] + later)

    def _lane(self, state: ca.SX, side: str) -> ca.SX:
        room = self._road(state, side)
        return room - self._doubt(state) * ca.fmin(self._car.size * _LESS_ROOM, room / 2)

    def _doubt(self, state: ca.SX) -> ca.SX:
        """From 0 to 1. The view's error grows with the lead, so far off it counts on less room and less grip."""
        return ca.fmin(state[5] / (_HORIZON * self._car.tempo), 1)

    def move(self, state: ca.SX, control: ca.SX) -> ca.SX:
        pace = self._road(state, "pace")
        bend = self._road(state, "turn", self._h / 2 * state[0] / pace), pace  # once for the whole step
        grip = 1 - _LESS_GRIP * self._doubt(state)
        return column([along_road(self._car, state[:6], control, self._h, lambda _: bend, grip), state[6:]])

    def excesses(self, state: ca.SX, control: ca.SX, end: ca.SX) -> ca.SX:
        (v_x, v_y, r, xi, d), car = end[:5].elements(), self._car
        slip = (v_y - car.rear_length * r) / ca.sqrt(v_x**2 + car.crawl**2) / peak_slip(car)
        return column([d - self._lane(end, "left"), -d - self._lane(end, "right"), xi**2 - _ASKEW**2, slip**2 - 1])

    def features(self, state: ca.SX) -> ca.SX:
        (v_x, v_y, r, xi, d), turn, pace = state[:5].elements(), self._road(state, "turn"), self._road(state, "pace")
        speed = ca.sqrt(v_x**2 + self._car.crawl**2)
        return column([v_x / pace, v_y / speed, r - turn * v_x / pace, xi, d])

    def preview(self, state: ca.SX) -> ca.SX:
        ahead = [self._road(state, kind, self._car.tempo * time) for kind, times in _SEEN.items() for time in times]
        return column([state[0], state[0] * state[3] + state[1], *ahead])

    def unease(self, state: ca.SX) -> ca.SX:
        return 10 * (state[0] / self._road(state, "pace") - _CRUISING) ** 2
