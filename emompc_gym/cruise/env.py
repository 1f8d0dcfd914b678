"""Cruise control under the names that its Gymnasium ids give, and the global optimum of such an environment."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.checks import Floats, Singles, check_undiscounted, finite_array, flag, number
from ..courses.route.route import Route
from ..environment import BatchedPlantEnv, MOPlantEnv, PlantEnv
from ..environment.single import simulator_of, unwrap
from ..errors import InputError
from .corridor import STOP_TOLERANCE, Corridor
from .optimum.front import GlobalFront, best_trips
from .plant import CruisePlant
from .vehicle import Vehicle

RouteLike = str | os.PathLike[str] | Route


class EVCruiseEnv(PlantEnv, built_in=True):
    """An electric car, to be driven along a route on little charge and in little time. See docs/cruise.md.

    For each metre, the reward's bonus is 2 (t + e / 10 kW), where t is the time that this metre takes at the limit, and
    e the work against road load and climbing at that speed. Each second of a required wait earns 2. The cost of slowing
    is an upper estimate of the time and energy that braking gently and speeding up again would have taken. The fines
    are:

    - Speeding: for each second, the excess in m/s times (1 + 4 / limit); and once, the cost of slowing by that excess.
    - Running a stop: 20, twice the wait that was left, and the cost of slowing to rest.
    - An empty battery: 20.

    On a step with an offence, the info has "speeding" in m/s and "ran_stop". The last one has "finished", "objectives"
    (how far S has fallen, and the time in s), the net "energy_kwh", "max_speeding" in m/s, "stops_run", and the
    "current_range" in A. A trip is finished at the route's end, or once a stop there is served or run. The time limit
    is three times what the route takes at its limits, each capped at 50 km/h, plus allowances for the stops.

    Args:
        route: a built-in name, "random-SEED", the path of a file, or a `Route`; or a list of those.
        vehicle: a `Vehicle`, or a dict of the fields that differ from the default.
        charge: the state of charge at the start.
        h: sample time in seconds.
        rho: the weight of time in the reward.
        render_mode: None, "rgb_array" or "human".
        options: limit_kmh, ride and columns, for the route (docs/files.md); random_start, random_course, random_rho,
            observe_rho, sensor_noise, action_delay, wind, gusts and mismatch (docs/training.md).
    """

    vehicle: Vehicle
    charge: float

    def __init__(
        self,
        route: RouteLike | Sequence[RouteLike] | None = None,
        *,
        vehicle: Vehicle | Mapping[str, Any] | None = None,
        charge: float = 0.8,
        h: float = 0.1,
        rho: Any = 0.5,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        own = {"route": route, "vehicle": vehicle, "charge": charge, "h": h}
        super().__init__(CruisePlant, rho=rho, render_mode=render_mode, **own, **options)
        vars(self).update(vehicle=self.plant.vehicle, charge=self.plant.charge)

    @property
    def route(self) -> Route:
        """The `Route` that is being driven."""
        return self.course

    def observation(self, state: ArrayLike, waited: float | None = None) -> Singles:
        """Observe any state, such as that of another simulator. It changes nothing, and adds no noise.

        Args:
            state: as for a reset.
            waited: for how many seconds the car has stood at the stop that it is within 2 m of. Without, a stop counts
                as served once the car has passed its line.

        Returns:
            The observation there, on the present route.
        """
        given, route = finite_array("state", state, (len(self.plant.states),)).copy(), self.route
        position, gaps = given[-1], np.abs(route.stop_positions - given[-1])
        if waited is None or gaps.min(initial=np.inf) > STOP_TOLERANCE:
            return super().observation(given)
        # It is observed on the stop's line, or just beyond that once it is served, and then moved to where it is.
        stop, waited = gaps.argmin(), number("waited", waited, low=0)
        is_served = waited > 0 and waited >= route.stop_times[stop] - 1e-9
        given[-1] = min(route.length, route.stop_positions[stop] + 1e-6 * is_served)
        seen = super().observation(given)
        seen[[name.endswith("_distance") for name in self.observation_names]] += given[-1] - position
        seen[self.observation_names.index("wait")] -= 0 if is_served else waited
        return seen.clip(self.observation_space.low, self.observation_space.high)  # type: ignore[attr-defined]

    def pareto_front(self, gamma: float = 1) -> list[Floats]:
        """The returns of the best trips, as MO-Gymnasium's environments give them. See `global_front`.

        The reward counts charge and the plans count energy, so each is driven, in an environment without disturbances.

        Args:
            gamma: the discount, which must be 1.

        Returns:
            For each trip that no other beats, the sum of its vector rewards.
        """
        import moocore

        check_undiscounted(gamma)
        front = global_front(self)
        env = MOEVCruiseEnv(self.plant.courses[0], vehicle=self.vehicle, charge=self.charge, h=self.h)
        returns = np.zeros((len(front.times), 2))
        for trip, total in enumerate(returns):
            driver, (observation, info) = front.driver(trip), env.reset(seed=0)
            while "ending" not in info:
                observation, reward, _, _, info = env.step(driver(observation))
                total += reward
        return list(moocore.filter_dominated(returns, maximise=True))

    @property
    def current(self) -> float:
        """The pack's current in A at the start of the last step, discharge positive."""
        return self.value("current")


class MOEVCruiseEnv(MOPlantEnv, EVCruiseEnv, built_in=True):
    """`EVCruiseEnv` whose reward is a vector of shape (2,). It takes the same arguments."""


class BatchedEVCruiseEnv(BatchedPlantEnv, built_in=True):
    kind = EVCruiseEnv


class BatchedMOEVCruiseEnv(BatchedPlantEnv, built_in=True):
    kind = MOEVCruiseEnv


def global_front(
    env: Any, *, refinement: float = 1.0, prices: ArrayLike | None = None, corridor: bool = False
) -> GlobalFront:
    """The front of energy against time for a cruise environment's route, from rest at its start.

    It is the optimum of all trips that keep the limits and serve the stops. The battery's power limits are those at its
    initial charge, and trips that it could not supply are left out. So are those that need over 95% of its energy.

    The fastest trips brake harder than the safety filter allows, so their replays take a little longer.
    Twice the `refinement` takes about 16 times as long.

    Args:
        env: a cruise environment with one route.
        refinement: divides the steps in position (0.6 s of travel) and in acceleration (0.06 m/s²).
        prices: of time in W, one for each trip; by default 48 from zero up.
        corridor: whether trips also keep to the paper's corridor, as `EMOMPC` without preview does.

    Returns:
        A `GlobalFront`.
    """
    if not isinstance(single := unwrap(env), EVCruiseEnv):
        raise InputError("global_front needs a cruise environment")
    route, plant = simulator_of(env).only_course("global_front"), single.plant
    task, bounds = (plant.task, Corridor()) if flag("corridor", corridor) else (plant.with_preview, None)
    trips = best_trips(route, single.vehicle, single.charge, refinement, prices, bounds)
    return GlobalFront(*trips, task.accelerating(single.observation_names), single.h)
