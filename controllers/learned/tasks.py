"""What each policy is trained on, and for.

The environments' rewards rank whole episodes. Under a discount their bonus for progress would hurry every policy,
whatever its rho, so training rewards the objectives themselves, at the prices of time that `PreviewMPC` uses.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.checks import Floats
from ...courses.finding import TRAINING_COURSES
from ...courses.track.track import Track
from ...cruise import Route, Vehicle, model
from ...cruise.corridor import GENTLE, SLOWEST_SHARE
from ...cruise.preview.invented import invented_route
from ...cruise.road import REFERENCE_POWER
from ...hotlap.plant import reference_power
from ...hotlap.training.invented import invented_road
from ...hotlap.vehicle import CARS
from ...race.plant import PROGRESS_BONUS
from ..classical.steering import inside_gain
from ..preview_models import price_of_time


class Step(NamedTuple):
    """A step of a batch: observations by name, before and after, and what the environment paid."""

    before: dict[str, Floats]
    after: dict[str, Floats]
    vector_reward: Floats
    failed: np.ndarray


class Curriculum(NamedTuple):
    environment: str
    options: Callable[[], dict[str, Any]]
    reward: Callable[[Any, Step], Floats]
    steps: int
    discount: float
    exploration: float  # the output's standard deviation at first
    width: int = 64  # of the two hidden layers
    corridor: bool = True  # as for `Learned`


def _race_options() -> dict[str, Any]:
    """Real circuits have sharper hairpins than the random tracks, so every other one is shrunk until it has them."""
    tracks = [Track.random(seed) for seed in TRAINING_COURSES]
    for i, sharpest in zip(range(0, len(tracks), 2), np.linspace(0.1, 0.17, len(tracks) // 2), strict=True):
        tracks[i] = tracks[i].changed(scale=min(1.0, tracks[i].sharpest / sharpest), width=2 * tracks[i].widest)
    return {"track": tracks, "max_episode_steps": 1000}


def _on_track(plant: Any, step: Step) -> Floats:
    after, price = step.after, 2 * inside_gain(step.before["rho"])
    progress = (step.vector_reward[:, 1] / plant.h + 1) / PROGRESS_BONUS
    # Speed that comes from sliding sideways is not counted, or weaving would pay.
    gained = progress / np.hypot(1, after["v_y"] / plant.speed) - 1
    beyond = np.maximum(0, np.abs(after["d"]) - plant.problem.d_max + 0.1)
    near_edge = np.maximum(0, 1 - np.minimum(after["room_left"], after["room_right"]))
    jerk = 2 * (after["r"] - step.before["r"]) ** 2
    cost = (after["d"] ** 2 - price * gained) / (2 + 0.03 * price) + 4 * beyond + 12 * (beyond**2 + near_edge**2) + jerk
    return np.where(step.failed, -20, 0.05 * (2 - cost.clip(max=20)))


def _on_route(plant: Any, step: Step) -> Floats:
    before, car, h = step.before, plant.vehicle, plant.h
    v, limit, reached = before["speed"], before["limit"], step.after["speed"]
    price, distance = price_of_time(before["rho"], True), h * (v + reached) / 2
    energy = REFERENCE_POWER * (step.vector_reward[:, 1] - step.vector_reward[:, 0] + h)
    # Potentials, which change no trip's rank: the energy that is stored, and what a metre costs at a usual speed.
    usual = limit * (SLOWEST_SHARE + (1 - SLOWEST_SHARE) * before["rho"])
    stored = model.inertia(car) * (reached**2 - v**2) / 2
    worth = model.resistance(car, usual, before["grade"]) + price / usual
    moving = before["stop_distance"] > 2
    saving = (stored + worth * distance - energy - price * h * moving) / (REFERENCE_POWER + price)

    # The others keep to the corridor's lower bound, so falling behind it has a price.
    slowing = np.sqrt((SLOWEST_SHARE * before["target_speed"]) ** 2 + 2 * GENTLE * before["target_distance"])
    floor = np.minimum(np.minimum(SLOWEST_SHARE * limit, slowing - GENTLE * h), v + GENTLE * h)
    return 0.2 * (saving - 3 * np.maximum(0, floor - reached) * moving)


def _without_floor(plant: Any, step: Step) -> Floats:
    """As `_on_route`, in units of what a second of cruising costs at that price."""
    before, car, h = step.before, plant.vehicle, plant.h
    v, reached, price = before["speed"], step.after["speed"], price_of_time(before["rho"], False)
    energy = REFERENCE_POWER * (step.vector_reward[:, 1] - step.vector_reward[:, 0] + h)
    with_auxiliaries = price + car.auxiliary_power
    usual = np.minimum(before["limit"], np.cbrt(with_auxiliaries / (2.3 * car.road_load[2])))
    worth = 1.1 * model.resistance(car, usual, before["grade"]) + with_auxiliaries / usual
    stored, waits = model.inertia(car) * (reached**2 - v**2) / 2, (before["stop_distance"] <= 2) & (v <= 0.1)
    saving = stored + worth * h * (v + reached) / 2 - energy - price * h
    return np.where(waits, 0, 0.5 * saving / (with_auxiliaries + 1000))


def _invented_routes() -> dict[str, Any]:
    """Half are of the kind that the library with preview learns on."""
    routes = [
        *map(Route.random, TRAINING_COURSES),
        *(invented_route(i, Vehicle()) for i in range(len(TRAINING_COURSES))),
    ]
    return {"route": routes, "h": 0.3}


def _hot_lap_options() -> dict[str, Any]:
    """The kind of road that the fitted library learns on. The policy can learn at twice the sample time."""
    rng = np.random.default_rng(1)
    return {"track": [invented_road(CARS["road"], 3000, rng) for _ in range(130)], "h": 0.1, "max_episode_steps": 600}


def _on_hot_lap(plant: Any, step: Step) -> Floats:
    """Time and wear at the library's prices, against what the same progress costs a good driver."""
    before, after, h, car = step.before, step.after, plant.h, plant.vehicle
    price = 0.13 * (0.002 / 0.13) ** before["rho"]  # s for a kJ
    wear = reference_power(car) * (step.vector_reward[:, 1] - step.vector_reward[:, 0] + h) / 1e3
    lapped = np.mean([_along(seen) / seen["pace_0"] for seen in (before, after)], axis=0) * h
    worth = 0.91 + 2.25 * np.sqrt(price)  # the cost of the best laps, for each second of the reference car
    near_edge = np.maximum(0, car.width / 2 + 1.3 - np.minimum(after["room_left"], after["room_right"]))
    return np.where(step.failed, -10, lapped - (h + price * wear) / worth + h * (0.7 - 2 * near_edge**2))


def _along(seen: dict[str, Floats]) -> Floats:
    forward = seen["v_x"] * np.cos(seen["xi"]) - seen["v_y"] * np.sin(seen["xi"])
    return forward / np.maximum(0.25, 1 - seen["kappa"] * seen["d"])


TASKS = {
    "race": Curriculum("emompc_gym/RaceTrack-v0", _race_options, _on_track, 20_000_000, 0.97, 0.08),
    # The policy has no memory, so it can learn at a longer sample time than it drives at.
    "cruise": Curriculum("emompc_gym/EVCruise-v0", lambda: {"h": 0.5}, _on_route, 16_000_000, 0.98, 0.25),
    "cruise-no-floor": Curriculum(
        "emompc_gym/EVCruise-v0", _invented_routes, _without_floor, 24_000_000, 0.99, 0.3, corridor=False
    ),
    "hotlap": Curriculum("emompc_gym/HotLap-v0", _hot_lap_options, _on_hot_lap, 24_000_000, 0.98, 0.3, 96),
}
