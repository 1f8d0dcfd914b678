"""What the network sees of each plant, and what its output means. Training and driving share them."""

import numpy as np

from ...codegen.kernel import Kernel
from ...common.checks import Floats, Singles
from ...cruise.corridor import ACCELERATION, FIRM, GENTLE
from ...cruise.env import EVCruiseEnv
from ...cruise.model import full_torque_acceleration
from ...cruise.preview.problem import features
from ...hotlap import HotLapEnv, road
from ...problem.symbols import column, compiled, named_symbols
from ..steering import inside_gain


class TrackView:
    """The observation without the position on the lap, scaled to about 1. The output is the steering."""

    name = "race"
    _SCALES = np.array([1.0, 0.5, 0.1, 1.0, 0.03, 3.0, 3.0, *[0.03] * 8])

    def features(self, observations: Floats, rho: Floats) -> Singles:
        scaled = observations[:, : len(self._SCALES)] / self._SCALES
        scaled[:, 5:7] = np.minimum(scaled[:, 5:7], 1) - 1  # only a near edge matters
        # A small network is slow to learn a product, so it is given that of the price of time and the curvature.
        pull = 2 * np.tanh(0.4 * inside_gain(rho)[:, np.newaxis] * observations[:, [4, 8, 10, 12]])
        return np.column_stack([scaled, pull, 4 * rho - 2]).astype(np.float32)

    def actions(self, observations: Floats, outputs: Singles) -> Singles:
        return outputs.clip(-1, 1)


class RouteView:
    """Speeds against their limits, and the braking that lies ahead. The output is an acceleration.

    It passes through the safety filter that the MPCs have, which lowers it where a limit or a stop requires. Nothing
    raises it: driving off, keeping up speed and arriving are the policy's own work.
    """

    name = "cruise"

    def __init__(self, plant: EVCruiseEnv, filtered: bool) -> None:
        self._names = plant.observation_names
        self._action = Kernel(plant.plant.task.accelerating(self._names, filtered))

    def features(self, observations: Floats, rho: Floats) -> Singles:
        seen = dict(zip(self._names, observations.T, strict=True))
        v, limit = seen["speed"], np.maximum(seen["limit"], 1e-3)
        columns = [v / 10 - 1.5, limit / 10 - 2, 2 * np.tanh(5 * (v / limit - 0.9)), (v - limit) / 10]
        columns += [30 * seen["grade"], 30 * seen["grade_ahead"], 4 * rho - 2]
        for kind, braking in (("target", GENTLE), ("brake", FIRM)):
            distance, speed = seen[f"{kind}_distance"], seen[f"{kind}_speed"]
            needed = (v**2 - speed**2) / (2 * distance + 1)
            columns += [2 * np.tanh(needed / braking), np.log10(distance + 1) - 2, speed / 10 - 1]
        return np.column_stack(columns).astype(np.float32)

    def actions(self, observations: Floats, outputs: Singles) -> Singles:
        rows = np.hstack([observations, ACCELERATION * outputs], dtype=float)
        return np.array([self._action(row) for row in rows], np.float32)


class NoFloorView:
    """What the library with preview sees, scaled to about 1, and its safety filter. The output is an acceleration."""

    name = "cruise-no-floor"
    _CENTRES = np.array([2.5, 2.8, 0.4, 0.8, 0, 0, 0.2, 25, 0, 0.2, 30, 0])
    _SCALES = np.array([0.5, 0.5, 0.3, 0.7, 0.03, 0.03, 0.2, 12, 0.7, 0.2, 15, 0.7])

    def __init__(self, plant: EVCruiseEnv, filtered: bool) -> None:
        names, self._strongest = plant.observation_names, full_torque_acceleration(plant.vehicle)
        observation = named_symbols(names)
        found = features(dict(zip(names, observation.elements(), strict=True)), plant.vehicle)
        self._features = compiled([observation], [column(list(found.values()))])
        self._action = Kernel(plant.plant.with_preview.accelerating(names, filtered))

    def features(self, observations: Floats, rho: Floats) -> Singles:
        scaled = (self._features.rows(np.array(observations, float, order="C")) - self._CENTRES) / self._SCALES
        return np.column_stack([scaled, 4 * rho - 2]).astype(np.float32)

    def actions(self, observations: Floats, outputs: Singles) -> Singles:
        accelerations = self._strongest * (0.25 * outputs + 0.75 * outputs**3)  # fine near 0, where it mostly is
        return self._action.rows(np.hstack([observations, accelerations], dtype=float)).astype(np.float32)


class HotLapView:
    """The observation without the position on the lap, scaled to about 1. The outputs are the steering and the pedal.

    Speeds ahead are given against the car's own, and the steering's reach shrinks with speed, as what is needed does.
    """

    name = "hotlap"

    def __init__(self, plant: HotLapEnv) -> None:
        self._car, index = plant.vehicle, plant.observation_names.index
        self._ahead = {kind: [index(name) for name in road.names(kind)] for kind in road.KNOTS}

    def features(self, observations: Floats, rho: Floats) -> Singles:
        (v_x, v_y, r, xi, d), size, tempo = observations[:, :5].T, self._car.size, self._car.tempo
        turn, pace, left, right = (observations[:, self._ahead[kind]] for kind in ("turn", "pace", "left", "right"))
        speed, offset = np.hypot(v_x, self._car.crawl)[:, np.newaxis], d[:, np.newaxis]
        drift = (v_x * np.sin(xi) + v_y * np.cos(xi)) / (3 * tempo)
        own = [v_x / (20 * tempo) - 1.5, 10 * v_y / speed[:, 0], 2 * r * tempo, r * v_x / 6, 5 * xi, drift, 4 * rho - 2]
        rooms = np.hstack([left[:, :4] - offset, right[:, :4] + offset]) / size
        near = 2 * np.exp(-rooms[:, [0, 4]].clip(0))
        ahead = [3 * turn * tempo, 2 * np.log(np.maximum(pace / speed, 1e-3)), rooms / 4 - 1, near]
        return np.column_stack([*own, *ahead]).astype(np.float32)

    def actions(self, observations: Floats, outputs: Singles) -> Singles:
        reach = 0.2 + 0.8 / (1 + (observations[:, 0] / (12 * self._car.tempo)) ** 2)
        return np.column_stack([reach * outputs[:, 0], 1.5 * outputs[:, 1] + 0.3]).clip(-1, 1).astype(np.float32)


View = TrackView | RouteView | NoFloorView | HotLapView
