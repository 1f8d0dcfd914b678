"""The hot lap under the names that its Gymnasium ids give, and the global optimum of such an environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.checks import Floats, check_undiscounted
from ..courses.track.track import Track
from ..environment import BatchedPlantEnv, MOPlantEnv, PlantEnv
from ..environment.single import simulator_of, unwrap
from ..errors import InputError
from ..race.env import TrackLike
from .optimum.front import GlobalFront, best_races
from .plant import HotLapPlant, reference_power
from .vehicle import Vehicle, VehicleLike


class HotLapEnv(PlantEnv, built_in=True):
    """A car with steering and a pedal, to be driven round quickly on little wear of its tyres. See docs/hotlap.md.

    Args:
        track: a built-in name, "random-SEED", the path of a file, an array of points or a `Track`; or a list of those.
        vehicle: "road", "model", a `Vehicle`, or a dict of the fields that differ from the road car's. With the entry
            `"base": "model"` they differ from the model car's.
        h: sample time in seconds; by default 0.05 for the road car, and 0.02 for the model car.
        laps: how many laps make the race.
        rho: the weight of time in the reward.
        render_mode: None, "rgb_array" or "human".
        speed_limit: in m/s. The car's drive fades just below it, and EMOMPC's actions keep it by themselves.
        options: scale, width, reverse, closed, tolerance, circuit and columns, for the track (docs/files.md);
            random_start, random_course, random_rho, observe_rho, sensor_noise, action_delay, wind, gusts and mismatch
            (docs/training.md).
    """

    vehicle: Vehicle
    laps: int

    def __init__(
        self,
        track: TrackLike | Sequence[TrackLike] | None = None,
        *,
        vehicle: VehicleLike = None,
        h: float | None = None,
        laps: int = 1,
        rho: Any = 0.5,
        render_mode: str | None = None,
        speed_limit: float | None = None,
        **options: Any,
    ) -> None:
        own = {"track": track, "vehicle": vehicle, "h": h, "laps": laps, "speed_limit": speed_limit}
        super().__init__(HotLapPlant, rho=rho, render_mode=render_mode, **own, **options)
        vars(self).update(vehicle=self.plant.vehicle, laps=self.plant.laps)

    @property
    def track(self) -> Track:
        """The `Track` that is being driven."""
        return self.course

    def pareto_front(self, gamma: float = 1) -> list[Floats]:
        """The returns of the best races, as MO-Gymnasium's environments give them. See `global_front`.

        Args:
            gamma: the discount, which must be 1.

        Returns:
            For each race, the sum of its vector rewards.
        """
        check_undiscounted(gamma)
        front, track = global_front(self), self.plant.courses[0]
        bonus = self.plant.constants(track)["bonus_a_metre"] * self.laps * track.length
        return list(bonus - np.column_stack([front.energies / reference_power(self.vehicle), front.times]))


class MOHotLapEnv(MOPlantEnv, HotLapEnv, built_in=True):
    """`HotLapEnv` whose reward is a vector of shape (2,). It takes the same arguments."""


class BatchedHotLapEnv(BatchedPlantEnv, built_in=True):
    kind = HotLapEnv


class BatchedMOHotLapEnv(BatchedPlantEnv, built_in=True):
    kind = MOHotLapEnv


def global_front(env: Any, *, refinement: float = 1.0, prices: ArrayLike | None = None) -> GlobalFront:
    """The best races of a hot-lap environment, from rest on its start line, for each price of wear.

    They are planned whole, on the plant's own model and over the track's whole width, without disturbances.

    Args:
        env: a hot-lap environment with one track. A race has its `laps`.
        refinement: divides the distance between the plan's points, which is about 0.2 s at full speed.
        prices: of wear in s for a kJ, one for each race; by default 20, from 0.4 to 0.0002 for the road car.

    Returns:
        The front. A price at which the solver fails, or finds a race that another beats, is left out.
    """
    if not isinstance(single := unwrap(env), HotLapEnv):
        raise InputError("global_front needs a hot-lap environment")
    track, car = simulator_of(env).only_course("global_front"), single.plant.limited_vehicle
    return best_races(track, car, single.laps, refinement, prices)
