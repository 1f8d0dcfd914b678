"""The race track under the names that its Gymnasium ids give."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..courses.track.track import Track
from ..environment import BatchedPlantEnv, MOPlantEnv, PlantEnv
from .plant import RacePlant
from .vehicle import Vehicle

TrackLike = str | os.PathLike[str] | Track | np.ndarray


class RaceTrackEnv(PlantEnv, built_in=True):
    """A car at constant speed, to be steered near the centre line and quickly round. See docs/race.md.

    Args:
        track: a built-in name, "random-SEED", the path of a file, an array of points or a `Track`; or a list of those.
        speed: forward speed in m/s; 15 by default, 30 in the paper's preset.
        h: sample time in seconds.
        vehicle: a `Vehicle`, or a dict of the fields that differ from the paper's car.
        laps: how many laps make the race.
        rho: the weight of lap time in the reward.
        preset: "default", or "paper" for the paper's speed, track and problem.
        render_mode: None, "rgb_array" or "human".
        options: scale, width, reverse, closed, tolerance, circuit and columns, for the track (docs/files.md);
            random_start, random_course, random_rho, observe_rho, sensor_noise, action_delay, wind, gusts and mismatch
            (docs/training.md).
    """

    speed: float
    vehicle: Vehicle
    laps: int
    preset: str

    def __init__(
        self,
        track: TrackLike | Sequence[TrackLike] | None = None,
        *,
        speed: float | None = None,
        h: float = 0.05,
        vehicle: Vehicle | Mapping[str, float] | None = None,
        laps: int = 1,
        rho: Any = 0.5,
        preset: str = "default",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        own = {"track": track, "speed": speed, "h": h, "vehicle": vehicle, "laps": laps, "preset": preset}
        super().__init__(RacePlant, rho=rho, render_mode=render_mode, **own, **options)
        vars(self).update(speed=self.plant.speed, vehicle=self.plant.vehicle, laps=self.plant.laps, preset=preset)

    @property
    def track(self) -> Track:
        """The `Track` that is being driven."""
        return self.course


class MORaceTrackEnv(MOPlantEnv, RaceTrackEnv, built_in=True):
    """`RaceTrackEnv` whose reward is a vector of shape (2,). It takes the same arguments."""


class BatchedRaceTrackEnv(BatchedPlantEnv, built_in=True):
    kind = RaceTrackEnv


class BatchedMORaceTrackEnv(BatchedPlantEnv, built_in=True):
    kind = MORaceTrackEnv
