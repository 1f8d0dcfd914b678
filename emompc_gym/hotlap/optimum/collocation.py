"""The best whole lap for a price of wear, by collocation on the plant's model and IPOPT.

Each node lies on a normal of the centre line, and the time from one to the next is an unknown. So a standing start is
no special case, and the track enters by its points and headings alone, not by their noisy derivatives.
"""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...common.checks import Floats
from ...courses.track.track import Track
from ...errors import InputError
from ...race.vehicle import turned
from .. import road
from ..model import PEAK, Conditions, motion, pedal_limits
from ..vehicle import GRAVITY, Vehicle

COLUMNS = ("v_x", "v_y", "r", "xi", "d", "steering", "share", "duration")  # of a node; the last leads to the next
_STEP = 0.2  # s of the reference road car, from node to node
_INSIDE = 0.9  # of a bend's radius: normals must not cross
_RATE_WEIGHT = 2e-3  # s for each squared change of a control. Zigzags between nodes would otherwise be free
_OPTIONS = {"print_level": 0, "sb": "yes", "tol": 1e-5, "acceptable_tol": 1e-3, "max_iter": 400}
_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-5, "warm_start_bound_push": 1e-6, "max_iter": 150}
_DERIVATIVES = {"grad_f": "grad_f", "jac_g": "jac_g", "hess_lag": "hess_l"}  # which the warm solver takes over
_MOST_NODES = 12_000


class Lap(NamedTuple):
    arc: Floats  # of each node, along the centre line
    nodes: Floats  # (nodes, COLUMNS)
    wear: float  # J
    time: float

    @property
    def speeds(self) -> Floats:
        return np.hypot(self.nodes[:, 0], self.nodes[:, 1])

    @property
    def offsets(self) -> Floats:
        return self.nodes[:, 4]


