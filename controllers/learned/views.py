"""What the network sees of each plant, and what its output means. Training and driving share them."""

import casadi as ca

from ...cruise.corridor import ACCELERATION, FIRM, GENTLE
from ...cruise.env import EVCruiseEnv
from ...cruise.model import full_torque_acceleration
from ...cruise.preview.problem import features
from ...environment.task import Seen
from ...hotlap import HotLapEnv, road
from ...problem.symbols import column
from ..classical.steering import inside_gain


class TrackView:
    """The observation without the position on the lap, scaled to about 1. The output is the steering."""

    name = "race"
    _SCALES = (1.0, 0.5, 0.1, 1.0, 0.03, 3.0, 3.0, *[0.03] * 8)

    def features(self, seen: Seen, rho: ca.SX) -> list[ca.SX]:
        observation = column(list(seen.values()))
        scaled = observation[: len(self._SCALES)] / ca.DM(self._SCALES)
        scaled[5:7] = ca.fmin(scaled[5:7], 1) - 1  # only a near edge matters
        # A small network is slow to learn a product, so it is given that of the price of time and the curvature.
        return [scaled, 2 * ca.tanh(0.4 * inside_gain(rho) * observation[[4, 8, 10, 12]]), 4 * rho - 2]

    def action(self, seen: Seen, outputs: ca.SX) -> ca.SX:
        return outputs


class RouteView:
    """Speeds against their limits, and the braking that lies ahead. The output is an acceleration.

    It passes through the safety filter that the MPCs have, which lowers it where a limit or a stop requires. Nothing
    raises it: driving off, keeping up speed and arriving are the policy's own work.
    """

    name = "cruise"

    def __init__(self, plant: EVCruiseEnv, filtered: bool) -> None:
        self._action = plant.plant.task.accelerating(plant.observation_names, filtered)

    def features(self, seen: Seen, rho: ca.SX) -> list[ca.SX]:
        v, limit = seen["speed"], ca.fmax(seen["limit"], 1e-3)
        found = [v / 10 - 1.5, limit / 10 - 2, 2 * ca.tanh(5 * (v / limit - 0.9)), (v - limit) / 10]
        found += [30 * seen["grade"], 30 * seen["grade_ahead"], 4 * rho - 2]
        for kind, braking in (("target", GENTLE), ("brake", FIRM)):
            distance, speed = seen[f"{kind}_distance"], seen[f"{kind}_speed"]
            needed = (v**2 - speed**2) / (2 * distance + 1)
            found += [2 * ca.tanh(needed / braking), ca.log10(distance + 1) - 2, speed / 10 - 1]
        return found

    def action(self, seen: Seen, outputs: ca.SX) -> ca.SX:
        return self._action(column([*seen.values(), ACCELERATION * outputs]))


class NoFloorView:
    """What the library with preview sees, scaled to about 1, and its safety filter. The output is an acceleration."""

    name = "cruise-no-floor"
    _CENTRES = (2.5, 2.8, 0.4, 0.8, 0, 0, 0.2, 25, 0, 0.2, 30, 0)
    _SCALES = (0.5, 0.5, 0.3, 0.7, 0.03, 0.03, 0.2, 12, 0.7, 0.2, 15, 0.7)

    def __init__(self, plant: EVCruiseEnv, filtered: bool) -> None:
        self._car, self._action = (
            plant.vehicle,
            plant.plant.with_preview.accelerating(plant.observation_names, filtered),
        )

    def features(self, seen: Seen, rho: ca.SX) -> list[ca.SX]:
        found = column(list(features(seen, self._car).values()))
        return [(found - ca.DM(self._CENTRES)) / ca.DM(self._SCALES), 4 * rho - 2]

    def action(self, seen: Seen, outputs: ca.SX) -> ca.SX:
        share = 0.25 * outputs + 0.75 * outputs**3  # fine near 0, where it mostly is
        return self._action(column([*seen.values(), full_torque_acceleration(self._car) * share]))


class HotLapView:
    """The observation without the position on the lap, scaled to about 1. The outputs are the steering and the pedal.

    Speeds ahead are given against the car's own, and the steering's reach shrinks with speed, as what is needed does.
    """

    name = "hotlap"

    def __init__(self, plant: HotLapEnv) -> None:
        self._car = plant.vehicle

    def features(self, seen: Seen, rho: ca.SX) -> list[ca.SX]:
        (v_x, v_y, r, xi, d), size, tempo = list(seen.values())[:5], self._car.size, self._car.tempo
        turn, pace, left, right = (column([seen[name] for name in road.names(kind)]) for kind in road.KNOTS)
        speed, drift = ca.hypot(v_x, self._car.crawl), (v_x * ca.sin(xi) + v_y * ca.cos(xi)) / (3 * tempo)
        own = [v_x / (20 * tempo) - 1.5, 10 * v_y / speed, 2 * r * tempo, r * v_x / 6, 5 * xi, drift, 4 * rho - 2]
        rooms = ca.vertcat(left[:4] - d, right[:4] + d) / size
        near = 2 * ca.exp(-ca.fmax(0, rooms[[0, 4]]))
        return [*own, 3 * turn * tempo, 2 * ca.log(ca.fmax(pace / speed, 1e-3)), rooms / 4 - 1, near]

    def action(self, seen: Seen, outputs: ca.SX) -> ca.SX:
        reach = 0.2 + 0.8 / (1 + (seen["v_x"] / (12 * self._car.tempo)) ** 2)
        return ca.vertcat(reach * outputs[0], 1.5 * outputs[1] + 0.3)


View = TrackView | RouteView | NoFloorView | HotLapView