class LapSolver:
    """For that many laps from rest; for 0, a flying lap, which ends as it began."""

    def __init__(self, track: Track, car: Vehicle, laps: int, refinement: float) -> None:
        self._car, (self.arc, speed) = car, _mesh(track, car, laps, refinement)
        arc, count, tempo = self.arc, len(self.arc), car.tempo
        self._units = np.array([20 * tempo, 2 * tempo, 0.5 / tempo, 0.2, 3 * car.size, 0.1, 0.5, 0.1 * tempo])
        scaled, price = ca.MX.sym("nodes", len(COLUMNS), count), ca.MX.sym("price")
        poses = np.column_stack([track.position(arc), np.unwrap(track.heading(arc))])
        stretches = np.column_stack([np.diff(poses, axis=0), poses[:-1, 2]]).T

        at_nodes, limits = self._node().map(count)(scaled)
        pairs = scaled[:, :-1], scaled[:, 1:], at_nodes[:, :-1], at_nodes[:, 1:]
        defects, costs = self._stretch(refinement).map(count - 1)(*pairs, stretches)
        wear, time, rate_penalty = ca.vertsplit(ca.sum2(costs))
        closing = ca.MX(0, 1) if laps else (scaled[:, 0] - scaled[:, -1])[:-1]
        equalities = ca.vertcat(ca.vec(defects), closing)
        cost = 10 * (time + price * wear / 1e3 + rate_penalty) / tempo
        nlp = {"x": ca.vec(scaled), "p": price, "f": cost, "g": ca.vertcat(equalities, ca.vec(limits))}
        self._results = ca.Function("results", [ca.vec(scaled)], [wear, time])
        common = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        self._cold = ca.nlpsol("lap", "ipopt", nlp, common | {"ipopt": _OPTIONS})
        derivatives = {name: self._cold.get_function(f"nlp_{own}") for name, own in _DERIVATIVES.items()}
        self._warm = ca.nlpsol("lap", "ipopt", self._cold.oracle(), common | derivatives | {"ipopt": _OPTIONS | _WARM})

        within_lap = np.where(track.closed, arc % track.length, arc)
        rows = np.linspace(0, track.length, len(track.table))
        left, right = (np.interp(within_lap, rows, side) for side in road.lane(track, car, _INSIDE))
        upper = np.tile([np.inf, np.inf, np.inf, 1.2, 0, car.max_steering, 0.99, np.inf], (count, 1))
        lower = -upper
        lower[:, 0], lower[:, 4], upper[:, 4], lower[:, 7], upper[-1, 7] = 0, -right, left, 0, 0
        if laps:
            lower[0, :5] = upper[0, :5] = 0
        self._bounds = {"lbx": (lower / self._units).ravel(), "ubx": (upper / self._units).ravel(), "ubg": 0}
        self._bounds["lbg"] = np.repeat([0, -np.inf], [equalities.numel(), limits.numel()])

        guess, speed = np.zeros((count, len(COLUMNS))), 0.6 * speed
        guess[:, 0], guess[:, 2] = speed, speed * np.gradient(poses[:, 2], arc)
        guess[:-1, 7] = 2 * np.diff(arc) / (speed[1:] + speed[:-1])
        self._guess, self._last = (guess / self._units).ravel(), dict[str, ca.DM]()

    def solve(self, price: float) -> Lap | None:
        """For a price in s/kJ, starting from the last solution. None if IPOPT does not converge."""
        attempts = [(self._warm, self._last), (self._cold, {"x0": self._last["x0"]})] if self._last else []
        for solver, start in [*attempts, (self._cold, {"x0": self._guess})]:
            found = solver(p=price, **start, **self._bounds)
            if solver.stats()["success"]:
                self._last = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
                wear, time = self._results(found["x"])
                nodes = found["x"].full().reshape(len(self.arc), -1) * self._units
                return Lap(self.arc, nodes, float(wear), float(time))
        return None

    def _node(self) -> ca.Function:
        """A scaled node -> what a stretch needs of it; and its limits."""
        car, scaled = self._car, ca.SX.sym("node", len(COLUMNS))
        node = scaled * self._units
        moving = motion(car, node[:3], node[5], node[6], Conditions())
        braking, drives = pedal_limits(car, node[0], Conditions(), ca.vertcat)
        limits = [-node[6] - braking, node[6] - ca.fmin(drives, 2), *((slip / PEAK) ** 2 - 1 for slip in moving.slips)]
        results = [ca.vertcat(moving.rates, moving.wear, *moving.accelerations), ca.vertcat(*limits)]
        return ca.Function("node", [scaled], results)

    def _stretch(self, refinement: float) -> ca.Function:
        """Between two nodes: the defects; and the wear, the time and the penalty on the controls' rates."""
        scaled, known = [ca.SX.sym("node", len(COLUMNS)) for _ in range(2)], [ca.SX.sym("known", 6) for _ in range(2)]
        stretch, (first, second) = ca.SX.sym("stretch", 4), (each * self._units for each in scaled)
        duration, rates = first[7], (known[0] + known[1]) / 2
        # In the frame of the first node's tangent. Hermite's rule for the position, the trapezoid rule for the rest.
        gap = ca.vertcat(*turned(ca.cos(stretch[3]), -ca.sin(stretch[3]), stretch[0], stretch[1]))
        gap += ca.vertcat(-second[4] * ca.sin(stretch[2]), second[4] * ca.cos(stretch[2]) - first[4])
        for node, own, turn, sign in ((first, known[0], 0, 1), (second, known[1], stretch[2], -1)):
            moved = duration / 2 * node[:2] + sign * duration**2 / 12 * own[4:]
            gap -= ca.vertcat(*turned(ca.cos(node[3] + turn), ca.sin(node[3] + turn), *moved.elements()))
        change = second - first
        defects = [
            (change[:3] - duration * rates[:3]) / self._units[[1, 1, 2]],
            (change[3] + stretch[2] - duration * (first[2] + second[2]) / 2) / self._units[3],
            gap / self._units[4],
        ]
        rate_penalty = _RATE_WEIGHT * self._car.tempo * refinement * ca.sumsqr(change[5:7] / [0.2, 1])
        costs = ca.vertcat(duration * rates[3], duration, rate_penalty)
        return ca.Function("stretch", [*scaled, *known, stretch], [ca.vertcat(*defects), costs])


def _mesh(track: Track, car: Vehicle, laps: int, refinement: float) -> tuple[Floats, Floats]:
    """The nodes' arc lengths, even in the time of the reference car, and its speeds there."""
    arc, speed, _ = road.reference(track, car)
    if laps:
        fine = arc[1] * np.linspace(0, 1, 16, endpoint=False) ** 2
        whole = np.concatenate([fine, arc[1] * np.arange(1, laps * (len(arc) - 1) + 1)])
        speed = np.interp(whole % track.length if track.closed else whole, arc, speed)
        arc, speed = whole, np.minimum(speed, np.sqrt(min(car.friction * GRAVITY, car.max_drive or math.inf) * whole))
    time = np.cumsum([0, *2 * np.diff(arc) / (speed[1:] + speed[:-1])])
    if (count := max(20, math.ceil(time[-1] * refinement / (_STEP * car.tempo)))) > _MOST_NODES:
        raise InputError(f"this race needs {count:,} nodes, and the limit is {_MOST_NODES:,}; lower laps or refinement")
    times = np.linspace(0, time[-1], count)
    return np.interp(times, time, arc), np.interp(times, time, speed)
